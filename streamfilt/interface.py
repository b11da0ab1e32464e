"""The one interface of filters: ours, FFmpeg's, OpenCV's, a user's, and chains of them."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from fractions import Fraction

from streamfilt.frame import FieldOrder, Frame, FrameFormat, Plane

OnCompile = Callable[[], None] | None
"""Is called before something that takes seconds must be compiled."""
Watcher = Callable[[Plane, Plane | None], None]
"""Takes a picture's luma, and the previous estimate moved onto it in Q14, if there is one."""


@dataclass(frozen=True)
class VideoInfo:
    """A video as it begins. Later frames may differ in format."""

    format: FrameFormat
    rate: Fraction = Fraction(25)
    """Nominal frames a second."""
    time_base: Fraction = Fraction(1, 25)
    frames: int | None = field(default=None, compare=False)
    """An estimate for progress bars, where one is known."""
    field_order: FieldOrder | None = None
    is_live: bool = field(default=False, compare=False)
    """Frames are lost while a filter keeps them waiting."""


class Reporting:
    """What anything that filters can be asked between frames."""

    delay = 0
    """The most frames that it holds, once it is prepared."""

    @property
    def sigmas(self) -> list[float]:
        """Each plane's noise up to the latest frame, in 8-bit steps, if it measures that."""
        return []

    def tune(self, values: Mapping[str, float]) -> None:
        """A `Filter` is given a chain's sliders, and a `PlaneFilter` its own parameters."""

    def reset(self) -> None:
        """Forget earlier frames, and drop any that are held."""

    def notes(self) -> list[str]:
        """What it found, for the closing summary."""
        return []

    def measures(self) -> dict[str, float]:
        """The same as numbers, by the kind of fault. Each is a mean over the frames so far."""
        return {}

    def watch(self, start: Callable[[FrameFormat], Watcher]) -> None:
        """A filter that follows motion then shows each picture to what `start` gives."""

    def skip_notes(self) -> None:
        """Nobody will ask for its notes, so it may save the time that they take."""


class Filter(Reporting, ABC):
    """It learns its input and answers with its output; then it takes frames and gives frames.

    It may give more frames or fewer than it takes. Each has the `index` of the one it came from.
    One thread uses it at a time, and reads all that a call gives before the next call.
    """

    def output_for(self, given: VideoInfo) -> VideoInfo:
        """It compiles nothing, so that an output can be refused at once."""
        return given

    def prepare(self, given: VideoInfo, on_compile: OnCompile = None) -> None:
        """Compile or load whatever the first frame would otherwise wait for."""

    @abstractmethod
    def push(self, frame: Frame) -> Iterable[Frame]:
        """The frames that are ready once this one has gone in."""

    def flush(self) -> Iterable[Frame]:
        """The frames that it still holds. The next `push` starts a new video."""
        return []

    def take_seconds(self) -> list[float]:
        """Each part's time since the last call, if it has parts."""
        return []

    def stream(self, frames: Iterable[Frame]) -> Iterator[Frame]:
        for frame in frames:
            yield from self.push(frame)
        yield from self.flush()

    def process(self, frame: Frame) -> Frame:
        """For a filter that answers each frame at once."""
        (result,) = self.push(frame)
        return result
