"""How a video is meant to be shown: all that an encoder must be told besides the samples."""

import io
import re
import struct
from contextlib import suppress
from dataclasses import dataclass
from fractions import Fraction
from typing import Literal, Self

import av

from streamfilt.frame import Frame, FrameFormat
from streamfilt.media.avframe import AvFrame, ColourTags, fraction, side_data, tags_of
from streamfilt.media.graph import Graph
from streamfilt.media.ports import VideoInfo

FieldOrder = Literal["tff", "bff"]
_PQ, _HLG = 16, 18
# Matroska's ChromaSitingHorz and ChromaSitingVert elements, and FFmpeg's number for each pair.
_SITING = re.compile(rb"\x55\xb7\x81(.)\x55\xb8\x81(.)")
_CHROMA_LOCATIONS = {b"\1\2": 1, b"\2\2": 2, b"\1\1": 3, b"\2\1": 4}
# FFmpeg's TT and TB both have the top field first in practice, as its own muxers write them.
_FIELD_ORDERS: dict[int, FieldOrder] = {2: "tff", 3: "bff", 4: "tff", 5: "bff"}


@dataclass(frozen=True)
class StreamParams:
    format: FrameFormat
    tags: ColourTags
    rate: Fraction
    time_base: Fraction
    pixel_aspect: Fraction | None = None
    field_order: FieldOrder | None = None
    display_matrix: tuple[int, ...] | None = None
    chroma_location: int = 0
    mastering_display: tuple[float, ...] | None = None
    """x and y of red, green, blue and white, then the least and the most luminance."""
    light_level: tuple[int, ...] | None = None
    """MaxCLL and MaxFALL."""
    codec: str | None = None
    """The source's codec, and its profile."""
    profile: str | None = None
    transparent: bool = True
    """False if the alpha plane is only there because the decoder always gives one."""
    attached: frozenset[str] = frozenset()
    """The kinds of side data on the first frame."""

    @classmethod
    def of_info(cls, info: VideoInfo) -> Self:
        order: FieldOrder | None = "tff" if info.format.interlaced else None
        tags = ColourTags.of_format(info.format)
        return cls(info.format, tags, info.rate, info.time_base, field_order=order)

    @classmethod
    def of_stream(cls, stream: av.VideoStream, first: Frame, rate: Fraction) -> Self:
        """Much of it is only known from a decoded frame."""
        attached = side_data(first)
        light = attached.get("CONTENT_LIGHT_LEVEL")
        codec = stream.codec_context.codec.canonical_name
        aspect = fraction(stream.sample_aspect_ratio)
        return cls(
            first.format,
            tags_of(first),
            rate,
            first.time_base,
            aspect or fraction(stream.codec_context.sample_aspect_ratio) or None,
            _field_order(stream, first) if first.format.interlaced else None,
            display_matrix(attached),
            _chroma_location(stream),
            _mastering_display(attached.get("MASTERING_DISPLAY_METADATA")),
            struct.unpack_from("2I", light) if light else None,
            codec,
            stream.profile,
            transparent=codec not in ("gif", "mjpeg") or first.planes[-1].min() < first.format.peak,
            attached=frozenset(attached),
        )

    @property
    def hdr(self) -> bool:
        return self.tags.transfer in (_PQ, _HLG) or self.mastering_display is not None

    @property
    def turn(self) -> tuple[bool, bool, bool]:
        """To show it upright: whether to transpose, then to mirror across, then down."""
        if self.display_matrix is None:
            return False, False, False
        a, b, _, c, d = self.display_matrix[:5]
        return (True, c < 0, b < 0) if abs(b) > abs(a) else (False, a < 0, d < 0)


def display_matrix(attached: dict[str, bytes]) -> tuple[int, ...] | None:
    data = attached.get("DISPLAYMATRIX")
    return struct.unpack_from("9i", data) if data else None


def declared_interlaced(stream: av.VideoStream) -> bool:
    """Whether only the container knows of the fields, as with HuffYUV or v210."""
    context = stream.codec_context
    return context.field_order in _FIELD_ORDERS and context.codec.intra_only


def _field_order(stream: av.VideoStream, first: Frame) -> FieldOrder:
    picture = first.picture if isinstance(first, AvFrame) else None
    if picture is None or not picture.interlaced_frame:
        return _FIELD_ORDERS.get(stream.codec_context.field_order, "tff")
    # PyAV hides the frame's flag, but a filter can test it.
    top_first = Graph([("select", "eq(interlace_type,TOPFIRST)")]).pass_through(picture)
    return "bff" if top_first is None else "tff"


def _chroma_location(stream: av.VideoStream) -> int:
    location: int | None = getattr(stream.codec_context, "chroma_sample_location", None)
    if location is not None:
        return location
    # av 18 has no attribute for it, but copies it into the header of a remuxed stream.
    header = io.BytesIO()
    options = {"allow_raw_vfw": "1"}
    with suppress(av.FFmpegError, ValueError), av.open(header, "w", "matroska", options) as trial:
        trial.add_stream_from_template(stream, opaque=True)
        trial.start_encoding()
    siting = _SITING.search(header.getvalue())
    return _CHROMA_LOCATIONS.get(siting[1] + siting[2], 0) if siting else 0


def _mastering_display(data: bytes | None) -> tuple[float, ...] | None:
    if data is None:
        return None
    *pairs, has_primaries, has_luminance = struct.unpack_from("22i", data)
    if not (has_primaries and has_luminance) or 0 in pairs[1::2]:
        return None
    return tuple(top / bottom for top, bottom in zip(pairs[::2], pairs[1::2], strict=True))
