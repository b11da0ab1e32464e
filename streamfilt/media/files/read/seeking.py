"""A file that can be read from any time, again and again."""

import math
from collections import deque
from collections.abc import Iterator
from dataclasses import replace

import av

from streamfilt.errors import StreamfiltError
from streamfilt.frame import Frame
from streamfilt.media.files.read.source import FileSource
from streamfilt.media.ports import Warn
from streamfilt.media.settings import SourceSettings

GRACE = 1e-4
"""Seconds within which two positions are the same."""
_KEPT_BYTES, _KEPT_FRAMES = 256 << 20, 128


class SeekableFile:
    """A position is the `start` setting that begins at a frame.

    It keeps the latest frames, so that going a little way back needs no decoding.
    """

    def __init__(self, name: str, source: FileSource, settings: SourceSettings, warn: Warn) -> None:
        self._name, self._warn = name, warn
        self._settings = replace(settings, duration=None, frames=None)
        self.info, self.begin = source.info, source.excerpt.start_for(source.excerpt.first_seconds)
        self._limit = source.excerpt.start_for(source.excerpt.length)
        stated = (source.input.container.duration or 0) / av.time_base
        counted = self.begin + float((self.info.frames or 1) / self.info.rate)
        self.end = min(self._limit, stated if stated > self.begin else counted)
        """At first this is what the file states. Reading corrects it."""
        size = sum(map(math.prod, self.info.format.shapes)) * self.info.format.dtype.itemsize
        self._kept: deque[tuple[float, Frame]] = deque(
            maxlen=min(max(_KEPT_BYTES // size, 2), _KEPT_FRAMES)
        )
        self._source, self._rest = source, self._read(source)

    @property
    def latest(self) -> float:
        """The position of the last frame that was read."""
        return self._kept[-1][0] if self._kept else self.begin

    def before(self, position: float) -> float:
        earlier = [kept for kept, _ in self._kept if kept < position - GRACE]
        return earlier[-1] if earlier else max(position - 1.5 / self.info.rate, self.begin)

    def frames_from(self, position: float) -> Iterator[tuple[float, Frame]]:
        """Only the newest of these iterators may be used."""
        position = max(position, self.begin)
        first = self._kept[0][0] if self._kept else self.begin
        if not first - GRACE <= position <= self.latest + 1:
            self._reopen(position)
        yield from [pair for pair in self._kept if pair[0] >= position - GRACE]
        for pair in self._rest:
            self._kept.append(pair)
            if pair[0] >= position - GRACE:
                yield pair
        self.end = self.latest + float(1 / self.info.rate)

    def close(self) -> None:
        self._source.close()

    def _reopen(self, position: float, back: float = 0) -> None:
        is_inside = position - back > self.begin + GRACE
        settings = replace(self._settings, start=position - back) if is_inside else self._settings
        try:
            source = FileSource(self._name, settings, self._warn)
        except StreamfiltError:
            if not is_inside:
                raise
            return self._reopen(position, 2 * back or 1)  # the sound may outlast the picture
        self._source.close()
        self._source, self._rest = source, self._read(source)
        self._kept.clear()

    def _read(self, source: FileSource) -> Iterator[tuple[float, Frame]]:
        for frame in source:
            if (position := source.excerpt.start_for(frame.seconds)) >= self._limit - GRACE:
                return
            self.end = max(self.end, position)
            yield position, frame
