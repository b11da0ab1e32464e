"""Deep video that fills a small part of its range, such as a microscope's, is filtered enlarged."""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

from streamfilt.filters.auto.adaptive import Adaptive, AdaptiveWrapper
from streamfilt.filters.auto.levels import range_in, sampled
from streamfilt.filters.core.backlog import Planes
from streamfilt.filters.core.planes.cells import as_cells, cell_outputs, cell_rows, cell_source
from streamfilt.filters.core.planes.dither import roundings, set_dither
from streamfilt.filters.core.ports import ports
from streamfilt.frame import FrameFormat, Plane
from streamfilt.simd.codegen.plan import Policy
from streamfilt.simd.lang.lanes import Lanes, parameter, source, where
from streamfilt.simd.lang.memo import once
from streamfilt.simd.runtime.job import connect
from streamfilt.simd.runtime.kernel import Kernel
from streamfilt.simd.runtime.pool import Schedules

_FILLED, _TOO_EMPTY = 0.7, 0.25
"""A new stretch lets the samples fill at most the first share of the range. A stretch is kept while
they fill more than the second."""
_BULK_TAIL, _MOST_CONTRAST = 0.1, 48
_LEAST_SHIFT = 1
_FRACTION_BITS = 4


class ContrastStretch(NamedTuple):
    """A sample is filtered as `(sample - low) << shift`, with each plane's own `low`."""

    lows: tuple[int, ...]
    shift: int


def _entered(sample: Lanes, bits: int) -> tuple[Lanes, Lanes]:
    """The sample clipped to the part of the range that is stretched, and the same stretched."""
    peak = (1 << bits) - 1
    low, high = (parameter(name).rounded(0, peak) for name in ("low", "high"))
    inside = sample.clip(low, high).within(0, peak)
    return inside, ((inside - low) * parameter("factor").rounded(1, 256)).rounded(0, peak)


@once
def _entering(bits: int) -> Kernel:
    return Kernel(_entered(source("source", 0, (1 << bits) - 1), bits)[1])


@once
def _leaving(bits: int) -> Kernel:
    """Only the change is scaled back, so samples outside the stretched range lose nothing."""
    peak, results = (1 << bits) - 1, []
    cells = (cell_source(name, peak) for name in ("source", "filtered"))
    for sample, filtered, rounding in zip(*cells, roundings(_FRACTION_BITS), strict=True):
        inside, entered = _entered(sample, bits)
        change = ((filtered - entered) * parameter("share")).nearest().within(-(1 << 20), 1 << 20)
        # A large change is the repair of an impulse, which may have lain far outside the range.
        start = where(abs(filtered - entered) > peak // 8, inside, sample)
        results.append((start + (change + rounding >> _FRACTION_BITS)).rounded(0, peak))
    return Kernel(*cell_outputs(results), policy=Policy(fused=False))


def _ranges(planes: Sequence[Plane], peak: int) -> list[tuple[int, int]]:
    """Each plane's range. A lamp or the moon is left out if the rest would have no contrast."""
    samples = list(map(sampled, planes))
    whole = [range_in(plane, peak) for plane in samples]
    bulk = [range_in(plane, peak, _BULK_TAIL) for plane in samples]
    wide, narrow = (max(high - low for low, high in ranges) for ranges in (whole, bulk))
    if not 0 < narrow * _MOST_CONTRAST < wide:
        return whole
    return [(max(low - narrow // 2, 0), min(high + narrow // 2, peak)) for low, high in bulk]


class Stretched(AdaptiveWrapper[Adaptive]):
    """Takes pictures of whole cells. When the stretch changes, the filter's past is rescaled."""

    def __init__(self, inner: Adaptive, picture: FrameFormat) -> None:
        super().__init__(inner)
        self._picture, self._run = picture, Schedules()
        self._unstretched = self._stretch = ContrastStretch((0,) * picture.channels, 0)
        self._source, self._inside, self._target = (ports(picture) for _ in range(3))
        self._entering = [
            _entering(picture.bits).bind([new], {"source": old})
            for old, new in zip(self._source, self._inside, strict=True)
        ]
        self._leaving = [
            _leaving(picture.bits).bind(
                cell_rows(new), as_cells("source", old) | as_cells("filtered", filtered)
            )
            for old, filtered, new in zip(self._source, self._inside, self._target, strict=True)
        ]
        self._is_first = True

    def push(self, source: Planes, target: Planes, threads: int) -> int:
        self._run.threads = threads
        if (stretch := self._chosen(source)) != self._stretch:
            self._move_to(stretch)
        self._is_first = False
        if stretch == self._unstretched:
            return self._pass_on(source, target, threads)
        stretched = self._backlog.borrow(self._picture.shapes, self._picture.dtype)
        filtered = self._backlog.borrow(self._picture.shapes, self._picture.dtype)
        self._connect(stretch, source, stretched)
        self._run(self._entering)
        finish = partial(self._scale_back, stretch, source, filtered, target)
        return self._pass_on(stretched, filtered, threads, [*stretched, *filtered], finish)

    def reset(self) -> None:
        super().reset()
        self._is_first = True

    @property
    def sigmas(self) -> list[float]:
        return [sigma / (1 << self._stretch.shift) for sigma in self.inner.sigmas]

    def _chosen(self, source: Sequence[Plane]) -> ContrastStretch:
        whole, kept = self._picture.peak + 1, self._stretch
        ranges = _ranges(source, whole - 1)
        span, width = max(high - low for low, high in ranges) + 1, whole >> kept.shift
        shift = min(int(_FILLED * whole / span).bit_length() - 1, self._picture.bits - 8)
        fits = all(at <= a and b < at + width for at, (a, b) in zip(kept.lows, ranges, strict=True))
        if fits and not self._is_first and (span > _TOO_EMPTY * width or shift <= kept.shift):
            return kept
        if shift < _LEAST_SHIFT:
            return self._unstretched
        width = whole >> shift
        lows = (min(max((a + b - width) // 2, 0), whole - width) for a, b in ranges)
        return ContrastStretch(tuple(lows), shift)

    def _move_to(self, new: ContrastStretch) -> None:
        old, self._stretch, whole = self._stretch, new, self._picture.peak + 1
        offsets = [((a - b) << new.shift) / whole for a, b in zip(old.lows, new.lows, strict=True)]
        self.inner.rescale(2.0 ** (new.shift - old.shift), offsets)

    def _connect(self, stretch: ContrastStretch, source: Planes, inside: Planes) -> None:
        connect(self._source, source)
        connect(self._inside, inside)
        for low, *jobs in zip(stretch.lows, self._entering, self._leaving, strict=True):
            for job in jobs:
                job.set(low=low, high=low + (self._picture.peak >> stretch.shift))
                job.set(factor=1 << stretch.shift)

    def _scale_back(
        self, stretch: ContrastStretch, source: Planes, filtered: Planes, target: Planes
    ) -> None:
        self._connect(stretch, source, filtered)
        connect(self._target, target)
        for job, sigma in zip(self._leaving, self.sigmas, strict=True):
            job.set(share=2.0 ** (_FRACTION_BITS - stretch.shift))
            set_dither(job, sigma * self._picture.level)
        self._run(self._leaving)
