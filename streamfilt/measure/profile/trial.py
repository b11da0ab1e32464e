"""One candidate at one size and thread count, with all that is measured about it."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import islice
from time import perf_counter

import numpy as np

from streamfilt.engine.filtering.chain import FrameChain
from streamfilt.engine.filtering.driver import Driver, Result
from streamfilt.errors import UsageError
from streamfilt.frame import Frame, FrameFormat
from streamfilt.interface import OnCompile, VideoInfo
from streamfilt.measure.metrics.scores import Scores, Tally, differences, tally
from streamfilt.measure.report.content import is_shown
from streamfilt.measure.report.series import Series
from streamfilt.measure.report.tables import count_of
from streamfilt.measure.report.trace import Trace
from streamfilt.media.convert import convert

THREAD = "profile"
"""The only track of a profile's trace, since the candidates run in turn on one thread."""
_MOST_WARM_UP_FRAMES = 100


@dataclass(frozen=True)
class TrialInput:
    """A frame as every candidate gets it, and its clean version if that is known."""

    index: int
    given: Frame
    clean: Frame | None


class Trial:
    def __init__(
        self, chain: str, candidate: FrameChain, video: VideoInfo, threads: int, budget_ms: float
    ) -> None:
        self.chain, self.format, self.threads = chain, video.format, threads
        self.label = chain
        self.times = Series(budget_ms)
        self.compile_ms = self.warmup_ms = 0.0
        self.delay_frames = 0
        self.notes: list[str] = []
        self.shown: Frame | None = None
        self._candidate, self._video = candidate, video
        self._driver: Driver[TrialInput] = Driver(candidate)
        self._frames_out = self._frames_lost = 0
        self._is_reshaped = False
        self._part_seconds = np.zeros(len(candidate.names))
        self._tally = Tally()
        self._changed = self._pixels = 0

    @property
    def mean_ms(self) -> float:
        return self.times.histogram.times().mean

    @property
    def fps(self) -> float:
        return 1000 / self.mean_ms

    @property
    def parts_ms(self) -> list[tuple[str, float]]:
        """Each filter's mean time per frame."""
        means = self._part_seconds * 1000 / self.times.histogram.count
        return list(zip(self._candidate.names, means.tolist(), strict=True))

    @property
    def _is_comparable(self) -> bool:
        """Whether each input frame has given exactly one output frame, of the same size."""
        same_count = self._frames_out == self.times.histogram.count
        return same_count and not (self._frames_lost or self._is_reshaped)

    @property
    def changed(self) -> float | None:
        return self._changed / self._pixels if self._is_comparable else None

    @property
    def quality(self) -> Scores | None:
        return self._tally.scores() if self._is_comparable and self._tally.samples else None

    def warm_up(self, frames: Sequence[Frame], on_compile: OnCompile) -> None:
        start = perf_counter()
        self._candidate.prepare(self._video, on_compile)
        prepared = perf_counter()
        for _ in islice(self._candidate.stream(frames), _MOST_WARM_UP_FRAMES):
            pass
        self._candidate.reset()
        self._candidate.take_seconds()
        self.compile_ms = (prepared - start) * 1000
        self.warmup_ms = (perf_counter() - prepared) * 1000

    def run(self, item: TrialInput, trace: Trace | None) -> None:
        _map_spare_memory(item.given)
        self._receive(self._driver.push(item.given, item), trace)
        self.delay_frames = max(self.delay_frames, self._driver.held)

    def finish(self) -> None:
        self.notes = self._candidate.notes()
        self._receive(self._driver.flush(), None)
        if not self._frames_out:
            raise UsageError(f"{self.chain} gives no frames: leave it out")
        if self._is_comparable and self.delay_frames:
            ahead = count_of(self.delay_frames, "frame")
            self.notes.append(f"looks {ahead} ahead, which adds latency")
        elif not self._is_comparable:
            more = self._frames_out - self.times.histogram.count
            change = f"{'adds' if more > 0 else 'loses'} {count_of(abs(more), 'frame')}"
            change = change if more else "changes the size or the order of frames"
            self.notes.append(f"{change}, so its output is not scored")
            self.shown = None

    def _receive(self, results: Iterable[Result[TrialInput]], trace: Trace | None) -> None:
        """Record one time for each frame of the source, however many frames it gave."""
        for result in results:
            item, names = result.tag, self._candidate.names
            self._frames_out += len(result.pairs)
            self._frames_lost += not result.pairs
            if not result.is_first:
                continue
            seconds = result.end - result.start
            parts = result.parts if len(names) > 1 else [seconds]
            self._part_seconds += parts
            self.times.add(item.index, seconds * 1000)
            if trace:
                trace.span(THREAD, self.label, item.index, result.start, result.end)
            if trace and len(parts) > 1:
                named = zip(names, parts, strict=True)
                trace.spans_in_turn(THREAD, named, item.index, result.start)
            for output, _ in result.pairs[:1]:
                self._is_reshaped |= output.format.shapes[0] != self.format.shapes[0]
                if self._is_comparable:
                    self._score(item, _in_format(output, self.format))

    def _score(self, item: TrialInput, output: Frame) -> None:
        changed = differences(item.given, output)
        self._changed += int(np.count_nonzero(changed))
        self._pixels += changed.size
        if item.clean:
            self._tally += tally(item.clean, output, item.given, ncd=False)
        if is_shown(item.index):
            # Holding the frame itself would charge the candidate for allocating another.
            self.shown = Frame(tuple(plane.copy() for plane in output.planes), output.format)


def _in_format(output: Frame, form: FrameFormat) -> Frame:
    """Convert a frame of another pixel format. If only its tags differ, keep its samples."""
    same = replace(form, full_range=output.format.full_range, matrix=output.format.matrix)
    if replace(output.format, interlaced=form.interlaced) == same:
        return replace(output, format=form)
    return convert(output, form)


def _map_spare_memory(frame: Frame) -> None:
    """Leave the allocator a free frame whose pages are mapped, as a steady run does.

    Our own allocations can use that up, and the candidate that came next would be charged for
    the page faults: 3 ms at 1080p.
    """
    for plane in frame.blank().planes:
        plane[:, ::1024] = 0
