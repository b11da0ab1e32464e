"""The fast nonparametric filter."""

import math
from collections.abc import Callable

from streamfilt.filters.core.params import Choice, Flag, Number
from streamfilt.filters.core.stencil import Levels, stencil
from streamfilt.filters.core.window import (
    NORM,
    Norm,
    Pixel,
    least,
    offsets,
    pairwise,
    squared_distance,
    window,
    window_sum,
)
from streamfilt.simd.lang.lanes import Lanes, maximum, minimum
from streamfilt.simd.lang.maths import add_sat, average, difference, exp, exp2, sqrt, total
from streamfilt.simd.lang.sorting import ranked

# Each takes a squared distance and 1 / h**2.
KERNELS: dict[str, Callable[[Lanes, Lanes], Lanes]] = {
    "gaussian": lambda squared, scale: exp2(squared * (scale * (-0.5 * math.log2(math.e)))),
    "epanechnikov": lambda squared, scale: maximum(1 - squared * scale, 0),
    "laplacian": lambda squared, scale: exp(-sqrt(squared * scale)),
    "triangle": lambda squared, scale: maximum(1 - sqrt(squared * scale), 0),
}

# For each kernel: 1 - likeness is at most this times distance / h.
_STEEPEST = {"gaussian": 0.452, "epanechnikov": 1, "laplacian": 1, "triangle": 1}


def _may_lose(
    centre: Pixel, h: Lanes, kernel: str, norm: Norm, adaptive: bool, levels: Levels
) -> Lanes | None:
    """A cheap test for the pixels that fnp might replace. Every rounding errs towards those.

    The centre is sure to win with a score of 5, which it has if its mean likeness exceeds 5/8.
    """
    if adaptive:
        return None
    unlike = (h * (1 / _STEEPEST[kernel]) - 0.5).rounded(0, levels.peak)
    losses = []
    for other in (centre.at(*place) for place in offsets() if any(place)):
        *lesser, most = ranked([difference(a, b) for a, b in zip(centre, other, strict=True)])
        for part in lesser if norm != "inf" else ():
            most = add_sat(most, part if norm == 1 else average(part, 0))
        losses.append(minimum(most, unlike))
    while len(losses) > 1:
        losses = [average(*pair) for pair in zip(losses[::2], losses[1::2], strict=True)]
    return losses[0] >= (unlike * 0.374 - 0.5).rounded(0, levels.peak)


@stencil(
    "fnp",
    "Switching",
    "impulses in fine detail",
    [
        Number("h", 55, "the distance at which colours stop being alike", 1, 1000, levels=True),
        Choice("kernel", "gaussian", "how likeness falls with distance", tuple(KERNELS)),
        NORM,
        Flag("adaptive", False, "take h from each window's own deviation"),
        Number("c", 1.3, "with adaptive: the factor from deviation to h", 0.1, 100),
    ],
    vector=True,
    screen=_may_lose,
)
def fnp(centre: Pixel, h: Lanes, kernel: str, norm: Norm, adaptive: bool, c: Lanes) -> Pixel:
    """Output the pixel of the window that is most like those it touches.

    Each pixel of the 3x3 window scores kernel(distance / h), summed over the pixels it touches
    inside the window. The centre touches eight, a side five and a corner three, so the centre
    stays unless it is an outlier. With adaptive=true, h = c * deviation * 9^(-1 / (channels + 4)),
    where the deviation is the window's RMS distance from its mean.

    Smolka, "Nonlinear Techniques of Noise Reduction in Digital Color Images", eq. 6.39 and 6.18.
    """
    floats, likeness = centre.as_float(), KERNELS[kernel]
    if adaptive:
        mean = floats.map(window_sum) * (1 / 9)
        variance = total(squared_distance(other, mean, norm) for other in window(floats)) * (1 / 9)
        scale = 9 ** (2 / (len(centre) + 4)) / (c * c * maximum(variance, 1e-3))
        squared = pairwise(floats, lambda a, b: squared_distance(a, b, norm))
        scores = _scores(lambda j, k: likeness(squared(j, k), scale))
    else:
        scale = 1 / (h * h)
        scores = _scores(
            pairwise(floats, lambda a, b: likeness(squared_distance(a, b, norm), scale))
        )
    # Likeness is at most 1, so no other pixel can score more than 5.
    return least(scores, centre, most=True, in_doubt=scores[4] < 5)


def _scores(between: Callable[[int, int], Lanes]) -> list[Lanes]:
    places = list(enumerate(offsets()))
    return [
        total(between(k, j) for j, (y, x) in places if max(abs(y - dy), abs(x - dx)) == 1)
        for k, (dy, dx) in places
    ]
