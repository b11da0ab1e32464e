"""Nonparametric filters: the pixel most like the others wins, and the centre has a head start."""

import math
from collections.abc import Callable
from itertools import combinations

from streamfilt.filters.core.common import CENTRE, NEIGHBOURS, passes
from streamfilt.filters.core.params import Choice, Number
from streamfilt.filters.core.stencil import Levels, stencil
from streamfilt.filters.core.window import (
    NORM,
    Norm,
    Pixel,
    distance,
    greatest,
    pairwise,
    summed_over,
)
from streamfilt.filters.vector.ranking import Between
from streamfilt.simd.lang.functions import arctan, log2, power
from streamfilt.simd.lang.lanes import Lanes, maximum, minimum, where
from streamfilt.simd.lang.maths import exp, exp2, square, total

FAMILY = "Nonparametric"

# The paper's psi 1 to 8, of a distance in 8-bit units and h, each with an h that suits it.
KERNELS: dict[str, tuple[Callable[[Lanes, Lanes], Lanes], float]] = {
    "exponential": (lambda x, h: exp(x * (-1 / h)), 150),
    "hyperbolic": (lambda x, h: h / (h + x), 100),
    "power": (lambda x, h: exp2(log2(1 + x) * -h), 0.2),
    "arctangent": (lambda x, h: 1 - arctan(x * (1 / h)) * (2 / math.pi), 100),
    "logistic": (lambda x, h: 2 / (1 + exp(minimum(x * (1 / h), 60))), 100),
    "rational": (lambda x, h: 1 / (1 + power(x, h)), 0.3),
    "linear": (lambda x, h: maximum(1 - x * (1 / h), 0), 200),
    "gaussian": (lambda x, h: exp(square(x) * (-1 / square(h))), 100),
}


def without_centre(between: Between) -> list[Lanes]:
    """For each place, the sum of a measure to the centre's neighbours, and never to the centre."""
    sums = summed_over(between, combinations(NEIGHBOURS, 2))
    sums.insert(CENTRE, total(between(CENTRE, place) for place in NEIGHBOURS))
    return sums


@stencil(
    "similarity",
    FAMILY,
    "coloured impulses on an otherwise clean picture",
    [
        Number("h", 0, "the kernel's parameter; 0 takes a value that suits the kernel", 0, 1000),
        Choice("kernel", "linear", "how likeness falls with distance", tuple(KERNELS)),
        NORM,
        passes(),
    ],
    vector=True,
    check=lambda values: (
        "with kernel=rational, h is an exponent and must be 10 or less"
        if values["kernel"] == "rational" and values["h"] > 10
        else None
    ),
)
def similarity(centre: Pixel, h: Lanes, kernel: str, norm: Norm, levels: Levels) -> Pixel:
    """Output the pixel that is most like the centre's eight neighbours.

    The centre sums eight likenesses and each neighbour only seven, so the centre stays unless it
    is an outlier. For a distance x the kernels, with the h that each takes by itself, are:
    exponential exp(-x/h), 150; hyperbolic 1/(1 + x/h), 100; power (1 + x)^-h, 0.2; arctangent
    1 - atan(x/h) * 2/pi, 100; logistic 2/(1 + exp(x/h)), 100; rational 1/(1 + x^h), 0.3; linear
    max(1 - x/h, 0), 200; gaussian exp(-(x/h)^2), 100.

    Smolka, "Nonlinear Techniques of Noise Reduction in Digital Color Images", eq. 6.25 to 6.28.
    """
    likeness, suitable = KERNELS[kernel]
    h = where(h > 0, maximum(h, 1e-3), float(suitable))
    between = pairwise(
        centre.as_float(), lambda a, b: likeness(distance(a, b, norm) * (1 / levels.step), h)
    )
    return greatest(without_centre(between), centre)
