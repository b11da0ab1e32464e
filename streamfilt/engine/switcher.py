"""Changes to a running chain, which other threads ask for and its own applies between frames."""

from collections.abc import Iterable, Iterator
from threading import Lock

from streamfilt.engine.filtering.chain import FrameChain
from streamfilt.engine.timing import FrameTiming
from streamfilt.frame import ChainLabel, Frame
from streamfilt.interface import Filter, VideoInfo
from streamfilt.media.ports import Controls

_BYPASS = ChainLabel("bypass")


class ChainSwitcher(Filter):
    """The filter of a job that someone may watch. Every chain comes prepared for `given`."""

    def __init__(self, chain: FrameChain, controls: Controls, given: VideoInfo) -> None:
        self.controls, controls.tuning, self.given = controls, chain.tuning, given
        self.chain = chain
        """What the user asked for."""
        self.first_text = self.chain.text_with({}, keeps_named=True)
        """The chain that the run started with."""
        self.stand_in: FrameChain | None = None
        """A lighter chain that runs in its place."""
        self.one_thread_is_enough = False
        self.running, self.delay, self._has_switched = chain, chain.delay, False
        # The outputs keep their size and rate while the filters are bypassed.
        self._bypass = chain.shaping() or FrameChain("copy", 1)
        self._active = chain
        self._lock = Lock()

    @property
    def text(self) -> str:
        """The user's chain, with the latest tuning."""
        with self._lock:
            return self.chain.text_with(self._untuned(self.chain))

    @property
    def text_to_run(self) -> str:
        """The same with the parameters that forbid stepping down, where they were named."""
        with self._lock:
            return self.chain.text_with(self._untuned(self.chain), keeps_named=True)

    def replace(self, chain: FrameChain) -> None:
        with self._lock:
            self.chain, self.stand_in, self.controls.tuning = chain, None, chain.tuning

    def let_stand_in(self, lighter: FrameChain | None, original: FrameChain) -> None:
        with self._lock:
            if original is self.chain:
                self.stand_in = lighter

    def take_seconds(self) -> list[float]:
        """Time that two chains have shared is not split among their filters."""
        seconds, has_switched = self._active.take_seconds(), self._has_switched
        self._has_switched = False
        return [] if has_switched or self._active is self._bypass else seconds

    def push(self, frame: Frame) -> Iterator[Frame]:
        with self._lock:
            self.running = self.stand_in or self.chain
            if changes := self._untuned(self.running):
                self.running.tune(changes)
            self.running.use_one_thread(self.one_thread_is_enough)
        wanted = self._bypass if self.controls.bypass else self.running
        frame.clock.chain = _BYPASS if wanted is self._bypass else wanted.label
        if wanted is not self._active:
            yield from self._active.flush()
            self._active.take_seconds()
            if wanted is self._bypass:
                wanted.prepare(self.given)
            self._active, self.delay, self._has_switched = wanted, wanted.delay, True
        yield from wanted.push(frame)

    def flush(self) -> Iterable[Frame]:
        return self._active.flush()

    def reset(self) -> None:
        self._active.reset()

    def count_drops(self, timing: FrameTiming) -> None:
        self.controls.dropped += timing.dropped

    def _untuned(self, chain: FrameChain) -> dict[str, float]:
        current = chain.tuning
        return {
            k: value for k, value in self.controls.tuning.items() if current.get(k, value) != value
        }
