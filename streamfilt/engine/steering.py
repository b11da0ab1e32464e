"""Changes to a running chain, which other threads ask for and its own applies between frames."""

from threading import Lock

from streamfilt.engine.timing import FrameTiming
from streamfilt.filters.chain import FrameChain
from streamfilt.frame import Frame
from streamfilt.media.ports import Controls


class Steering:
    """The engine's processor for a job that someone may watch. Every chain comes prepared."""

    def __init__(self, chain: FrameChain, controls: Controls) -> None:
        self.controls, controls.tuning = controls, chain.tuning
        self.chain = chain
        """What the user asked for."""
        self.stand_in: FrameChain | None = None
        """A lighter chain that runs in its place."""
        self.running, self._names, self._bypassed = chain, chain.names, False
        self._lock = Lock()

    @property
    def text(self) -> str:
        """The user's chain, with the latest tuning."""
        with self._lock:
            return self.chain.text_with(self._untuned(self.chain))

    @property
    def text_to_run(self) -> str:
        """The same with effort=normal where it was named, since that forbids stepping down."""
        with self._lock:
            return self.chain.text_with(self._untuned(self.chain), kept=["effort"])

    def replace(self, chain: FrameChain) -> None:
        with self._lock:
            self.chain, self.stand_in, self.controls.tuning = chain, None, chain.tuning

    def let_stand_in(self, lighter: FrameChain | None, original: FrameChain) -> None:
        with self._lock:
            if original is self.chain:
                self.stand_in = lighter

    @property
    def seconds(self) -> list[float]:
        """Reports name the first chain's filters, so another's time is not shared out."""
        is_named = self.running.names == self._names and not self._bypassed
        return self.running.seconds if is_named else []

    @property
    def delay(self) -> int:
        return self.running.delay

    def process(self, frame: Frame) -> Frame:
        return self.push(frame)[0]

    def push(self, frame: Frame) -> list[Frame]:
        with self._lock:
            wanted = self.stand_in or self.chain
            if changes := self._untuned(wanted):
                wanted.tune(changes)
        bypassed = self.controls.bypass
        held = self.flush() if wanted is not self.running or bypassed > self._bypassed else []
        self.running, self._bypassed = wanted, bypassed
        return held + ([frame] if bypassed else wanted.push(frame))

    def flush(self) -> list[Frame]:
        return self.running.flush()

    def count_drops(self, timing: FrameTiming) -> None:
        self.controls.dropped += timing.dropped

    def _untuned(self, chain: FrameChain) -> dict[str, float]:
        own = chain.tuning
        return {k: value for k, value in self.controls.tuning.items() if own.get(k, value) != value}
