"""Each frame's timing record, and the ledger that orders, counts and hands out the records."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from threading import Lock

from streamfilt.engine.report import ChainTimes, Report
from streamfilt.engine.stats import Histogram
from streamfilt.frame import ChainLabel, Clock

_MAX_HELD_BACK = 256
_MAX_CHAINS = 64
"""The page can make any number. Further ones are counted together."""
_OTHER_CHAINS = ChainLabel("other chains")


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


class ChainTally:
    """The times of one chain, and of each of its filters if it has several."""

    def __init__(self, label: ChainLabel) -> None:
        self._label, self.whole = label, Histogram()
        self.parts = [Histogram() for _ in label.names] if len(label.names) > 1 else []

    def add(self, timing: FrameTiming) -> None:
        self.whole.add(timing.filter_ms)
        for histogram, seconds in zip(self.parts, timing.clock.filter_seconds, strict=False):
            histogram.add(seconds * 1000)

    def times(self) -> ChainTimes:
        parts = zip(self._label.names, self.parts, strict=False)
        filters = [(name, histogram.times()) for name, histogram in parts]
        return ChainTimes(self._label.text, self.whole.count, self.whole.times(), filters)


class Ledger:
    """Takes records from any thread, and gives them to the observers in frame order."""

    def __init__(self, observers: Sequence[Observer] = ()) -> None:
        self._observers = observers
        self._lock = Lock()
        self._held_back: dict[int, FrameTiming] = {}
        self._next = 0
        self._closed = False
        self._dropped = 0
        self._chains: dict[ChainLabel, ChainTally] = {}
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
            chains=[tally.times() for tally in self._chains.values()],
        )

    def _count(self, timing: FrameTiming) -> None:
        self._decode.add(timing.decode_ms)
        if timing.dropped:
            self._dropped += 1
            return
        self._filter.add(timing.filter_ms)
        self._write.add(timing.write_ms)
        self._latency.add(timing.latency_ms)
        if (label := timing.clock.chain).text:
            if label not in self._chains and len(self._chains) >= _MAX_CHAINS:
                label = _OTHER_CHAINS
            if label not in self._chains:
                self._chains[label] = ChainTally(label)
            self._chains[label].add(timing)

    def _announce(self, timing: FrameTiming) -> None:
        for observer in self._observers:
            observer(timing)
