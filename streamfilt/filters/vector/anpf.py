"""The adaptive nonparametric filter, which finds its own bandwidth."""

from collections.abc import Sequence

import numpy as np

from streamfilt.filters.core.common import CENTRE, NEIGHBOURS, passes
from streamfilt.filters.core.params import Integer, Number
from streamfilt.filters.core.registry import register
from streamfilt.filters.core.window import (
    NORM,
    Norm,
    Pixel,
    distances,
    least,
    least_score,
    pairwise,
    squared_distance,
)
from streamfilt.filters.vector.sampling import Sampling
from streamfilt.filters.vector.similarity import FAMILY, without_centre
from streamfilt.frame import FrameFormat, Plane
from streamfilt.simd.lang.lanes import Lanes, where
from streamfilt.simd.lang.maths import total

_TOLERANCE = 0.1


@register(
    "anpf",
    FAMILY,
    "coloured impulses of unknown or changing density",
    [
        Number("distance", 50, "neighbours nearer than this are close", 1, 442),
        Integer("neighbours", 2, "a pixel with fewer close neighbours counts as noisy", 1, 8),
        NORM,
        passes(),
    ],
    memory=None,
)
class Anpf(Sampling):
    """Replace as many pixels as seem noisy, the most outlying first.

    Distances are summed to the centre's eight neighbours only. The neighbour with the least sum
    replaces the centre if the centre's sum exceeds it by more than the bandwidth h. From a sample
    of rows the filter estimates the noisy share, and sets h so that it replaces the same share.
    It keeps h from frame to frame while the two shares stay within a tenth of each other, so that
    detail does not flicker.

    Smolka, "Nonlinear Techniques of Noise Reduction in Digital Color Images", eq. 6.35 and
    section 6.3.2.
    """

    def __init__(
        self, frame_format: FrameFormat, distance: float, neighbours: int, norm: Norm, passes: int
    ) -> None:
        self._level = frame_format.level

        def examine(centre: Pixel) -> list[Lanes]:
            squared = pairwise(centre.as_float(), squared_distance)
            near = (squared(CENTRE, k) < (distance * self._level) ** 2 for k in NEIGHBOURS)
            noisy = total(where(mask, 1.0, 0.0) for mask in near) < neighbours
            return [_margin(without_centre(distances(centre, norm))), where(noisy, 1.0, 0.0)]

        def repair(centre: Pixel, h: Lanes) -> Pixel:
            sums = without_centre(distances(centre, norm))
            return least(sums, centre, keep_centre=_margin(sums) <= h)

        super().__init__(frame_format, examine, repair, passes)

    def bandwidth(self, findings: Sequence[Plane], carried: float | None) -> float:
        margins, noisy = findings[0], np.count_nonzero(findings[1])
        if carried is not None:
            replaced = np.count_nonzero(margins > carried)
            if abs(replaced - noisy) <= _TOLERANCE * noisy:
                return carried
        kept = margins.size - noisy
        return float(np.partition(margins, kept - 1, axis=None)[kept - 1]) if kept else 0

    def notes(self) -> list[str]:
        h = self.bandwidths.get((0, 0))
        return [] if h is None else [f"anpf: the last bandwidth was {h / self._level:.0f}"]


def _margin(sums: Sequence[Lanes]) -> Lanes:
    """By how much the centre loses to the best neighbour, or 0."""
    return (sums[CENTRE] - least_score(sums)).as_float()
