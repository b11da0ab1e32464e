"""Undoing a repair that the next frame proves wrong.

With only the past to go by, a point that has just appeared looks like an impulse.
"""

from streamfilt.filters.auto.impulses.detection import Impulses
from streamfilt.filters.auto.impulses.repair import DENSE_EXTREMES
from streamfilt.filters.core.planes import q14
from streamfilt.simd.lang.lanes import Lanes, maximum, parameter, source, stage, where
from streamfilt.simd.lang.maths import difference, sub_sat
from streamfilt.simd.lang.memo import once
from streamfilt.simd.runtime.kernel import Kernel

_AROUND = ((-4, 0), (0, 4), (4, 0), (0, -4))
"""These neighbours lie beyond the largest impulse."""


def can_confirm(impulses: Impulses) -> bool:
    """Dense salt and pepper strikes some samples three frames running, as a real point would."""
    return not (impulses.extremes and impulses.share > DENSE_EXTREMES)


@once
def confirming_kernel(bits: int) -> Kernel:
    """The forward estimate, with the source's sample where the smoothed next frame has it too."""
    sample = q14.to_q14(source("source", 0, (1 << bits) - 1), bits).within(0, q14.PEAK)
    estimate = q14.q14_source("estimate")

    def misfit(future: Lanes) -> Lanes:
        # Where the motion was lost, an impulse would often match the next frame by chance.
        change = stage(difference(estimate, future))
        return maximum(difference(sample, future), *(change.at(*place) for place in _AROUND))

    # On a flat background, the search picks vectors that avoid a point which the estimate lacks. So
    # the unwarped next frame counts too, but it must fit four times as well.
    warped, unwarped = (misfit(q14.q14_source(name)) for name in ("warped", "unwarped"))
    removed = sub_sat(difference(sample, estimate) >> 1, parameter("floor").rounded(0, q14.PEAK))
    is_real = (removed > warped) | (removed >> 2 > unwarped)
    return Kernel(where(is_real, sample, estimate).within(0, q14.PEAK))
