"""Specks a few pixels wide that last one frame, as on scanned film. They are sought in luma."""

from collections import deque
from collections.abc import Iterable
from functools import partial

import numpy as np

from streamfilt.filters.auto.impulses.paths import Sighting
from streamfilt.filters.auto.impulses.specks import RADIUS, find_spots, patches
from streamfilt.filters.auto.tuning import DUST
from streamfilt.filters.core.planes import q14
from streamfilt.frame import Plane, new_plane
from streamfilt.simd.lang.lanes import Lanes, maximum, minimum, parameter, source, stage, where
from streamfilt.simd.lang.maths import add_sat, average, beyond, difference, gap, sub_sat
from streamfilt.simd.lang.memo import once
from streamfilt.simd.runtime.job import Job, Port
from streamfilt.simd.runtime.kernel import Kernel

_RING = ((-4, 0), (-3, 3), (0, 4), (3, 3), (4, 0), (3, -3), (0, -4), (-3, -3))
_SAMPLED_PIXELS = 120_000
_RUN = 32
_REACH = 24
"""The pixels that a flake may fall in a frame. Twice as many in a large picture."""
_CLOSE_LOOKS, _REMEMBERED_SPECKS = 32, 64
# Specks are averaged over about three readings. Removal goes on until they are five times rarer.
_RATE, _HYSTERESIS = 0.3, 5


def _spread(marks: Lanes, reach: int, step: int = 1) -> Lanes:
    taps = range(-reach, reach + 1, step)
    row = stage(maximum(*(marks.at(0, dx) for dx in taps)))
    return maximum(*(row.at(dy, 0) for dy in taps))


def _detector(bits: int, wary: bool) -> tuple[Lanes, Lanes, Lanes]:
    """The sample, what it would be without a speck, and 1 where it is the core of one.

    A `wary` detector also asks for plain surroundings.
    """
    peak = (1 << bits) - 1
    sample = source("current", 0, peak)
    old = stage(q14.to_samples(q14.q14_source("warped"), bits))
    ring = [sample.at(*place) for place in _RING]
    low, high = minimum(*ring), maximum(*ring)
    change = difference(sample, old)
    nearby = [old, *(old.at(int(dy / 2), int(dx / 2)) for dy, dx in _RING)]
    unrest = maximum(
        *(change.at(*place) for place in _RING),
        average(gap(high, low), 0) if wary else 0,
        # A mark that the past had close by has only moved.
        sub_sat(maximum(*nearby), high) | sub_sat(low, minimum(*nearby)),
    )
    # It stands out from a ring round it and from the past, while the ring is as it was.
    contrast = minimum(beyond(sample, low, high), change)
    stands_out = contrast > add_sat(unrest, parameter("floor").rounded(0, peak))
    return sample, old.clip(low, high), where(stands_out, 1, 0)


@once
def _classifying_kernel(bits: int) -> Kernel:
    _, _, core = _detector(bits, wary=True)
    core = stage(core)
    # Single samples are the business of the despeckler.
    pair = core & core.at(0, 1)
    return Kernel(pair, totals=[pair > 0])


@once
def _repair_kernel(bits: int) -> Kernel:
    sample, without, core = _detector(bits, wary=False)
    # What was a speck close by a frame ago is a small thing that moves.
    marks = stage(_spread(stage(core), 1))
    travelling = _spread(source("marks", 0, 1), 6, step=3)
    return Kernel(
        where(marks > travelling, stage(without), sample).rounded(0, (1 << bits) - 1), marks
    )


def _is_near(place: complex, others: Iterable[complex]) -> bool:
    return any(abs(place - other) <= RADIUS / 2 for other in others)


class Duster:
    def __init__(self, current: Plane | Port, warped: Plane, bits: int) -> None:
        rows, columns = warped.shape
        spacing = max(rows * columns // _SAMPLED_PIXELS, 2) | 1
        self._found = np.zeros((-(-rows // spacing), -(-columns // _RUN) * _RUN), np.uint8)
        planes = {"current": current, "warped": warped}
        self._classifying = _classifying_kernel(bits).bind(
            [self._found[:, :columns]], planes, every=spacing
        )
        self.repaired = new_plane(warped.shape, f"u{current.itemsize}")
        self._marks = np.zeros((2, rows, columns), np.uint8)
        self._repairs = [
            _repair_kernel(bits).bind([self.repaired, new], planes | {"marks": old})
            for old, new in (self._marks, self._marks[::-1])
        ]
        self._step, self._spacing, self._warped = 1 << (bits - 8), spacing, warped
        self._reach = _REACH if max(rows, columns) < 1000 else 2 * _REACH
        self.reset()

    def reset(self) -> None:
        self.active, self._shares = False, [0.0, 0.0]
        """Of the sampled runs, with a speck and with a candidate."""
        self._sightings: deque[Sighting] = deque()
        self._recent: deque[complex] = deque(maxlen=_REMEMBERED_SPECKS)

    def _floor(self, sigma: float, strength: float) -> float:
        return (DUST.floor / strength + DUST.floor_sigmas * sigma) * self._step

    def classify(self, sigma: float) -> Job:
        self._classifying.set(floor=self._floor(sigma, 1))
        self._classifying.take_totals()
        return self._classifying

    @property
    def is_following(self) -> bool:
        return bool(self._sightings)

    def update(self, current: Plane, strength: float, was_classified: bool) -> None:
        """Follow the spots of the last two frames, and take in what `classify` found."""
        for sighting in self._sightings:
            sighting.follow(partial(self._changes, current))
        if self._sightings and (oldest := self._sightings[0]).is_over:
            self._count(self._sightings.popleft().specks, oldest.candidates, strength)
        if not was_classified:
            return
        runs, (found,) = self._found.reshape(-1, _RUN), self._classifying.take_totals()
        if found > 1:
            candidates = np.flatnonzero(np.bitwise_or.reduce(runs.view(np.uint64).T))
            if (found := len(candidates)) > 1 and (seen := self._spots(current, runs, candidates)):
                self._sightings.append(seen)
                return
        self._count(0, found, strength)

    def _changes(self, current: Plane, places: Plane, radius: int) -> Plane:
        new, old = (patches(own, places[0], places[1], radius) for own in (current, self._warped))
        return np.asarray(new * (q14.LEVEL / self._step) - old)

    def _count(self, specks: float, candidates: int, strength: float) -> None:
        """It takes many specks: a lone bird or ball is not dust."""
        runs = self._found.size / _RUN
        pairs = zip(self._shares, (specks - (specks > 0), candidates), strict=True)
        self._shares = [old + _RATE * (count / runs - old) for old, count in pairs]
        share = self._shares[0] * strength * (_HYSTERESIS if self.active else 1)
        was_active = self.active
        self.active = share > max(DUST.least_share, DUST.least_confirmed * self._shares[1])
        if self.active and not was_active:
            self.forget_marks()

    def forget_marks(self) -> None:
        self._marks[:] = 0

    def _spots(self, current: Plane, runs: Plane, candidates: Plane) -> Sighting | None:
        """Those among some of the runs that hold a candidate."""
        chosen = candidates[:: -(-len(candidates) // _CLOSE_LOOKS)]
        rows, columns = np.divmod(chosen * _RUN + runs[chosen].argmax(1), self._found.shape[1])
        rows *= self._spacing
        new = patches(current, rows, columns) * (q14.LEVEL / self._step)
        is_spot, is_new = find_spots(new, patches(self._warped, rows, columns))
        # Dust does not fall on one place twice, as a star twinkles or a light blinks.
        places = (rows + 1j * columns)[is_spot].tolist()
        seen: list[complex] = []
        fresh: list[complex] = []
        for place, is_fresh in zip(places, is_new[is_spot], strict=True):
            if not _is_near(place, seen):  # a speck can cross two sampled rows
                fresh += [place] * bool(is_fresh and not _is_near(place, self._recent))
                seen.append(place)
        self._recent.extend(seen)
        if not seen:
            return None
        where = np.array([np.real(fresh), np.imag(fresh)], int)
        contrasts, twinkling = self._changes(current, where, 0).ravel(), len(seen) - len(fresh)
        return Sighting(where, contrasts, twinkling, len(candidates), len(chosen), self._reach)

    def job(self, sigma: float, strength: float, frame: int) -> Job:
        job = self._repairs[frame % 2]
        job.set(floor=self._floor(sigma, strength))
        return job
