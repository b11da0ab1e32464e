"""Counting impulses on sampled rows, where the picture is calm enough to be sure of them."""

from dataclasses import dataclass

import numpy as np

from streamfilt.filters.auto.tuning import IMPULSES
from streamfilt.filters.core.planes import q14
from streamfilt.filters.core.window import offsets
from streamfilt.frame import Plane
from streamfilt.simd.lang.lanes import maximum, minimum, parameter, source
from streamfilt.simd.lang.maths import beyond, difference, gap, sub_sat
from streamfilt.simd.lang.memo import once
from streamfilt.simd.lang.sorting import ranked
from streamfilt.simd.runtime.job import Job, Port
from streamfilt.simd.runtime.kernel import Kernel

_SAMPLED_PIXELS = 60_000
# 14% of random impulses lie beyond video's black or white, and all of salt and pepper does.
_NEARLY_ALL = 0.93
# In grain, this is the lower quartile of the range of the middle six of eight neighbours.
_SPREAD_PER_SIGMA = 1.25
_AROUND = [(2 * dy, 2 * dx) for dy, dx in offsets() if dy or dx] + [(3, 0), (0, -3), (0, 3)]
_SAMPLED_SPREADS = 2000


@dataclass(frozen=True)
class Impulses:
    share: float = 0.0
    extremes: tuple[int, int] | None = None
    """Black and white, if nearly all impulses lie at or beyond them."""


@once
def _classifying_kernel(bits: int) -> Kernel:
    """Writes the spread of each pixel's neighbours, in 8-bit steps.

    Its totals count the calm pixels, the impulses among them, the impulses at black or white, and
    those at the ends of the full range.
    """
    samples = source("current", 0, (1 << bits) - 1)
    centre = (samples >> (bits - 8)).within(0, 255)
    ring = ranked([centre.at(*place) for place in offsets() if any(place)])
    spread = gap(ring[6], ring[1])
    margin, calm = (parameter(name).rounded(0, 255) for name in ("margin", "calm"))
    black, white = (parameter(name).rounded(0, 255) for name in ("black", "white"))
    outlying = beyond(centre, ring[1], ring[6]) > margin
    # A pixel of a thin line has neighbours like itself, and an impulse has none.
    alone = minimum(*(difference(centre, other) for other in (ring[0], ring[7]))) > margin >> 1
    # The dots of small print have letters close by.
    around = [centre.at(*place) for place in _AROUND]
    crowded = (
        maximum(sub_sat(maximum(*around), ring[6]), sub_sat(ring[1], minimum(*around))) > margin
    )
    before = (q14.q14_source("warped") >> (q14.BITS - 8)).within(0, 255)
    is_new = difference(centre, before) >= parameter("novelty").rounded(0, 255)
    is_calm = ~((spread > calm) | crowded)
    struck = is_calm & outlying & alone & is_new
    extreme = struck & ((centre <= black) | (centre >= white))
    return Kernel(
        spread, totals=[is_calm, struck, extreme, extreme & ((centre == 0) | (centre == 255))]
    )


class ImpulseMeter:
    def __init__(self, current: Port, bits: int, warped: Plane, limits: tuple[int, int]) -> None:
        rows, columns = warped.shape
        spacing = max(rows * columns // _SAMPLED_PIXELS, 1) | 1
        spreads = np.zeros((-(-rows // spacing), columns), np.uint8)
        self._spreads = spreads.ravel()[:: spreads.size // _SAMPLED_SPREADS | 1]
        black, white = (limit >> (bits - 8) for limit in limits)
        self.job = _classifying_kernel(bits).bind(
            [spreads],
            {"current": current, "warped": warped},
            {"black": black, "white": white},
            every=spacing,
        )
        self._limits, self._peak = limits, (1 << bits) - 1
        self._lowest_white = 255 << (bits - 8)
        self.reset()

    def reset(self) -> None:
        self.impulses, self.sigma = Impulses(), 0.0
        self._rates, self._frames = [0.0] * 3, 0

    def classify(self, has_past: bool) -> Job:
        margin = IMPULSES.margin + IMPULSES.margin_sigmas * self.sigma
        calm = IMPULSES.calm + IMPULSES.calm_sigmas * self.sigma
        self.job.set(margin=margin, calm=calm, novelty=margin if has_past else 0)
        self.job.take_totals()
        return self.job

    def measure_spread(self) -> None:
        """A rough sigma that impulses cannot inflate, from the ranks of each pixel's neighbours."""
        spreads = self._spreads.tobytes()
        value, below = 0, spreads.count(0)
        quartile = 0 if below > 0.7 * len(spreads) else (3 * below + len(spreads)) / 4
        while below < quartile:
            value += 1
            below += spreads.count(value)
        self.sigma = value / _SPREAD_PER_SIGMA

    def update(self) -> None:
        self.measure_spread()
        self._frames += 1
        calm, *counts = self.job.take_totals()
        # A stray point or two in a small picture is no reason to start repairing.
        measured = [count / (calm + 1) if counts[0] > 2 else 0.0 for count in counts]
        rate = max(1 / self._frames, 0.7 if measured[0] > 2 * self._rates[0] else 0.3)
        pairs = zip(self._rates, measured, strict=True)
        self._rates = [old + rate * (new - old) for old, new in pairs]
        share, legal, full = self._rates
        extremes = None
        if legal > _NEARLY_ALL * share:
            extremes = (
                (self._peak - self._lowest_white, self._lowest_white)
                if full > _NEARLY_ALL * share
                else self._limits
            )
        self.impulses = Impulses(share, extremes)
