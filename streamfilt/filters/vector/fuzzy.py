"""Averages of the window whose weights come from the vector ranking."""

import math

from streamfilt.filters.core.common import blend, passes
from streamfilt.filters.core.params import Choice, Number
from streamfilt.filters.core.stencil import stencil
from streamfilt.filters.core.window import NORM, Norm, Pixel, distance, distances, summed, window
from streamfilt.filters.vector.ranking import angles, vector_median
from streamfilt.simd.lang.functions import log2
from streamfilt.simd.lang.lanes import Lanes, maximum, minimum, stage
from streamfilt.simd.lang.maths import exp, exp2, square

FAMILY = "Fuzzy and kernel averages"
_LOG2_E = math.log2(math.e)


@stencil(
    "fvdf",
    FAMILY,
    "coloured grain with some impulses",
    [Number("gamma", 2, "0 gives the mean; large values approach bvdf", 0, 100), passes()],
    vector=True,
    needs_rgb=True,
)
def fvdf(centre: Pixel, gamma: Lanes) -> Pixel:
    """Average the window with the weights (1 + exp(A))^-gamma: the fuzzy directional filter.

    Smolka, "Nonlinear Techniques of Noise Reduction in Digital Color Images", eq. 3.26 and 3.28.
    """
    logs = [stage(log2(1 + exp(stage(summed_angle)))) for summed_angle in summed(angles(centre))]
    # Dividing all the weights by the largest keeps them within the range of floats.
    weights = [exp2((minimum(*logs) - log) * gamma) for log in logs]
    return blend(weights, window(centre.as_float()))


@stencil(
    "annf",
    FAMILY,
    "coloured grain and impulses, with nothing to set",
    [passes()],
    vector=True,
    needs_rgb=True,
)
def annf(centre: Pixel) -> Pixel:
    """Average the window with the weights A_greatest - A: the adaptive nearest-neighbour filter.

    Where all A are equal, as in a grey picture, so are the weights.

    Smolka, "Nonlinear Techniques of Noise Reduction in Digital Color Images", eq. 3.30.
    """
    sums = summed(angles(centre))
    weights = [maximum(*sums) - summed_angle + 1e-12 for summed_angle in sums]
    return blend(weights, window(centre.as_float()))


@stencil(
    "anmf",
    FAMILY,
    "grain and impulses together",
    [
        Number("c", 0.4, "the factor from R to the bandwidth", 0.05, 10),
        Choice("kernel", "exponential", "exp(-u) or exp(-u^2 / 2)", ("exponential", "gaussian")),
        Choice("reference", "centre", "median is the two-stage form", ("centre", "median")),
        NORM,
        passes(),
    ],
    vector=True,
)
def anmf(centre: Pixel, c: Lanes, kernel: str, reference: str, norm: Norm) -> Pixel:
    """Average the window with a kernel whose bandwidth is wider for outlying pixels.

    In this adaptive nonparametric filter a pixel at distance d from the centre has the weight
    kernel(d / h) / h^channels, where h = c * R is its own. With reference=median, d is measured
    from the vector median, and the neighbours' vector medians are what is averaged.

    Smolka, "Nonlinear Techniques of Noise Reduction in Digital Color Images", eq. 3.34, 3.35 and
    6.12.
    """
    floats = centre.as_float()
    averaged = floats if reference == "centre" else vector_median(centre, norm).as_float()
    # In powers of two, so that exp2 takes it as it is. Constant factors cancel in the mean.
    scale = (math.sqrt(_LOG2_E / 2) if kernel == "gaussian" else _LOG2_E) / c
    weights = []
    for summed_distance, other in zip(summed(distances(centre, norm)), window(floats), strict=True):
        # R is 0 only in a flat window, and otherwise at least 1.
        inverse = scale / stage(maximum(summed_distance, 1))
        weight = math.prod([inverse] * (len(centre) - 1), start=inverse)
        if other.channels[0].key != averaged.channels[0].key:
            u = distance(averaged, other, norm) * inverse
            weight *= exp2(-square(u) if kernel == "gaussian" else -u)
        weights.append(stage(weight))
    return blend(weights, window(averaged))
