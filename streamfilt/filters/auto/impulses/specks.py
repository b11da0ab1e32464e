"""Noticing cheaply that specks keep appearing in luma. `dirt` then decides if they are dust.

A kernel finds candidates in some rows, and a few of those are examined closely.
"""

from collections import deque
from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

from streamfilt.filters.auto.tuning import DUST
from streamfilt.filters.core.planes import q14
from streamfilt.frame import Plane
from streamfilt.simd.lang.lanes import maximum, minimum, parameter, source, stage, where
from streamfilt.simd.lang.maths import add_sat, average, beyond, difference, gap, sub_sat
from streamfilt.simd.lang.memo import once
from streamfilt.simd.runtime.job import Job, Port
from streamfilt.simd.runtime.kernel import Kernel

_RADIUS = 6
"""The radius of the square that is examined. A speck must lie inside its outer two rings."""
_OFFSETS = np.arange(-_RADIUS, _RADIUS + 1)
_IS_RING = np.maximum(*np.abs(np.meshgrid(_OFFSETS, _OFFSETS))) >= _RADIUS - 1
_RING = ((-4, 0), (-3, 3), (0, 4), (3, 3), (4, 0), (3, -3), (0, -4), (-3, -3))
_SAMPLED_PIXELS, _RUN = 120_000, 32
_CLOSE_LOOKS, _REMEMBERED_SPECKS = 32, 64
_RATE = 0.3
"""Specks are averaged over about three readings."""


@once
def _candidates_kernel(bits: int) -> Kernel:
    """Finds pairs of samples that stand out from the past and from a flat, unchanged ring round
    them. Single samples are left to the despeckler."""
    peak = (1 << bits) - 1
    sample = source("current", 0, peak)
    old = stage(q14.to_samples(q14.q14_source("warped"), bits))
    ring = [sample.at(*place) for place in _RING]
    low, high = minimum(*ring), maximum(*ring)
    change = difference(sample, old)
    nearby = [old, *(old.at(int(dy / 2), int(dx / 2)) for dy, dx in _RING)]
    unrest = maximum(
        *(change.at(*place) for place in _RING),
        average(gap(high, low), 0),
        # A mark that the past had close by has only moved.
        sub_sat(maximum(*nearby), high) | sub_sat(low, minimum(*nearby)),
    )
    contrast = minimum(beyond(sample, low, high), change)
    core = stage(where(contrast > add_sat(unrest, parameter("floor").rounded(0, peak)), 1, 0))
    pair = core & core.at(0, 1)
    return Kernel(pair, totals=[pair > 0])


class SpeckCounter:
    def __init__(self, current: Plane | Port, warped: Plane, bits: int) -> None:
        rows, columns = warped.shape
        spacing = max(rows * columns // _SAMPLED_PIXELS, 2) | 1
        self._found = np.zeros((-(-rows // spacing), -(-columns // _RUN) * _RUN), np.uint8)
        self._job = _candidates_kernel(bits).bind(
            [self._found[:, :columns]], {"current": current, "warped": warped}, every=spacing
        )
        self._step, self._spacing, self._warped = 1 << (bits - 8), spacing, warped
        self.reset()

    def reset(self) -> None:
        self.are_frequent, self._shares = False, [0.0, 0.0]
        """The shares of the sampled runs that hold a speck, and that hold a candidate."""
        self._recent: deque[complex] = deque(maxlen=_REMEMBERED_SPECKS)

    def job(self, sigma: float) -> Job:
        self._job.set(floor=(DUST.floor + DUST.floor_sigmas * sigma) * self._step)
        self._job.take_totals()
        return self._job

    def update(self, current: Plane, strength: float) -> None:
        """Take in what the job found."""
        runs, (found,), specks = self._found.reshape(-1, _RUN), self._job.take_totals(), 0.0
        if found > 1:
            candidates = np.flatnonzero(np.bitwise_or.reduce(runs.view(np.uint64).T))
            if (found := len(candidates)) > 1:
                chosen = candidates[:: -(-found // _CLOSE_LOOKS)]
                specks = self._specks_in(current, runs, chosen) * found / len(chosen)
        # A single speck may be chance, so it does not count.
        pairs = zip(self._shares, (specks - (specks > 0), found), strict=True)
        self._shares = [old + _RATE * (count / len(runs) - old) for old, count in pairs]
        least = max(DUST.least_share, DUST.least_confirmed * self._shares[1])
        self.are_frequent = self._shares[0] * strength > least

    def _specks_in(self, current: Plane, runs: Plane, chosen: Plane) -> float:
        """The number of `chosen` runs that hold a speck, less a penalty for spots that twinkle."""
        rows, columns = np.divmod(chosen * _RUN + runs[chosen].argmax(1), self._found.shape[1])
        rows *= self._spacing
        new = _patches(current, rows, columns) * (q14.LEVEL / self._step)
        is_spot, is_new = _find_spots(new, _patches(self._warped, rows, columns))
        spots: list[complex] = []
        fresh = 0
        for place, is_new_spot in zip(
            (rows + 1j * columns)[is_spot].tolist(), is_new[is_spot], strict=True
        ):
            if not _is_near(place, spots):  # a speck can cross two sampled rows
                # Dust does not fall on one place twice, as a star twinkles or a light blinks.
                fresh += bool(is_new_spot and not _is_near(place, self._recent))
                spots.append(place)
        self._recent.extend(spots)
        return fresh - DUST.twinkle_weight * (len(spots) - fresh)


def _is_near(place: complex, others: Iterable[complex]) -> bool:
    return any(abs(place - other) <= _RADIUS / 2 for other in others)


def _patches(plane: Plane, rows: Plane, columns: Plane) -> NDArray[np.float32]:
    ys = (rows[:, None] + _OFFSETS).clip(0, plane.shape[0] - 1)
    xs = (columns[:, None] + _OFFSETS).clip(0, plane.shape[1] - 1)
    return np.asarray(plane[ys[:, :, None], xs[:, None]], np.float32)


def _find_spots(current: Plane, past: Plane) -> tuple[NDArray[np.bool_], NDArray[np.bool_]]:
    """Which patches changed in a compact spot of one sign, and which of those spots are new."""
    change = current - past
    change -= _ring_median(change)
    change *= np.sign(change[:, _RADIUS, _RADIUS])[:, None, None]
    contrast = change.max((1, 2))
    # A streak crosses the ring. A codec's ripple, or a thing that moved, leaves the other sign too.
    unrest = np.maximum(np.abs(change[:, _IS_RING]).max(1), -change.min((1, 2)))
    core = change > contrast[:, None, None] / 2
    area = np.maximum(core.sum((1, 2)), 1)
    # A star that twinkles was there before, brighter or fainter.
    before = past - _ring_median(past)
    is_new = np.abs((before * core).sum((1, 2))) / area < contrast / 4
    is_round = _elongation(core, area) < DUST.elongation
    return (contrast > DUST.clearance * unrest) & (area > 2) & is_round, is_new


def _ring_median(squares: Plane) -> Plane:
    """`np.median` is avoided, since its first call spends half a frame's time on imports."""
    ring = np.sort(squares[:, _IS_RING])
    middle = ring.shape[1] // 2
    return np.asarray((ring[:, middle - 1] + ring[:, middle])[:, None, None] / 2)


def _elongation(core: NDArray[np.bool_], area: Plane) -> Plane:
    """Length over width, from the second moments."""

    def mean(values: Plane) -> Plane:
        return np.asarray((core * values).sum((1, 2)) / area)

    places = _OFFSETS + 1j * _OFFSETS[:, None]
    places = places - mean(places)[:, None, None]
    # A pixel has an extent, which adds a variance of a twelfth in each direction.
    spread, lean = mean(np.abs(places) ** 2) + 1 / 6, np.abs(mean(places**2))
    return np.asarray(np.sqrt((spread + lean) / (spread - lean)))
