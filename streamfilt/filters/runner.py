"""A chain's filters, set up for one format of picture and run one after another."""

from collections import deque
from collections.abc import Sequence
from itertools import groupby
from time import perf_counter

from streamfilt.filters.colour import RgbDetour, rgb_format
from streamfilt.filters.registry import DelayingFilter, FilterSpec
from streamfilt.filters.syntax import Step
from streamfilt.frame import FrameFormat, Plane

Planes = Sequence[Plane]


class Runner:
    def __init__(self, steps: Sequence[Step[FilterSpec]], picture: FrameFormat) -> None:
        detoured = [step.entry.needs_rgb and picture.colour != "rgb" for step in steps]
        rgb = rgb_format(picture)
        self.filters = [
            step.entry.build(rgb if detour else picture, **step.values)
            for step, detour in zip(steps, detoured, strict=True)
        ]
        # A leg is one native filter, or all the neighbouring RGB ones, which convert once.
        self._legs: list[tuple[bool, list[int]]] = []
        for detour, group in groupby(range(len(steps)), detoured.__getitem__):
            indices = list(group)
            self._legs += [(True, indices)] if detour else [(False, [i]) for i in indices]
        self._detour = RgbDetour(picture) if any(detoured) else None
        self._picture = picture
        self.delay = sum(own.delay for own in self.filters if isinstance(own, DelayingFilter))
        self._spare = picture.allocate() if len(self._legs) > 1 and not self.delay else ()
        self._spare_rgb = rgb.allocate() if sum(detoured) > 1 else ()
        # For each leg: what it is writing to, and where that picture must end.
        self._waiting: list[deque[tuple[Planes, Planes]]] = [deque() for _ in self._legs]

    def push(self, source: Planes, target: Planes, threads: int, seconds: list[float]) -> int:
        """How many targets were finished. Each filter's time is added to its place in `seconds`."""
        return self._feed(0, source, target, threads, seconds)

    def flush(self, threads: int, seconds: list[float]) -> int:
        finished = 0
        for number, (_, (index, *_)) in enumerate(self._legs):
            if isinstance(own := self.filters[index], DelayingFilter):
                start, count = perf_counter(), own.flush(threads)
                seconds[index] += perf_counter() - start
                finished += self._pass_on(number, count, threads, seconds)
        return finished

    def reset(self) -> None:
        for own in self.filters:
            own.reset()
        for waiting in self._waiting:
            waiting.clear()

    def _feed(
        self, number: int, source: Planes, target: Planes, threads: int, seconds: list[float]
    ) -> int:
        (detoured, indices), later = self._legs[number], len(self._legs) - 1 - number
        if self.delay:
            written = self._picture.allocate() if later else target
        else:
            written = self._spare if later % 2 else target
        self._waiting[number].append((written, target))
        start, count, own = perf_counter(), 1, self.filters[indices[0]]
        if detoured:
            self._apply_in_rgb(indices, source, written, threads, seconds)
        elif isinstance(own, DelayingFilter):
            count = own.push(source, written, threads)
        else:
            own.apply(source, written, threads)
        if not detoured:
            seconds[indices[0]] += perf_counter() - start
        return self._pass_on(number, count, threads, seconds)

    def _pass_on(self, number: int, count: int, threads: int, seconds: list[float]) -> int:
        ready = [self._waiting[number].popleft() for _ in range(count)]
        if number == len(self._legs) - 1:
            return count
        return sum(self._feed(number + 1, *planes, threads, seconds) for planes in ready)

    def _apply_in_rgb(
        self, indices: list[int], source: Planes, target: Planes, threads: int, seconds: list[float]
    ) -> None:
        assert self._detour is not None
        start = perf_counter()
        self._detour.enter(source, threads)
        planes: Planes = self._detour.before
        for number, index in enumerate(indices):
            written = self._detour.after if (len(indices) - number) % 2 else self._spare_rgb
            self.filters[index].apply(planes, written, threads)
            planes = written
            if index == indices[-1]:
                self._detour.leave(source, target, threads)
            seconds[index] += perf_counter() - start
            start = perf_counter()
