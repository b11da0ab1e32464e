"""The bridge between FFmpeg's frames and ours, without copies where the samples are planar."""

import ctypes
import gc
from dataclasses import dataclass, field, replace
from fractions import Fraction
from functools import lru_cache
from operator import is_
from typing import Any, Literal, Self, cast

import av
import numpy as np
from av.video.plane import VideoPlane
from av.video.reformatter import Colorspace, Interpolation, VideoReformatter

from streamfilt.frame import Frame, FrameFormat, Plane, check_size
from streamfilt.media.pixels import Layout, layout_of, planar_name
from streamfilt.media.recycler import Recycler

Packet = Any
"""An av.Packet. Its generic parameter differs between versions of PyAV."""

LIBRARY_VERSION: str = av.__version__
# av 18 fails on tags that are not UTF-8 unless told otherwise; av 19 has no such argument.
TAG_ERRORS: dict[str, Any] = (
    {"metadata_errors": "surrogateescape"} if av.__version__.startswith("18.") else {}
)

# Values of FFmpeg's colour enumerations, which are those of ITU-T H.273 apart from the range.
LIMITED, FULL = 1, 2
RGB, BT709, UNSPECIFIED, BT601, BT2020 = 0, 1, 2, 6, 9
_BT2020_CONSTANT, _ICTCP = 10, 14
PQ, _HLG = 16, 18
_SCALER_MATRICES = (RGB, BT709, UNSPECIFIED, 4, 5, BT601, 7, BT2020)

_MATRICES: dict[int, Literal["bt601", "bt709", "bt2020"]] = {
    BT709: "bt709",
    5: "bt601",
    BT601: "bt601",
    BT2020: "bt2020",
    _BT2020_CONSTANT: "bt2020",
}
MATRIX_TAGS = {"bt601": BT601, "bt709": BT709, "bt2020": BT2020}
_COLORSPACES = {BT709: Colorspace.ITU709, BT2020: Colorspace.BT2020}
SD_ROWS = 576
"""Players take untagged video for BT.601 up to this height, and for BT.709 above it."""
_EXACT = Interpolation.POINT | Interpolation.ACCURATE_RND | Interpolation.FULL_CHR_H_INT
CAREFUL = Interpolation.BICUBIC | Interpolation.ACCURATE_RND | Interpolation.FULL_CHR_H_INT


@dataclass(frozen=True)
class ColourTags:
    range: int = 0
    matrix: int = UNSPECIFIED
    transfer: int = UNSPECIFIED
    primaries: int = UNSPECIFIED

    @classmethod
    def of_picture(cls, picture: av.VideoFrame) -> Self:
        def known(value: int) -> int:
            return UNSPECIFIED if value in (0, 3) else value  # H.273 reserves 0 and 3

        return cls(
            FULL if picture.format.name.startswith("yuvj") else picture.color_range,
            RGB if layout_of(picture.format.name).colour == "rgb" else known(picture.colorspace),
            known(picture.color_trc),
            known(picture.color_primaries),
        )

    @classmethod
    def of_format(cls, format: FrameFormat) -> Self:
        by_colour = {"yuv": MATRIX_TAGS[format.matrix], "rgb": RGB, "grey": UNSPECIFIED}
        return cls(FULL if format.full_range else LIMITED, by_colour[format.colour])

    @property
    def is_hdr(self) -> bool:
        return self.transfer in (PQ, _HLG)

    def apply(self, target: av.VideoFrame | av.VideoCodecContext) -> None:
        target.color_range = self.range
        target.colorspace = self.matrix
        target.color_trc = self.transfer
        target.color_primaries = self.primaries


@dataclass
class AvFrame(Frame):
    """A frame whose planes are views of `picture`."""

    picture: av.VideoFrame | None = None
    views: tuple[Plane, ...] = field(default=(), repr=False)
    """The planes as `picture` holds them; `replace(frame, planes=...)` makes `planes` differ."""
    tags: ColourTags = field(default_factory=ColourTags)
    pixel_aspect: Fraction | None = None
    display_matrix: tuple[int, ...] | None = None

    def blank(self) -> Self:
        return self.backed_by(_spare_picture(self.format))

    def backed_by(self, picture: av.VideoFrame) -> Self:
        planes = planes_of(picture)
        return replace(self, planes=planes, picture=picture, views=planes)


_known_fraction = lru_cache(maxsize=64)(Fraction)


def fraction(rational: Any) -> Fraction:
    """A rate or time base from PyAV, whose versions differ in its type; 0 if it is not set."""
    if not rational or not rational.denominator:
        return Fraction(0)
    return _known_fraction(rational.numerator, rational.denominator)


def new_packet(data: bytes, pts: int | None, duration: int | None, time_base: Fraction) -> Packet:
    packet: Packet = av.Packet(len(data))  # allocated by FFmpeg, with the padding that it needs
    packet.update(data)
    packet.pts, packet.duration, packet.time_base = pts, duration, time_base
    return packet


def scaler_colorspace(matrix: int) -> Colorspace:
    """What to ask PyAV's reformatter for, to get this matrix."""
    return _COLORSPACES.get(matrix, Colorspace.ITU601)


def scaler_matrix(matrix: int) -> int:
    """The nearest matrix that FFmpeg's scaler takes. It refuses a few, such as YCgCo."""
    if matrix in _SCALER_MATRICES:
        return matrix
    return BT2020 if matrix in (_BT2020_CONSTANT, _ICTCP) else UNSPECIFIED


def repacked(
    picture: av.VideoFrame, format: str, reformatter: VideoReformatter, **options: Any
) -> av.VideoFrame:
    """The picture in another pixel format, with the same colours and the same matrix."""
    if is_refused := (matrix := picture.colorspace) not in _SCALER_MATRICES:
        options |= dict.fromkeys(("src_colorspace", "dst_colorspace"), Colorspace.ITU601)
    result = reformatter.reformat(
        picture, format=format, interpolation=_EXACT, threads=1, **options
    )
    if is_refused:
        result.colorspace = matrix
    return result


def from_av(
    picture: av.VideoFrame,
    *,
    index: int = 0,
    pts: int | None = None,
    time_base: Fraction | None = None,
    interlaced: bool | None = None,
    reformatter: VideoReformatter | None = None,
) -> AvFrame:
    """View a decoded picture as a frame. Arguments left out are taken from the picture.

    Packed, semi-planar and palette formats are repacked first; keeping one `reformatter` for a
    whole stream saves setting that up for every frame.
    """
    check_size(picture.width, picture.height)
    tags = ColourTags.of_picture(picture)
    picture = _planar(picture, reformatter)
    if interlaced is None:
        interlaced = picture.interlaced_frame
    format = _format(picture.format.name, picture.width, picture.height, tags, interlaced)
    planes = planes_of(picture)
    if 8 < format.bits < 16 and any(plane.max() > format.peak for plane in planes):
        # Damage can leave samples beyond the bit depth, on which x264 aborts the process.
        picture.make_writable()
        planes = tuple(np.minimum(plane, format.peak, out=plane) for plane in planes_of(picture))
    return AvFrame(
        planes,
        format,
        index,
        pts if pts is not None else picture.pts or 0,
        time_base or fraction(picture.time_base) or Fraction(1, 25),
        picture=picture,
        views=planes,
        tags=tags,
        duration=picture.duration or 0,
    )


def to_av(frame: Frame) -> av.VideoFrame:
    """A picture for an encoder, with the frame's time and colour tags. It may share memory."""
    picture = untimed(frame)
    picture.pts = frame.pts
    picture.time_base = frame.time_base
    picture.pict_type = 0  # or the encoder would copy the source's choice of key frames
    return picture


def untimed(frame: Frame) -> av.VideoFrame:
    """A picture whose time is left alone, since an encoder in another thread may be using it."""
    picture = frame.picture if isinstance(frame, AvFrame) and is_backed(frame) else None
    if picture is None:
        picture = _spare_picture(frame.format)
        fill(picture, frame)
    tags_of(frame).apply(picture)
    return picture


def tags_of(frame: Frame) -> ColourTags:
    if isinstance(frame, AvFrame) and (frame.tags.matrix == RGB) == (frame.format.colour == "rgb"):
        return frame.tags
    return ColourTags.of_format(frame.format)


def side_data(frame: Frame) -> dict[str, bytes]:
    """What the decoder attached to a source's frame, under FFmpeg's names."""
    if not isinstance(frame, AvFrame) or frame.picture is None:
        return {}
    entries = frame.picture.side_data[:]
    for part in gc.get_referents(*entries):
        # av 18 frees an entry's metadata, which the frame owns. With a PNG's profile, that crashes.
        if type(part).__name__ == "Dictionary" and len(part):
            ctypes.pythonapi.Py_IncRef(ctypes.py_object(part))
    return {entry.type.name.replace("UNKNOWN_31", "EXIF"): bytes(entry) for entry in entries}


def is_backed(frame: AvFrame) -> bool:
    """Whether the frame's planes are still views of its picture, so that no copy is needed."""
    if frame.format.colour == "grey" and frame.format.alpha:
        return False
    return len(frame.planes) == len(frame.views) and all(map(is_, frame.planes, frame.views))


@lru_cache(maxsize=64)
def _format(name: str, width: int, height: int, tags: ColourTags, interlaced: bool) -> FrameFormat:
    colour, bits, chroma_shift, alpha = layout_of(name)
    full_range = tags.range == FULL if tags.range else colour != "yuv"
    matrix = _MATRICES.get(tags.matrix, "bt709" if height > SD_ROWS else "bt601")
    layout = FrameFormat(width, height, colour, bits, chroma_shift, alpha, full_range, matrix)
    return replace(layout, interlaced=interlaced, is_hdr=tags.is_hdr)


def _planar(picture: av.VideoFrame, reformatter: VideoReformatter | None) -> av.VideoFrame:
    name = picture.format.name
    layout = layout_of(name)
    if name == "pal8":
        palette = np.frombuffer(bytes(picture.planes[1]), np.uint32)
        used = np.unique(_view(picture.planes[0], np.dtype(np.uint8)))
        layout = layout._replace(alpha=bool((palette[used] >> 24 != 255).any()))
    target = planar_name(layout)
    if name.replace("yuvj", "yuv") == target:
        return picture
    return repacked(picture, target, reformatter or VideoReformatter())


def _allocate(format: FrameFormat) -> av.VideoFrame:
    return av.VideoFrame(format.width, format.height, planar_name(Layout.of(format)))


_PICTURES = Recycler(_allocate)


def _spare_picture(format: FrameFormat) -> av.VideoFrame:
    picture = _PICTURES.take(format)
    picture.make_writable()  # this allocates anew if a threaded encoder still reads the samples
    return picture


def fill(picture: av.VideoFrame, frame: Frame) -> None:
    spare_bits = layout_of(picture.format.name).bits - frame.format.bits
    for target, plane in zip(planes_of(picture, shared=True), frame.planes, strict=True):
        target[...] = plane << spare_bits if spare_bits else plane


def planes_of(picture: av.VideoFrame, shared: bool = False) -> tuple[Plane, ...]:
    """The picture's planes as arrays.

    Grey with alpha is interleaved, so its planes are copies, unless `shared` asks for strided
    views.
    """
    layout = layout_of(picture.format.name)
    dtype = np.dtype(np.uint8 if layout.bits == 8 else np.uint16)
    if layout.colour == "grey" and layout.alpha:
        pairs = _view(picture.planes[0], dtype, samples=2)
        return tuple(pairs[:, i::2] if shared else pairs[:, i::2].copy() for i in (0, 1))
    views = [_view(plane, dtype) for plane in picture.planes]
    if layout.colour == "rgb":
        views.insert(0, views.pop(2))  # FFmpeg's order is G, B, R
    return tuple(views)


def _view(plane: VideoPlane, dtype: np.dtype[np.generic], samples: int = 1) -> Plane:
    stride = plane.line_size
    shape = (plane.height, plane.width * samples)
    rows: Plane = np.ndarray(
        shape, dtype, cast(memoryview, plane), 0, (abs(stride), dtype.itemsize)
    )
    return rows if stride > 0 else rows[::-1]
