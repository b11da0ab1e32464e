"""Turning a caller's av.VideoFrame into a frame, and the result back into the same format."""

from dataclasses import dataclass
from fractions import Fraction
from typing import Self

import av
from av.video.reformatter import VideoReformatter

from streamfilt.errors import UsageError
from streamfilt.frame import Frame, check_size
from streamfilt.media.avframe import AvFrame, fill, fraction, from_av, is_backed, repacked, to_av
from streamfilt.media.graph import Graph
from streamfilt.media.pixels import is_float
from streamfilt.media.properties import FieldOrders

Picture = av.VideoFrame


@dataclass(kw_only=True)
class _Borrowed(AvFrame):
    given: Picture
    copy: Graph
    stamp: tuple[int | None, Fraction]

    def blank(self) -> Self:
        assert self.picture
        return self.backed_by(self.copy(self.picture))


class RoundTrip:
    def __init__(self) -> None:
        self._unpacker, self._packer = VideoReformatter(), VideoReformatter()
        # This filter reuses memory, and keeps what PyAV cannot set: field order and side data.
        self._copy = Graph([("copy", None)])
        self._orders = FieldOrders()

    def frame_of(self, picture: Picture, index: int, is_copied: bool) -> Frame:
        """`is_copied` gives the frame its own memory, since the caller may reuse the picture's."""
        format = picture.format
        check_size(picture.width, picture.height, UsageError)
        if format.has_palette or format.is_bayer or is_float(format.name) or not format.components:
            raise UsageError(f"{format.name} frames cannot be given back: reformat them first")
        stamp = picture.pts, fraction(picture.time_base)
        source = self._copy(picture) if is_copied else picture
        pts = index if picture.pts is None else picture.pts
        plain = from_av(source, index=index, pts=pts, reformatter=self._unpacker)
        if is_copied:  # FFmpeg's filters may need the field order
            plain.field_order = self._orders.of(picture)
        return _Borrowed(**vars(plain), given=picture, copy=self._copy, stamp=stamp)

    def picture_of(self, frame: Frame) -> Picture:
        if not isinstance(frame, _Borrowed):  # FFmpeg's filters made it, with times of their own
            return to_av(frame)
        assert frame.picture
        picture, given = frame.picture, frame.given
        # Grey with alpha has planes that are copies, and a user's filter returns its own.
        has_own_planes = not is_backed(frame)
        if picture is given:
            picture = self._copy(given)
        if has_own_planes:
            fill(picture, frame)
        if picture.format.name != given.format.name:
            picture = repacked(picture, given.format.name, self._packer)
        picture.pts, picture.time_base = frame.stamp
        return picture
