"""Closed captions, which travel inside the frames and may start at any of them."""

from streamfilt.frame import Frame
from streamfilt.media.avframe import AvFrame, fill
from streamfilt.media.graph import Graph
from streamfilt.media.ports import Warn

_REMEDY = "H.264, HEVC and MPEG-2 keep them"
_CARRIERS = ("h264", "hevc", "mpeg2video", "av1")
_ENCODERS = ("libx264", "libx264rgb", "libx265", "mpeg2video")


class Captions:
    def __init__(self, codec: str | None, encoder: str, warn: Warn) -> None:
        self._may_have_captions, self._keeps, self._warn = (
            codec in _CARRIERS,
            encoder in _ENCODERS,
            warn,
        )
        # PyAV cannot attach side data, but a trip through a filter clones a frame with it.
        self._clone = Graph([("sidedata", "mode=select:type=A53_CC")])

    def __call__(self, frame: Frame, original: Frame) -> Frame:
        """The filtered frame, with the original's captions."""
        donor = (
            original.picture if isinstance(original, AvFrame) and self._may_have_captions else None
        )
        picture = None if donor is None else self._clone.pass_through(donor)
        if picture is None:
            return frame
        if not self._keeps or frame.format != original.format or frame.seconds != original.seconds:
            self._may_have_captions = False
            why = "the picture's size, fields or rate are changed" if self._keeps else None
            self._warn(f"the closed captions are left out: {why or _REMEDY}")
        if not self._may_have_captions or frame is original:
            return frame
        assert isinstance(original, AvFrame)
        picture.make_writable()
        fill(picture, frame)
        return (frame if isinstance(frame, AvFrame) else original).backed_by(picture)
