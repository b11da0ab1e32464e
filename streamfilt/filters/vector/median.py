"""The vector median, and the filters that soften it or hold it back."""

from streamfilt.filters.core.common import CENTRE, NEIGHBOURS, passes
from streamfilt.filters.core.params import Integer, Number
from streamfilt.filters.core.stencil import stencil
from streamfilt.filters.core.window import (
    NORM,
    Norm,
    Pixel,
    choose,
    distances,
    least,
    least_score,
    squared_distance,
    summed,
)
from streamfilt.filters.vector.ranking import (
    lowest,
    mean_of,
    spread_around,
    vector_median,
    window_mean,
)
from streamfilt.simd.lang.lanes import Lanes, stage
from streamfilt.simd.lang.maths import sqrt, square
from streamfilt.simd.lang.sorting import ranked

FAMILY = "Vector median"


@stencil("vmf", FAMILY, "dense coloured impulses", [NORM, passes()], vector=True)
def vmf(centre: Pixel, norm: Norm) -> Pixel:
    """Output the vector median: the pixel with the least summed distance to its window.

    Unlike a median of each channel, it makes no new colours.

    Smolka, "Nonlinear Techniques of Noise Reduction in Digital Color Images", eq. 3.3 to 3.5.
    """
    return vector_median(centre, norm)


@stencil("evmf", FAMILY, "coloured impulses with some grain", [NORM], vector=True)
def evmf(centre: Pixel, norm: Norm) -> Pixel:
    """Output the window's mean if its R is less than the vector median's, else that median.

    This is the extended vector median. In a single channel the median always wins.

    Smolka, "Nonlinear Techniques of Noise Reduction in Digital Color Images", eq. 3.6.
    """
    median, mean = vector_median(centre, norm), window_mean(centre).map(stage)
    if len(centre) == 1:
        return median
    closer = spread_around(mean, centre, norm) < least_score(summed(distances(centre, norm)))
    return choose(closer, mean, median)


@stencil(
    "atvmf",
    FAMILY,
    "grain and coloured impulses together",
    [Integer("alpha", 5, "how many pixels are averaged", 1, 9), NORM],
    vector=True,
)
def atvmf(centre: Pixel, alpha: int, norm: Norm) -> Pixel:
    """Average the alpha pixels with the least R: the alpha-trimmed vector median.

    Smolka, "Nonlinear Techniques of Noise Reduction in Digital Color Images", eq. 3.7.
    """
    return mean_of(lowest(summed(distances(centre, norm)), alpha), alpha, centre)


@stencil(
    "clmmf",
    FAMILY,
    "grain with a few impulses",
    [Number("gamma", 27, "0 gives the mean; large values the vector median", 0, 10_000), NORM],
    vector=True,
)
def clmmf(centre: Pixel, gamma: Lanes, norm: Norm) -> Pixel:
    """Blend the vector median with the mean: the crossing level median-mean filter.

    Every pixel but the vector median has the weight 1 / sqrt(9 * (9 + gamma)), and the vector
    median has the rest.

    Smolka, "Nonlinear Techniques of Noise Reduction in Digital Color Images", eq. 3.8.
    """
    share = sqrt(9 / (9 + gamma))
    return window_mean(centre) * share + vector_median(centre, norm) * (1 - share)


@stencil(
    "cwvmf",
    FAMILY,
    "coloured impulses, with less blur than vmf",
    [Number("weight", 3, "how many times the centre counts; 1 gives vmf", 0, 100), NORM],
    vector=True,
)
def cwvmf(centre: Pixel, weight: Lanes, norm: Norm) -> Pixel:
    """Output the vector median of a window in which the centre counts several times.

    Each pixel's distance to the centre is multiplied by the weight.

    Smolka, "Nonlinear Techniques of Noise Reduction in Digital Color Images", eq. 3.10.
    """
    between = distances(centre, norm)
    sums = [value.as_float() for value in summed(between)]
    for place in NEIGHBOURS:
        sums[place] += between(place, CENTRE) * (weight - 1)
    return least(sums, centre)


@stencil(
    "mcwvmf",
    FAMILY,
    "coloured impulses on an otherwise clean picture",
    [Number("weight", 0.6, "0 changes nothing; 1 gives vmf", 0, 1), NORM],
    vector=True,
)
def mcwvmf(centre: Pixel, weight: Lanes, norm: Norm) -> Pixel:
    """Replace a pixel with the vector median when weight * R exceeds the least R.

    This is the modified centre-weighted vector median.

    Smolka, "Nonlinear Techniques of Noise Reduction in Digital Color Images", eq. 3.13 to 3.15.
    """
    sums = summed(distances(centre, norm))
    return least(sums, centre, keep_centre=sums[CENTRE] * weight <= least_score(sums))


@stencil(
    "tvmf",
    FAMILY,
    "strong impulses on an otherwise clean picture",
    [Number("threshold", 40, "the distance that marks an impulse", 0, 765, levels=True), NORM],
    vector=True,
)
def tvmf(centre: Pixel, threshold: Lanes, norm: Norm) -> Pixel:
    """Replace a pixel that lies more than a threshold from the vector median.

    Smolka, "Nonlinear Techniques of Noise Reduction in Digital Color Images", eq. 3.16.
    """
    median = vector_median(centre, norm).map(stage)
    return choose(squared_distance(median, centre, norm) > square(threshold), median, centre)


@stencil(
    "rcvmf",
    FAMILY,
    "coloured impulses, with no threshold to set",
    [Integer("tau", 7, "1 gives vmf; 9 changes nothing", 1, 9), NORM],
    vector=True,
)
def rcvmf(centre: Pixel, tau: int, norm: Norm) -> Pixel:
    """Replace a pixel with the vector median unless its R is among the tau least.

    This is the rank-conditioned vector median.

    Smolka, "Nonlinear Techniques of Noise Reduction in Digital Color Images", eq. 3.18.
    """
    sums = summed(distances(centre, norm))
    return least(sums, centre, keep_centre=sums[CENTRE] <= ranked(sums)[tau - 1])
