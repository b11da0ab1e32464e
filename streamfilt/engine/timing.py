"""Each frame's timing record, and the ledger that orders, counts and hands out the records."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from threading import Lock

from streamfilt.engine.report import Report
from streamfilt.engine.stats import Histogram
from streamfilt.frame import Clock

_MAX_HELD_BACK = 256


@dataclass(slots=True)
class FrameTiming:
    """A dropped frame has only the clock readings of the stages that it passed."""

    index: int
    """Counts the source's frames from 0, dropped ones included."""
    pts_s: float
    clock: Clock
    dropped: bool = False

    @property
    def decode_ms(self) -> float:
        return (self.clock.arrived - self.clock.read_start) * 1000

    @property
    def filter_ms(self) -> float:
        return (self.clock.filter_end - self.clock.filter_start) * 1000

    @property
    def write_ms(self) -> float:
        return (self.clock.write_end - self.clock.write_start) * 1000

    @property
    def latency_ms(self) -> float:
        return (self.clock.write_start - self.clock.arrived) * 1000

    @property
    def queue_ms(self) -> float:
        """The wait before the chain plus the wait before the output."""
        return self.latency_ms - self.filter_ms


Observer = Callable[[FrameTiming], None]
"""Called once for each source frame, by one engine thread at a time. It must be quick."""


class Ledger:
    """Takes records from any thread, and gives them to the observers in frame order."""

    def __init__(self, observers: Sequence[Observer] = ()) -> None:
        self._observers = observers
        self._lock = Lock()
        self._held_back: dict[int, FrameTiming] = {}
        self._next = 0
        self._closed = False
        self._dropped = 0
        self._latency, self._decode, self._filter, self._write = (Histogram() for _ in range(4))

    @property
    def filtered(self) -> int:
        """The source's frames that have come through, whatever the filters made of them."""
        return self._latency.count

    def enter(self, timing: FrameTiming) -> None:
        with self._lock:
            if self._closed:
                return
            self._count(timing)
            if timing.index < self._next:
                self._announce(timing)
                return
            self._held_back[timing.index] = timing
            if len(self._held_back) > _MAX_HELD_BACK:  # a stalled output sits on one frame
                self._next = min(self._held_back)
            while self._next in self._held_back:
                self._announce(self._held_back.pop(self._next))
                self._next += 1

    def close(self, seconds: float) -> Report:
        with self._lock:
            self._closed = True
        for _, timing in sorted(self._held_back.items()):
            self._announce(timing)
        stages = {"decode": self._decode, "filter": self._filter, "write": self._write}
        return Report(
            frames=self.filtered,
            dropped=self._dropped,
            seconds=seconds,
            latency=self._latency.times(),
            stages={name: histogram.times() for name, histogram in stages.items()},
        )

    def _count(self, timing: FrameTiming) -> None:
        self._decode.add(timing.decode_ms)
        if timing.dropped:
            self._dropped += 1
            return
        self._filter.add(timing.filter_ms)
        self._write.add(timing.write_ms)
        self._latency.add(timing.latency_ms)

    def _announce(self, timing: FrameTiming) -> None:
        for observer in self._observers:
            observer(timing)
