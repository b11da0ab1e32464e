"""A chain's filters, set up for one format of picture and run one after another."""

from collections.abc import Sequence
from itertools import groupby, pairwise
from time import perf_counter

from streamfilt.filters.core.detour import RgbDetour, rgb_format
from streamfilt.filters.core.registry import FilterSpec, PlaneFilter
from streamfilt.filters.core.syntax import Call
from streamfilt.frame import FrameFormat, Plane

Planes = Sequence[Plane]


class FilterSequence:
    def __init__(self, calls: Sequence[Call[FilterSpec]], picture: FrameFormat) -> None:
        detoured = [call.entry.needs_rgb and picture.colour != "rgb" for call in calls]
        rgb = rgb_format(picture)
        self.filters: list[PlaneFilter] = [
            call.entry.build(rgb if detour else picture, **call.values)
            for call, detour in zip(calls, detoured, strict=True)
        ]
        for leader, search in pairwise(own.search for own in self.filters if own.search):
            search.follow(leader)
        # A leg is one native filter, or all the neighbouring RGB ones, which convert once.
        self._legs: list[tuple[bool, list[int]]] = []
        for detour, group in groupby(range(len(calls)), detoured.__getitem__):
            indices = list(group)
            self._legs += [(True, indices)] if detour else [(False, [i]) for i in indices]
        self._detour = RgbDetour(picture) if any(detoured) else None
        self.delay = self.filters[0].delay
        self._spare = picture.allocate() if len(self._legs) > 1 else ()
        self._spare_rgb = rgb.allocate() if sum(detoured) > 1 else ()

    def push(self, source: Planes, target: Planes, threads: int, seconds: list[float]) -> int:
        """How many targets were finished. Each filter's time is added to its place in `seconds`."""
        finished = 1
        for number, (detoured, indices) in enumerate(self._legs):
            written = target if (len(self._legs) - number) % 2 else self._spare
            if detoured:
                self._apply_in_rgb(indices, source, written, threads, seconds)
            else:
                start = perf_counter()
                finished = self.filters[indices[0]].push(source, written, threads)
                seconds[indices[0]] += perf_counter() - start
            source = written
        return finished

    def flush(self, threads: int, seconds: list[float]) -> int:
        """Only a filter that stands alone holds pictures."""
        start, finished = perf_counter(), self.filters[0].flush(threads)
        seconds[0] += perf_counter() - start
        return finished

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
