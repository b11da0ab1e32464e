"""Filters that rank colours by the angles between them, which brightness does not affect."""

from streamfilt.filters.core.common import CENTRE, passes
from streamfilt.filters.core.params import Choice, Integer
from streamfilt.filters.core.stencil import stencil
from streamfilt.filters.core.window import (
    NORM,
    Norm,
    Pixel,
    choose,
    distance,
    least,
    least_score,
    squared_distance,
    summed,
    window,
)
from streamfilt.filters.vector.ranking import (
    KAPPA,
    THETA,
    VARIANT,
    angle,
    angles,
    combined,
    direction,
    directions,
    lowest,
    mean_of,
    scores,
    spread_around,
    squared_length,
    vector_median,
    window_mean,
)
from streamfilt.simd.lang.lanes import Lanes, stage, where
from streamfilt.simd.lang.maths import sqrt, square, total
from streamfilt.simd.lang.sorting import ranked

FAMILY = "Directional"

_BEYOND_ANY_LENGTH = 1e30


@stencil("bvdf", FAMILY, "impulses of the wrong hue", [passes()], vector=True, needs_rgb=True)
def bvdf(centre: Pixel) -> Pixel:
    """Output the pixel with the least summed angle to its window.

    This basic vector directional filter sees only hue and saturation, so it leaves a grey picture
    as it is. Black counts as being at a right angle to every other colour.

    Smolka, "Nonlinear Techniques of Noise Reduction in Digital Color Images", eq. 3.19.
    """
    return least(summed(angles(centre)), centre)


@stencil(
    "gvdf",
    FAMILY,
    "impulses of the wrong hue or brightness, with some grain",
    [
        Integer("tau", 5, "how many pixels the angles keep", 1, 9),
        Choice("magnitude", "median", "how those become one", ("median", "mean")),
        passes(),
    ],
    vector=True,
    needs_rgb=True,
)
def gvdf(centre: Pixel, tau: int, magnitude: str) -> Pixel:
    """Keep the tau pixels with the least A, then output the one of median length.

    This is the generalised vector directional filter. Its source leaves the second step open;
    magnitude=mean averages the kept pixels instead.

    Smolka, "Nonlinear Techniques of Noise Reduction in Digital Color Images", eq. 3.20.
    """
    kept = lowest(summed(angles(centre)), tau)
    if magnitude == "mean":
        return mean_of(kept, tau, centre)
    squared = Pixel([stage(squared_length(centre.as_float()))])
    lengths = [
        where(k, x, _BEYOND_ANY_LENGTH) for k, (x,) in zip(kept, window(squared), strict=True)
    ]
    middle = ranked(lengths)[(tau - 1) // 2]
    return least([abs(length - middle) for length in lengths], centre)


@stencil(
    "ddf", FAMILY, "dense coloured impulses", [KAPPA, NORM, passes()], vector=True, needs_rgb=True
)
def ddf(centre: Pixel, kappa: float, norm: Norm) -> Pixel:
    """Output the pixel with the least A^kappa * R^(1 - kappa): the directional-distance filter.

    In a grey picture all angles are 0, so it changes nothing there unless kappa is 0.

    Smolka, "Nonlinear Techniques of Noise Reduction in Digital Color Images", eq. 3.21.
    """
    return least(scores(centre, kappa, norm), centre)


@stencil("hdf", FAMILY, "dense coloured impulses", [NORM, passes()], vector=True, needs_rgb=True)
def hdf(centre: Pixel, norm: Norm) -> Pixel:
    """Output bvdf's direction at the vector median's length: the hybrid directional filter.

    Where bvdf gives black, which has no direction, the vector median is the output.

    Smolka, "Nonlinear Techniques of Noise Reduction in Digital Color Images", eq. 3.22.
    """
    return _turned(vector_median(centre, norm).as_float(), bvdf(centre).as_float())


@stencil(
    "ahdf",
    FAMILY,
    "dense coloured impulses with some grain",
    [NORM, passes()],
    vector=True,
    needs_rgb=True,
)
def ahdf(centre: Pixel, norm: Norm) -> Pixel:
    """Output bvdf's direction at the length of the vector median or of the mean.

    Of the two, this adaptive hybrid directional filter takes the one with the lesser R. Where
    bvdf and the vector median agree, that pixel is the output.

    Smolka, "Nonlinear Techniques of Noise Reduction in Digital Color Images", eq. 3.23 and 3.24.
    """
    median, hue = vector_median(centre, norm).as_float(), bvdf(centre).as_float()
    first, second = (_turned(x, hue).map(stage) for x in (median, window_mean(centre)))
    closer = spread_around(first, centre, norm) < spread_around(second, centre, norm)
    return choose(closer | (squared_distance(median, hue) == 0), first, second)


def _turned(pixel: Pixel, towards: Pixel) -> Pixel:
    """The length of one pixel in the direction of another, unless that is black."""
    squared = squared_length(towards)
    return choose(squared > 0, towards * sqrt(squared_length(pixel) / squared), pixel)


@stencil(
    "sbvdf",
    FAMILY,
    "sparse impulses of the wrong hue",
    [THETA, VARIANT],
    vector=True,
    needs_rgb=True,
)
def sbvdf(centre: Pixel, theta: Lanes, variant: str) -> Pixel:
    """Replace a pixel whose direction lies outside its neighbours' spread with bvdf's output.

    This is svmf with A in place of R, and sddf with kappa=1.

    Smolka, "Nonlinear Techniques of Noise Reduction in Digital Color Images", section 7.3;
    Lukac, Smolka, Plataniotis and Venetsanopoulos, "Generalized Adaptive Vector Sigma Filters".
    """
    return sddf(centre, theta, variant, kappa=1, norm=2)


@stencil(
    "sddf",
    FAMILY,
    "coloured sparkles on a colourful picture",
    [THETA, VARIANT, KAPPA, NORM],
    vector=True,
    needs_rgb=True,
)
def sddf(centre: Pixel, theta: Lanes, variant: str, kappa: float, norm: Norm) -> Pixel:
    """Replace a pixel that lies outside its neighbours' spread with ddf's output.

    This is svmf with D = A^kappa * R^(1 - kappa) in place of R. The centre is replaced when
    D >= D_least * (8 + theta) / 8; with variant=mean, when D >= D_mean * (9 + theta) / 9. With
    variant=deviation its angle and distance from the window's mean are combined in the same way,
    and compared with the window's RMS angle and distance.

    Smolka, "Nonlinear Techniques of Noise Reduction in Digital Color Images", eq. 7.20 to 7.27;
    Lukac, Smolka, Plataniotis and Venetsanopoulos, "Generalized Adaptive Vector Sigma Filters",
    eq. 10 to 18.
    """
    sums = scores(centre, kappa, norm)
    if variant == "median":
        return least(sums, centre, keep_centre=sums[CENTRE] * 8 < least_score(sums) * (8 + theta))
    mean = window_mean(centre).map(stage)
    heading = direction(mean).map(stage)
    turns = [angle(heading, other) for other in window(directions(centre))]
    gaps = [distance(mean, other, norm) for other in window(centre.as_float())]
    if variant == "mean":
        centre_score = sums[CENTRE] * 9
        limit = stage(combined(total(turns), total(gaps), kappa)) * (9 + theta)
    else:
        centre_score = stage(combined(square(turns[CENTRE]), square(gaps[CENTRE]), kappa)) * 9
        limit = stage(combined(total(map(square, turns)), total(map(square, gaps)), kappa))
    return least(sums, centre, keep_centre=centre_score < limit)
