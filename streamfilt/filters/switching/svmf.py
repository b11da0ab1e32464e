"""The sigma vector median filter."""

from streamfilt.filters.core.stencil import stencil
from streamfilt.filters.core.window import (
    NORM,
    Norm,
    Pixel,
    choose,
    distance,
    distances,
    least,
    least_score,
    offsets,
    squared_distance,
    summed,
    window,
    window_sum,
)
from streamfilt.filters.vector.ranking import THETA, VARIANT
from streamfilt.simd.lang.lanes import Lanes, stage
from streamfilt.simd.lang.maths import gap, staged_total, total
from streamfilt.simd.lang.sorting import ranked_window


@stencil(
    "svmf", "Switching", "coloured sparkles and other impulses", [THETA, VARIANT, NORM], vector=True
)
def svmf(centre: Pixel, theta: Lanes, variant: str, norm: Norm) -> Pixel:
    """Replace a pixel that lies outside its neighbours' spread with their vector median.

    R is a pixel's summed distance to its 3x3 window, and the vector median has the least R.
    The centre is replaced when R >= R_least * (8 + theta) / 8; with variant=mean, when
    R >= R_mean * (9 + theta) / 9; with variant=deviation, when its distance from the window's
    mean is at least the window's RMS distance from it.

    Smolka, "Nonlinear Techniques of Noise Reduction in Digital Color Images", eq. 7.25 and 7.27;
    Lukac, Smolka, Plataniotis and Venetsanopoulos, "Generalized Adaptive Vector Sigma Filters".
    """
    if len(centre) == 1:
        # In one channel the vector median is the plain median, and its R follows from the ranks.
        ranks = ranked_window(centre.channels[0], 3)
        others = [centre.at(*place) for place in offsets() if place != (0, 0)]
        centre_sum = staged_total([distance(centre, other) for other in others])
        lowest = staged_total([gap(ranks[8 - k], ranks[k]) for k in range(4)])
        damaged = _is_damaged(centre, centre_sum, lowest, theta, variant, 1)
        return choose(damaged, Pixel([stage(ranks[4])]), centre)
    # Distances in 16-bit lanes would be cheaper, but at near ties they pick another pixel.
    sums = summed(distances(centre, norm))
    damaged = _is_damaged(centre, sums[4], least_score(sums), theta, variant, norm)
    return least(sums, centre, keep_centre=~damaged)


def _is_damaged(
    centre: Pixel, centre_sum: Lanes, lowest: Lanes, theta: Lanes, variant: str, norm: Norm
) -> Lanes:
    if variant == "median":
        return centre_sum.as_float() * 8 >= lowest * (8 + theta)
    # Nine times every pixel is compared with the window's sum, so that the mean stays whole.
    middle, ninefold = centre.map(window_sum), (centre * 9).map(stage)
    if variant == "mean":
        spread = total(distance(other, middle, norm) for other in window(ninefold))
        return centre_sum.as_float() * 81 >= spread * (9 + theta)
    squares = [squared_distance(other, middle, norm) for other in window(ninefold)]
    return squares[4] * 9 >= total(squares)
