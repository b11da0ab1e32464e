"""A chain's filters, set up for one format of picture and run one after another."""

from collections.abc import Sequence
from functools import partial
from itertools import pairwise, takewhile
from time import perf_counter

from streamfilt.filters.core.backlog import Backlog, Planes
from streamfilt.filters.core.detour import RgbDetour, rgb_format
from streamfilt.filters.core.planes import q14
from streamfilt.filters.core.registry import FilterSpec, PlaneFilter
from streamfilt.filters.core.syntax import Call
from streamfilt.frame import FrameFormat


class _Section:
    """A part of a chain. This kind is one filter that works on the picture's own planes."""

    def __init__(self, first: int, *filters: PlaneFilter) -> None:
        """`first` is the place of its first filter in the chain, and so in `seconds`."""
        self._first, self._filters = first, filters

    def push(self, source: Planes, target: Planes, threads: int, seconds: list[float]) -> int:
        start, finished = perf_counter(), self._filters[0].push(source, target, threads)
        seconds[self._first] += perf_counter() - start
        return finished

    def flush(self, threads: int, seconds: list[float]) -> int:
        start, finished = perf_counter(), self._filters[0].flush(threads)
        seconds[self._first] += perf_counter() - start
        return finished

    def reset(self) -> None:
        for plane_filter in self._filters:
            plane_filter.reset()


class _UnroundedSection(_Section):
    """Two filters with deep samples between them. The first may hold pictures back."""

    def __init__(self, between: FrameFormat, first: int, *filters: PlaneFilter) -> None:
        super().__init__(first, *filters)
        self._between = between
        self._backlog = Backlog()

    def push(self, source: Planes, target: Planes, threads: int, seconds: list[float]) -> int:
        unrounded = self._backlog.borrow(self._between.shapes, self._between.dtype)
        self._backlog.add(unrounded, partial(self._filters[1].apply, unrounded, target, threads))
        return self._finish(super().push(source, unrounded, threads, seconds), seconds)

    def flush(self, threads: int, seconds: list[float]) -> int:
        return self._finish(super().flush(threads, seconds), seconds)

    def reset(self) -> None:
        super().reset()
        self._backlog.clear()

    def _finish(self, count: int, seconds: list[float]) -> int:
        start = perf_counter()
        self._backlog.finish(count)
        seconds[self._first + 1] += perf_counter() - start
        return count


class _RgbSection(_Section):
    """Neighbouring filters that need RGB, for which the picture is converted once."""

    def __init__(self, picture: FrameFormat, first: int, *filters: PlaneFilter) -> None:
        super().__init__(first, *filters)
        self._detour = RgbDetour(picture)
        self._spare = rgb_format(picture).allocate() if filters[1:] else ()

    def push(self, source: Planes, target: Planes, threads: int, seconds: list[float]) -> int:
        start, count = perf_counter(), len(self._filters)
        self._detour.enter(source, threads)
        planes: Planes = self._detour.before
        for number, plane_filter in enumerate(self._filters):
            written = self._detour.after if (count - number) % 2 else self._spare
            plane_filter.apply(planes, written, threads)
            planes = written
            if number == count - 1:
                self._detour.leave(source, target, threads)
            seconds[self._first + number] += perf_counter() - start
            start = perf_counter()
        return 1


class FilterSequence:
    def __init__(self, calls: Sequence[Call[FilterSpec]], picture: FrameFormat) -> None:
        self.filters: list[PlaneFilter] = []
        self._sections: list[_Section] = []
        while len(self.filters) < len(calls):
            self._sections.append(self._next_section(calls[len(self.filters) :], picture))
        for leader, search in pairwise(
            plane_filter.search for plane_filter in self.filters if plane_filter.search
        ):
            search.follow(leader)
        self.delay = self.filters[0].delay
        self._spare = picture.allocate() if len(self._sections) > 1 else ()

    def _next_section(self, calls: Sequence[Call[FilterSpec]], picture: FrameFormat) -> _Section:
        """Build the filters of as many of `calls` as belong together."""
        first, (call, *later) = len(self.filters), calls
        if call.entry.needs_rgb and picture.colour != "rgb":
            for rgb_call in takewhile(lambda other: other.entry.needs_rgb, calls):
                self.filters.append(rgb_call.entry.build(rgb_format(picture), **rgb_call.values))
            return _RgbSection(picture, first, *self.filters[first:])
        if call.entry.gives_unrounded and later and later[0].entry.takes_unrounded:
            is_unrounded = picture.bits == 8  # deeper samples have room for a lift as they are
            giver = call.entry.build(picture, **call.values, is_unrounded=is_unrounded)
            after = giver if is_unrounded else None
            self.filters += [giver, later[0].entry.build(picture, **later[0].values, after=after)]
            between = q14.unrounded(picture, is_unrounded)
            return _UnroundedSection(between, first, *self.filters[first:])
        self.filters.append(call.entry.build(picture, **call.values))
        return _Section(first, self.filters[first])

    def push(self, source: Planes, target: Planes, threads: int, seconds: list[float]) -> int:
        """Returns how many targets were finished, and adds each filter's time to `seconds`."""
        finished = 1
        for number, section in enumerate(self._sections):
            written = target if (len(self._sections) - number) % 2 else self._spare
            finished, source = section.push(source, written, threads, seconds), written
        return finished

    def flush(self, threads: int, seconds: list[float]) -> int:
        """A section can hold pictures back only if it is the only one."""
        return self._sections[0].flush(threads, seconds)

    def reset(self) -> None:
        for section in self._sections:
            section.reset()
