"""How the caller follows a job."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from streamfilt.engine.filtering.chain import FrameChain
from streamfilt.engine.timing import Observer
from streamfilt.media.ports import Sink, Source, Warn


@dataclass(frozen=True)
class Hooks:
    warn: Warn
    on_compile: Callable[[], None] | None = None
    """Called if the kernels have to be compiled, which takes seconds."""
    on_start: Callable[[Source, FrameChain], None] | None = None
    """Called when all is open and compiled, just before the first frame."""
    observers: Sequence[Observer] = ()
    taps: Sequence[Sink] = ()
    """More sinks, which get the frames that they keep up with."""
    tell: Callable[[str], None] = lambda line: None
    """Takes news that is no warning, such as the mode that a camera gave."""
    on_progress: Callable[[int, int], None] = lambda frames, dropped: None
    """Hears how many frames have gone by, and how many of them were dropped."""
    on_serve: Callable[[str], None] = lambda line: None
    """Takes the line with the page's address. Its token must not be masked."""
