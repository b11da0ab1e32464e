"""Digital paths: a pixel counts by how little the colour changes along the ways to it."""

import itertools
import math
from functools import reduce
from operator import mul

from streamfilt.filters.core.common import blend, passes
from streamfilt.filters.core.params import Integer, Number
from streamfilt.filters.core.window import Pixel, distance, offsets, pairwise, window
from streamfilt.filters.smoothing.iteration import iterated
from streamfilt.simd.lang.functions import power
from streamfilt.simd.lang.lanes import Lanes, maximum
from streamfilt.simd.lang.maths import exp2

FAMILY = "Digital paths"
_SUITS = "strong grain and impulses together"

_PARAMS = (
    Number("beta", 20, "how fast a path's weight falls; lower smooths more", 0, 1000),
    passes(),
    Number("growth", 1.25, "the factor on beta from pass to pass", 1, 2),
    Integer("length", 2, "the steps in a path", 1, 3),
)
# No step weighs less than this power of two, so that a path's weight stays a normal float.
_LEAST_POWER = -36.0

Path = tuple[int, ...]
"""Places of the window by their raster numbers, from the centre on."""


def _paths(length: int, size: int) -> list[Path]:
    """Every path from the centre that stays in the window and visits no place twice."""
    places = offsets(size)
    paths: list[Path] = [(len(places) // 2,)]
    for _ in range(length):
        paths = [
            (*path, k)
            for path in paths
            for k, place in enumerate(places)
            if k not in path and math.dist(place, places[path[-1]]) < 2
        ]
    return paths


def _average(pixel: Pixel, beta: Lanes, length: int, size: int, credited: int) -> Pixel:
    """Each path's weight goes to the pixel at its `credited` place."""
    rate = beta * (-math.log2(math.e) / 255)
    step = pairwise(pixel, lambda a, b: exp2(maximum(distance(a, b) * rate, _LEAST_POWER)), size)
    weights: dict[int, Lanes] = {}
    for path in _paths(length, size):
        weight = reduce(mul, (step(*ends) for ends in itertools.pairwise(path)))
        place = path[credited]
        weights[place] = weights[place] + weight if place in weights else weight
    pixels = window(pixel, size)
    return blend(list(weights.values()), [pixels[place] for place in weights])


@iterated("dpaf", FAMILY, _SUITS, _PARAMS)
def dpaf(pixel: Pixel, beta: Lanes, growth: Lanes, length: int, pass_number: Lanes) -> Pixel:
    """Average the eight neighbours, each weighted by the paths that start through it.

    A path leaves the centre, steps between touching pixels and visits none twice. It weighs
    exp(-beta * cost), where the cost sums the colour distances of its steps on a scale of 0 to 1.
    The centre itself has no weight, so impulses vanish.

    Smolka, "Nonlinear Techniques of Noise Reduction in Digital Color Images", eq. 5.13.
    """
    return _average(pixel, beta * power(growth, pass_number), length, 2 * length + 1, credited=1)


@iterated("dpal", FAMILY, _SUITS, _PARAMS)
def dpal(pixel: Pixel, beta: Lanes, growth: Lanes, length: int, pass_number: Lanes) -> Pixel:
    """Average the pixels at which paths end, each weighted by the paths to it.

    The paths are dpaf's. At length 2 they reach across 5x5 pixels, so this smooths more.

    Smolka, "Nonlinear Techniques of Noise Reduction in Digital Color Images", eq. 5.16.
    """
    return _average(pixel, beta * power(growth, pass_number), length, 2 * length + 1, credited=-1)


@iterated("fdpa", FAMILY, _SUITS, _PARAMS)
def fdpa(pixel: Pixel, beta: Lanes, growth: Lanes, length: int, pass_number: Lanes) -> Pixel:
    """Run dpal on the paths that stay inside the 3x3 window: the fast digital paths filter.

    For grain as strong as the paper's, a deviation of 30, use beta=5:passes=4.

    Smolka, "Nonlinear Techniques of Noise Reduction in Digital Color Images", section 5.2.2.
    """
    return _average(pixel, beta * power(growth, pass_number), length, 3, credited=-1)
