"""What every live source has, and what an output is told of it."""

from collections import deque
from collections.abc import Sequence
from pathlib import Path
from threading import Event
from time import perf_counter
from typing import Protocol

import av

from streamfilt.media.encode.params import StreamParams
from streamfilt.media.ports import Source


class LiveDescription(Protocol):
    """As `LiveSource` has them. A later connection may bring sound."""

    paths: Sequence[Path]
    channels: int
    sound: deque[tuple[float, av.AudioFrame]]

    @property
    def is_interrupted(self) -> bool: ...


class LiveSource(Source):
    live = True
    params: StreamParams
    paths: Sequence[Path] = ()
    """The files that it reads, which no output may replace."""
    channels = 0
    """Of the sound; 0 without any."""

    def __init__(self) -> None:
        self.sound: deque[tuple[float, av.AudioFrame]] = deque(maxlen=2048)
        """Sound with its time on the frames' timeline, for the output to take."""
        self._interrupted = Event()

    @property
    def is_interrupted(self) -> bool:
        """Whether the run was stopped before the source's end."""
        return self._interrupted.is_set()

    def interrupt(self) -> None:
        self._interrupted.set()

    def _wait_until(self, moment: float) -> None:
        self._interrupted.wait(max(0, moment - perf_counter()))
