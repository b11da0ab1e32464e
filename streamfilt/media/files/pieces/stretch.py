"""A stretch of a file's frames, with the times that a run of the whole file gives them."""

import zlib
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from streamfilt.frame import Frame
from streamfilt.media.files.read.source import FileSource
from streamfilt.media.ports import Source
from streamfilt.media.settings import SourceSettings

Seam = list[int] | None
"""The time and the checksum of the first frame past a cut, if the file has one."""


class Stretch(Source):
    """Gives the frames up to `end`, and `overrun` more for a filter that looks ahead."""

    def __init__(
        self,
        name: str,
        settings: SourceSettings,
        origin_ticks: int,
        span: tuple[float, float],
        overrun: int,
    ) -> None:
        """It reads from `settings.start`, some way before the span, so that filters can settle."""
        self._file = FileSource(name, replace(settings, duration=None, frames=None), lambda _: None)
        self.info, self._shift = self._file.info, self._file.excerpt.origin_ticks - origin_ticks
        self.params = self._file.params
        self._span, self._overrun = span, overrun
        self.seams: list[Seam] = []
        """Those at the span's start and end. At an exact cut, both pieces find the same seam."""
        self._damages: list[tuple[int, int]] = []

    @property
    def damage(self) -> tuple[int, int]:
        """The damage within the span. Errors before it may come from skipped reference frames."""
        before, after = self._damages
        return after[0] - before[0], after[1] - before[1]

    def __iter__(self) -> Iterator[Frame]:
        left = self._overrun
        for frame in self._file:
            frame.pts += self._shift
            while len(self.seams) < 2 and frame.seconds >= self._span[len(self.seams)]:
                is_first = not self.seams and self._span[0] == float("-inf")
                self._damages.append((0, 0) if is_first else self._file.damage)
                self.seams.append([frame.pts, _checksum(frame)])
            if len(self.seams) == 2 and (left := left - 1) < 0:
                return
            yield frame
        while len(self.seams) < 2:
            self._damages.append(self._file.damage)
            self.seams.append(None)

    def close(self) -> None:
        self._file.close()


def _checksum(frame: Frame) -> int:
    return zlib.crc32(b"".join(np.ascontiguousarray(plane).data for plane in frame.planes))
