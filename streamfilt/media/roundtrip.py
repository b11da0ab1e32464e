"""A caller's own av.VideoFrame as a frame, and the result as one like it."""

from dataclasses import dataclass, fields, replace
from typing import Self

import av
from av.video.reformatter import VideoReformatter

from streamfilt.errors import UsageError
from streamfilt.frame import Frame
from streamfilt.media.avframe import EXACT, AvFrame, fill, fraction, from_av, planes_of
from streamfilt.media.graph import Graph
from streamfilt.media.pixels import is_float

Picture = av.VideoFrame


def _copy(picture: Picture, graph: Graph) -> Picture:
    """With all that PyAV cannot set, such as the field order and side data."""
    copy = graph(picture)
    copy.make_writable()
    return copy


@dataclass(kw_only=True)
class _Borrowed(AvFrame):
    given: Picture
    graph: Graph

    def blank(self) -> Self:
        assert self.picture
        picture = _copy(self.picture, self.graph)
        return replace(self, planes=planes_of(picture), picture=picture)


class RoundTrip:
    def __init__(self) -> None:
        self._unpacker, self._packer = VideoReformatter(), VideoReformatter()
        self._graph = Graph([("null", None)])

    def frame_of(self, picture: Picture, is_held: bool) -> Frame:
        """One that `is_held` gets its own memory, since the caller may reuse the picture's."""
        format = picture.format
        if format.has_palette or format.is_bayer or is_float(format.name) or not format.components:
            raise UsageError(f"{format.name} frames cannot be given back: reformat them first")
        plain = from_av(picture, reformatter=self._unpacker)
        parts = {field.name: getattr(plain, field.name) for field in fields(plain)}
        frame = _Borrowed(**parts, given=picture, graph=self._graph)
        return frame.blank() if is_held and plain.picture is picture else frame

    def picture_of(self, frame: Frame) -> Picture:
        assert isinstance(frame, _Borrowed) and frame.picture
        picture, given = frame.picture, frame.given
        if picture is given:  # the chain changes nothing
            picture = _copy(given, self._graph)
        elif frame.format.colour == "grey" and frame.format.alpha:  # whose planes are copies
            fill(picture, frame)
        if picture.format.name != given.format.name:
            picture = self._packer.reformat(
                picture, format=given.format.name, interpolation=EXACT, threads=1
            )
        picture.pts, picture.time_base = given.pts, fraction(given.time_base)
        return picture
