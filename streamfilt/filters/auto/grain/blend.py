"""The recursive blend with the warped previous estimate.

The change since the last frame is split into three scales, each with a gain of its own. As in a
Kalman filter, each cell's variance is tracked, and a noisy past counts for less. Where a cell
changes by more than the controller expects, the new frame takes over. At low effort there are two
scales, and the variance is left to the controller's memory.

In the backward pass `new` is the forward estimate, `old` the smoothed next frame, and the variance
that of `new`.
"""

from collections.abc import Sequence

from streamfilt.filters.auto.grain.controls import ONE, Controls, limited
from streamfilt.filters.auto.grain.design import LEAST_FRESH
from streamfilt.filters.core.effort import PlaneEffort, is_lean
from streamfilt.filters.core.planes import q14
from streamfilt.filters.core.planes.cells import cell_mean, smoothed
from streamfilt.simd.lang.lanes import Lanes, minimum, stage
from streamfilt.simd.lang.maths import high_product, mul_q15, sub_sat

_Q11 = 2047


def _unbiased_mean(a: Lanes, b: Lanes, c: Lanes, d: Lanes) -> Lanes:
    """Rounds down, then up. A bias would add up from frame to frame."""
    return (((a + b) >> 1) + ((c + d) >> 1) + 1) >> 1


def _unbiased_smoothing(value: Lanes) -> Lanes:
    row = stage((((value.at(0, -1) + value.at(0, 1)) >> 1) + value + 1) >> 1)
    return (((row.at(-1, 0) + row.at(1, 0) + 1) >> 1) + row) >> 1


def _rise(change: Lanes, threshold: Lanes, slope: Lanes) -> Lanes:
    """The rise of the new frame's share, in Q11. It stops growing 32 steps above the threshold."""
    return high_product(minimum(sub_sat(change, threshold), _Q11) << 5, slope)


def blended(
    new: Sequence[Lanes],
    old: Sequence[Lanes],
    variance: Lanes,
    controls: Controls,
    effort: PlaneEffort,
) -> tuple[list[Lanes], Lanes]:
    """A cell of the new estimate, and its variance."""
    changes = [a - b for a, b in zip(new, old, strict=True)]
    cell_change = stage(_unbiased_mean(*changes))
    size = smoothed(cell_mean([abs(change) for change in changes]))
    rise = _rise(size, controls["area_threshold"] >> 3, controls["area_slope"])
    rise += _rise(abs(cell_change), controls["point_threshold"] >> 2, controls["point_slope"])
    rise = minimum(rise, _Q11) << 4
    room = mul_q15(ONE - mul_q15(controls["kalman"], variance), round(ONE * (1 - LEAST_FRESH)))

    def kept(scale: str, rise: Lanes) -> Lanes:
        # Smoothing the shares keeps the edges of blocks from showing.
        return mul_q15(mul_q15(room, ONE - rise), ONE - smoothed(controls[f"fresh_{scale}"]))

    kept_fine, kept_middle = kept("fine", rise), kept("middle", rise)
    common = mul_q15(cell_change, kept_middle - kept_fine)
    if effort != "fast":
        kept_coarse = kept("coarse", mul_q15(rise, controls["coarse_response"]))
        common += mul_q15(_unbiased_smoothing(cell_change), kept_coarse - kept_middle)
        common = common.clip(-q14.PEAK, q14.PEAK)
    estimate = [
        (sample - limited(mul_q15(change, kept_fine) + common)).rounded(0, q14.PEAK)
        for sample, change in zip(new, changes, strict=True)
    ]
    if is_lean(effort):
        return estimate, variance
    past = cell_mean([kept_fine, kept_middle])
    if effort == "best":
        # The next frame holds part of this one's noise, so not all of it can go.
        left = mul_q15(variance, ONE - mul_q15(past, ONE * 3 // 4))
    else:
        left = mul_q15(mul_q15(past, past), variance) + mul_q15(ONE - past, ONE - past)
    return estimate, left.within(0, ONE)
