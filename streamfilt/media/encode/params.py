"""How a video is meant to be shown: all that an encoder must be told besides the samples."""

import io
import re
import struct
from contextlib import suppress
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Self

import av
import numpy as np

from streamfilt.frame import Frame
from streamfilt.interface import VideoInfo
from streamfilt.media.avframe import AvFrame, ColourTags, side_data, tags_of
from streamfilt.media.graph import Node

_TOP_LEFT = 3
# Matroska's ChromaSitingHorz and ChromaSitingVert elements, and FFmpeg's number for each pair.
_SITING = re.compile(rb"\x55\xb7\x81(.)\x55\xb8\x81(.)")
_CHROMA_LOCATIONS = {b"\1\2": 1, b"\2\2": 2, b"\1\1": 3, b"\2\1": 4}


@dataclass(frozen=True, kw_only=True)
class StreamParams(VideoInfo):
    tags: ColourTags
    pixel_aspect: Fraction | None = None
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
    stereo: tuple[int, bool] | None = None
    """FFmpeg's number for how two views share the picture, and whether the right one is first."""

    @classmethod
    def of_info(cls, info: VideoInfo) -> Self:
        """Defaults for a source that states nothing more. Its frames may override them."""
        if isinstance(info, cls):
            return info
        return cls(info.format, info.rate, info.time_base, tags=ColourTags.of_format(info.format))

    @classmethod
    def of_stream(cls, stream: av.VideoStream, first: Frame, rate: Fraction) -> Self:
        """A decoded frame is needed, since the stream's header does not state everything."""
        attached = side_data(first)
        light, views = attached.get("CONTENT_LIGHT_LEVEL"), attached.get("STEREO3D")
        packing, flags = struct.unpack_from("2i", views) if views else (0, 0)
        codec = stream.codec_context.codec.canonical_name
        return cls(
            first.format,
            rate,
            first.time_base,
            tags=tags_of(first),
            chroma_location=_chroma_location(stream),
            mastering_display=_mastering_display(attached.get("MASTERING_DISPLAY_METADATA")),
            light_level=struct.unpack_from("2I", light) if light else None,
            codec=codec,
            profile=stream.profile,
            transparent=codec not in ("gif", "mjpeg") or first.planes[-1].min() < first.format.peak,
            attached=frozenset(attached),
            stereo=(packing, bool(flags & 1)) if packing else None,
        ).following(first)

    def following(self, frame: Frame) -> Self:
        """These parameters, updated with the format and properties of this frame."""
        if not isinstance(frame, AvFrame):
            return replace(self, format=frame.format)
        return replace(
            self,
            format=frame.format,
            tags=tags_of(frame),
            pixel_aspect=frame.pixel_aspect,
            field_order=frame.field_order,
            display_matrix=frame.display_matrix,
        )

    def grey_frame(self) -> Frame:
        """A mid-grey frame that has these parameters."""
        planes = tuple(
            np.full_like(plane, self.format.peak // 2) for plane in self.format.allocate()
        )
        return AvFrame(
            planes,
            self.format,
            time_base=self.time_base,
            tags=self.tags,
            duration=round(1 / self.rate / self.time_base),
            pixel_aspect=self.pixel_aspect,
            field_order=self.field_order,
            display_matrix=self.display_matrix,
        )

    @property
    def hdr(self) -> bool:
        return self.tags.is_hdr or self.mastering_display is not None

    @property
    def turn(self) -> tuple[bool, bool, bool]:
        """To show it upright: whether to transpose, then to mirror across, then down."""
        if self.display_matrix is None:
            return False, False, False
        a, b, _, c, d = self.display_matrix[:5]
        return (True, c < 0, b < 0) if abs(b) > abs(a) else (False, a < 0, d < 0)

    @property
    def upright_nodes(self) -> list[Node]:
        """The filters that turn a picture as `turn` says. In reverse order they turn it back."""
        nodes: list[Node] = [("transpose", "cclock_flip"), ("hflip", None), ("vflip", None)]
        return [node for node, is_due in zip(nodes, self.turn, strict=True) if is_due]


def _chroma_location(stream: av.VideoStream) -> int:
    location: int | None = getattr(stream.codec_context, "chroma_sample_location", None)
    if location is not None:
        return location
    if stream.codec_context.name == "dvvideo":  # which Matroska, below, does not take
        return _TOP_LEFT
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
