"""One candidate at one size and thread count, with all that is measured about it."""

from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass
from time import perf_counter

import numpy as np

from streamfilt.errors import UsageError
from streamfilt.frame import Frame, FrameFormat
from streamfilt.measure.metrics.scores import Scores, Tally, differences, tally
from streamfilt.measure.profile.candidates import Candidate, OnCompile
from streamfilt.measure.report.content import is_shown
from streamfilt.measure.report.series import Series
from streamfilt.measure.report.tables import count_of
from streamfilt.measure.report.trace import Trace

THREAD = "profile"
"""The track of a profile's trace. All its work is done in turn, on one thread."""

_MAX_DELAY = 130


@dataclass(frozen=True)
class Exercise:
    """A frame as every candidate gets it, with the right answer if that is known."""

    index: int
    given: Frame
    clean: Frame | None


class Trial:
    def __init__(
        self, chain: str, candidate: Candidate, form: FrameFormat, threads: int, budget_ms: float
    ) -> None:
        self.chain, self.format, self.threads = chain, form, threads
        self.label = chain
        self.times = Series(budget_ms)
        self.compile_ms = self.warmup_ms = 0.0
        self.delay_frames = 0
        self.notes: list[str] = []
        self.shown: Frame | None = None
        self._candidate = candidate
        self._waiting: deque[Exercise] = deque()
        self._unanswered_seconds = 0.0
        self._part_seconds = np.zeros(len(candidate.names))
        self._tally = Tally()
        self._changed = self._pixels = 0
        self._in_step = True

    @property
    def mean_ms(self) -> float:
        return self.times.histogram.times().mean

    @property
    def fps(self) -> float:
        return 1000 / self.mean_ms

    @property
    def parts_ms(self) -> list[tuple[str, float]]:
        """Each filter's mean time a frame."""
        means = self._part_seconds * 1000 / self.times.histogram.count
        return list(zip(self._candidate.names, means.tolist(), strict=True))

    @property
    def changed(self) -> float | None:
        return self._changed / self._pixels if self._in_step else None

    @property
    def quality(self) -> Scores | None:
        return self._tally.scores() if self._in_step and self._tally.samples else None

    def warm_up(self, frames: Sequence[Frame], on_compile: OnCompile) -> None:
        start = perf_counter()
        self._candidate.prepare(self.format, on_compile)
        prepared = perf_counter()
        for frame in frames:
            self._candidate.push(frame)
        self._candidate.flush()
        self.compile_ms = (prepared - start) * 1000
        self.warmup_ms = (perf_counter() - prepared) * 1000

    def run(self, exercise: Exercise, trace: Trace | None) -> None:
        self._waiting.append(exercise)
        _map_spare_memory(exercise.given)
        start = perf_counter()
        answers = self._candidate.push(exercise.given)
        end = perf_counter()
        names = self._candidate.names
        parts = self._candidate.split() if len(names) > 1 else [end - start]
        self._part_seconds += parts
        if trace:
            trace.span(THREAD, self.label, exercise.index, start, end)
            if len(parts) > 1:
                trace.spans_in_turn(THREAD, zip(names, parts, strict=True), exercise.index, start)
        self._receive(answers, end - start)
        self.delay_frames = max(self.delay_frames, len(self._waiting))
        if self.delay_frames > _MAX_DELAY:
            raise self._not_one_for_one()

    def finish(self) -> None:
        self.notes = list(self._candidate.notes())
        start = perf_counter()
        answers = self._candidate.flush()
        seconds = perf_counter() - start
        if answers:
            self._part_seconds[-1] += seconds
            self._receive(answers, seconds)
        if not self.times.histogram.count:
            raise self._not_one_for_one()
        if self._waiting:
            self._in_step = False
            self.shown = None
            lost = count_of(len(self._waiting), "frame")
            self.notes.append(f"loses {lost}, so its output is not scored")
        elif self.delay_frames:
            self.notes.append(
                f"looks {count_of(self.delay_frames, 'frame')} ahead, which adds latency"
            )

    def _receive(self, answers: list[Frame], seconds: float) -> None:
        """A candidate that looks ahead answers late; its time goes to the frames that come out."""
        self._unanswered_seconds += seconds
        if len(answers) > len(self._waiting):
            raise self._not_one_for_one()
        for answer in answers:
            exercise = self._waiting.popleft()
            self.times.add(exercise.index, self._unanswered_seconds * 1000 / len(answers))
            self._judge(exercise, answer)
        if answers:
            self._unanswered_seconds = 0.0

    def _judge(self, exercise: Exercise, answer: Frame) -> None:
        changed = differences(exercise.given, answer)
        self._changed += int(np.count_nonzero(changed))
        self._pixels += changed.size
        if exercise.clean:
            self._tally += tally(exercise.clean, answer, exercise.given, ncd=False)
        if is_shown(exercise.index):
            # A copy, or the candidate would pay for the memory that replaces this frame's.
            self.shown = Frame(tuple(plane.copy() for plane in answer.planes), answer.format)

    def _not_one_for_one(self) -> UsageError:
        return UsageError(f"{self.chain} does not give one frame for each it takes: leave it out")


def _map_spare_memory(frame: Frame) -> None:
    """Leave the allocator a free frame whose pages are mapped, as a steady run does.

    Our own allocations can use that up, and the candidate that came next would be charged for
    the page faults: 3 ms at 1080p.
    """
    for plane in frame.blank().planes:
        plane[:, ::1024] = 0
