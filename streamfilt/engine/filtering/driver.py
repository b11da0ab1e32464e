"""The loop that drives a filter, for a run and a profile alike.

It knows which frames came from which, and shares the time out among the source's frames.
"""

from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import islice, zip_longest
from time import perf_counter
from typing import Generic, TypeVar

from streamfilt.frame import Frame
from streamfilt.interface import Filter

Tag = TypeVar("Tag")

_MOST_AT_ONCE = 64
_MOST_UNANSWERED = 130
"""Beyond a filter's own delay. A frame that has had no answer by then counts as left out."""
_SAME_TIME = 1e-4


@dataclass(slots=True)
class Result(Generic[Tag]):
    """What became of one frame of the source."""

    tag: Tag
    original: Frame
    pairs: list[tuple[Frame, Frame]]
    """Each frame that came from it, and what that was before. There may be none, or several."""
    is_first: bool = True
    """False for more frames from one that has had its result."""
    start: float = 0.0
    end: float = 0.0
    parts: tuple[float, ...] = ()


class Driver(Generic[Tag]):
    def __init__(self, filter: Filter, shaping: Filter | None = None) -> None:
        """`shaping` gives the source's frames the results' shape, for outputs that show both."""
        self._filter, self._shaping = filter, shaping
        self._held: deque[Result[Tag]] = deque()
        self._last: Result[Tag] | None = None
        self._shaped: deque[Frame] = deque(maxlen=2 * _MOST_UNANSWERED)
        self._unshaped: Iterator[Frame] = iter(())
        self._seconds, self._parts = 0.0, list[float]()

    @property
    def held(self) -> int:
        return len(self._held)

    def push(self, frame: Frame, tag: Tag) -> Iterator[Result[Tag]]:
        self._held.append(Result(tag, frame, []))
        if self._shaping:
            self._unshaped = iter(self._shaping.push(frame))
        start = perf_counter()
        return self._results(self._filter.push(frame), start, self._filter.delay + _MOST_UNANSWERED)

    def flush(self) -> Iterator[Result[Tag]]:
        if self._shaping:
            self._unshaped = iter(self._shaping.flush())
        start = perf_counter()
        return self._results(self._filter.flush(), start, 0)

    def _results(self, given: Iterable[Frame], start: float, kept: int) -> Iterator[Result[Tag]]:
        frames, has_more = iter(given), True
        while has_more:
            batch = list(islice(frames, _MOST_AT_ONCE))
            end, has_more = perf_counter(), len(batch) == _MOST_AT_ONCE
            results = self._paired(batch)
            while not has_more and len(self._held) > kept:
                results.append(self._held.popleft())
            self._share_time([result for result in results if result.is_first], start, end)
            yield from results
            start = perf_counter()
        self._shaped.extend(self._unshaped)

    def _paired(self, frames: Iterable[Frame]) -> list[Result[Tag]]:
        results: list[Result[Tag]] = []
        held = self._held
        for frame in frames:
            while len(held) > 1 and held[0].original.index < frame.index:
                results.append(held.popleft())
            if held and (held[0].original.index <= frame.index or not self._last):
                results.append(last := held.popleft())
            elif results:
                last = results[-1]
            else:
                assert self._last
                results.append(last := replace(self._last, pairs=[], is_first=False))
            last.pairs.append((frame, self._before(frame, last.original)))
            self._last = Result(last.tag, last.original, [])
        return results

    def _before(self, frame: Frame, original: Frame) -> Frame:
        if not self._shaping:
            return original
        shaped, time = self._shaped, frame.seconds
        while not shaped or shaped[-1].seconds < time - _SAME_TIME:
            if (following := next(self._unshaped, None)) is None:
                break
            shaped.append(following)
        while len(shaped) > 1 and shaped[1].seconds < time + _SAME_TIME:
            shaped.popleft()
        # A filter that chooses by content may have chosen otherwise among the noisy frames.
        before = shaped[0] if shaped and shaped[0].format.shapes == frame.format.shapes else frame
        return replace(before, index=original.index, clock=original.clock)

    def _share_time(self, results: Sequence[Result[Tag]], start: float, end: float) -> None:
        """The frames that are answered together share the time spent since the last ones were."""
        parts = zip_longest(self._parts, self._filter.take_seconds(), fillvalue=0.0)
        self._seconds, self._parts = self._seconds + end - start, [a + b for a, b in parts]
        if count := len(results):
            duration = self._seconds / count
            shares = tuple(part / count for part in self._parts)
            for later, result in enumerate(reversed(results)):
                result.end = end - later * duration
                result.start, result.parts = result.end - duration, shares
            self._seconds, self._parts = 0.0, []
