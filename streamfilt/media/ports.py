"""What the engine asks of every source and sink."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from threading import Event

from streamfilt.frame import Frame
from streamfilt.interface import VideoInfo

Warn = Callable[[str], None]
"""Takes one line for the user about something that does not end the run."""


@dataclass
class Controls:
    """What a viewer may change, and see, while a job runs."""

    stop: Event = field(default_factory=Event)
    paused: bool = False
    bypass: bool = False
    tuning: dict[str, float] = field(default_factory=dict)
    """The chain's sliders, such as `strength`. A change makes a new dict."""
    max_strength: float = 4.0
    dropped: int = 0


class Source(ABC):
    """Opened by its constructor. One thread iterates over it and then closes it.

    The engine closes a source only after the sinks, which may still use its other tracks.
    """

    info: VideoInfo
    live: bool = False
    """A live source cannot wait: when the chain falls behind, frames are dropped."""
    is_whole: bool = True
    """False for a stretch of a video, of which the filters may well leave out every frame."""
    description: str = ""
    """The mode obtained from a camera or stream, to be told to the user."""
    reconnects: int = 0
    is_lost: bool = False
    """It is being reopened."""
    longest_silence: float = 4
    """The seconds that may pass between the frames of a live source."""
    skipped: int = 0
    """Frames of a live source that there was no time even to decode."""

    @abstractmethod
    def __iter__(self) -> Iterator[Frame]:
        """Frames in display order, with `index`, `pts` and `time_base` set."""

    def interrupt(self) -> None:  # noqa: B027 (most sources never wait)
        """Called from another thread: stop waiting for frames as soon as possible."""

    @abstractmethod
    def close(self) -> None: ...


class Sink(ABC):
    """Its constructor checks all it can and harms no existing file. One thread then uses it."""

    live: bool = False
    """Someone is watching: a late frame is worth less than the next one."""
    compares: bool = False
    """It shows frames before and after."""
    description: str = ""
    """Something that the user has to be told before the run starts."""

    @abstractmethod
    def write(self, frame: Frame, original: Frame) -> None:
        """Take a filtered frame, with the source's frame for sinks that show both.

        For a sink that `compares`, the two have one shape.
        """

    def skip(self, original: Frame) -> None:  # noqa: B027 (most sinks have only pictures)
        """The filters left this frame of the source out."""

    @abstractmethod
    def close(self) -> None:
        """Finish the output, at the source's end or on Ctrl-C."""

    def abort(self) -> None:
        """End after a failure, leaving nothing that looks finished."""
        self.close()

    def cut_off(self) -> None:  # noqa: B027 (most sinks are never stuck)
        """Called from another thread when a live sink has not ended in time."""
