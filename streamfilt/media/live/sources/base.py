"""What every live source has, and what an output is told of it."""

from collections import deque
from collections.abc import Sequence
from pathlib import Path
from threading import Event
from typing import Protocol

import av

from streamfilt.media.encode.params import StreamParams
from streamfilt.media.ports import Source


class LiveDescription(Protocol):
    """What an output may read of a `LiveSource`. A later connection may raise `channels`."""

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
    """The number of audio channels, which is 0 without sound."""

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
