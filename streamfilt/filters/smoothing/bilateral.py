"""The bilateral filter, its robust forms, and their extension across channels."""

import math
from operator import mul

from streamfilt.filters.core.common import SIZE, blend, passes, weighted_sum
from streamfilt.filters.core.params import Choice, Number
from streamfilt.filters.core.stencil import Levels, stencil
from streamfilt.filters.core.window import NORM, Norm, Pixel, distance, offsets, pairwise, window
from streamfilt.filters.vector.ranking import marginal_median, vector_median
from streamfilt.simd.lang.lanes import Lanes, constant, maximum, minimum, stage
from streamfilt.simd.lang.maths import exp, exp2, square, total

FAMILY = "Bilateral"

_ALPHA = Number("alpha", 0.035, "how fast a weight falls with the difference in colour", 0, 0.25)
_SIGMA = Number("sigma", 1.5, "the width of the spatial weight, in pixels", 0.5, 100)
_NORM = Choice("norm", 2, "the distance by which the Frechet median is found", NORM.choices)
_LOG2_E = math.log2(math.e)
# With alpha's upper limit, this floor on the other factors keeps every product a normal float.
_LEAST_POWER = -25.0


def _reference(default: str) -> Choice:
    meaning = "the colour that the window is compared with; the medians are of 3x3 pixels"
    return Choice("reference", default, meaning, ("centre", "median", "frechet"))


def _anchor(centre: Pixel, reference: str, norm: Norm) -> Pixel:
    if reference == "centre":
        return centre.as_float()
    median = marginal_median(centre) if reference == "median" else vector_median(centre, norm)
    return median.as_float()


def _nearness(size: int, sigma: Lanes) -> list[Lanes]:
    """The spatial weight of each place."""
    rate = -0.5 * _LOG2_E / square(sigma)
    return [exp2(maximum(rate * (dy * dy + dx * dx), _LEAST_POWER)) for dy, dx in offsets(size)]


def _likeness(anchor: Pixel, pixel: Pixel, size: int, alpha: Lanes, levels: Levels) -> list[Lanes]:
    """exp(-alpha * d) for each pixel of the window, d being its distance from the anchor."""
    rate = alpha * (_LOG2_E / levels.step)
    if len(pixel) == 1:
        # This is the lesser of exp(a) / exp(b) and its inverse: one exp a pixel, not one a pair.
        a, b = (stage(exp2((x - levels.peak / 2) * rate)) for x in (*anchor, *pixel))
        over_a, over_b = stage(1 / a), stage(1 / b)
        return [minimum(a * over_b.at(*p), b.at(*p) * over_a) for p in offsets(size)]

    def weight(first: Pixel, second: Pixel) -> Lanes:
        return exp2(distance(first, second) * -rate)

    if anchor.channels[0].key != pixel.channels[0].key:
        return [weight(anchor, other) for other in window(pixel, size)]
    # From the centre, two pixels weigh each other alike, and each weight serves twice.
    between, middle = pairwise(pixel, weight, size), size * size // 2
    return [constant(1.0) if k == middle else between(k, middle) for k in range(size * size)]


@stencil(
    "bilateral",
    FAMILY,
    "grain; with reference=median or frechet, impulses too",
    [_ALPHA, _SIGMA, SIZE, _reference("centre"), _NORM, passes()],
    vector=True,
)
def bilateral(
    centre: Pixel, alpha: Lanes, sigma: Lanes, size: int, reference: str, norm: Norm, levels: Levels
) -> Pixel:
    """Average the window, with weights that fall with distance and with difference in colour.

    A pixel r away has the weight exp(-r^2 / 2 sigma^2) * exp(-alpha * d), where d is its Euclidean
    distance from a reference colour: the centre, the median of each channel, or the Frechet
    median, which is the vector median. From the centre, an impulse looks like detail and stays.

    Labunets, Komarov, Artemov and Ostheimer, "Many Factor MIMO-Filters", eq. 31 to 40.
    """
    floats = centre.as_float()
    likeness = _likeness(_anchor(centre, reference, norm), floats, size, alpha, levels)
    return blend(list(map(mul, likeness, _nearness(size, sigma))), window(floats, size))


@stencil(
    "mimo",
    FAMILY,
    "grain and impulses together, in pictures with little colour",
    [
        _ALPHA,
        _SIGMA,
        Number("gamma", 2, "how fast a weight falls from one channel to the next", 0, 20),
        Choice("factors", 4, "3 leaves out the factor for the whole colour", (3, 4)),
        _reference("frechet"),
        _NORM,
    ],
    vector=True,
)
def mimo(
    centre: Pixel,
    alpha: Lanes,
    sigma: Lanes,
    gamma: Lanes,
    factors: int,
    reference: str,
    norm: Norm,
    levels: Levels,
) -> Pixel:
    """Make each channel a bilateral average over all the channels of the window.

    Channel b of a pixel enters channel a with four factors: bilateral's two, exp(-gamma * |a - b|),
    and exp(-alpha * e), where e is its difference from channel a of the reference colour. The
    paper's three-factor forms are factors=3 and gamma=0. Mixing channels takes a little
    saturation from pale colours.

    Labunets, Komarov, Artemov and Ostheimer, "Many Factor MIMO-Filters", eq. 41 to 43.
    """
    anchor, floats = _anchor(centre, reference, norm), centre.as_float()
    shared = _nearness(3, sigma)
    if factors == 4:
        whole = _likeness(anchor, floats, 3, alpha, levels)
        shared = [maximum(weight, 2**_LEAST_POWER) for weight in map(mul, whole, shared)]

    def channel(a: int, wanted: Lanes) -> Lanes:
        sums, totals = [], []
        for x in floats:
            likeness = _likeness(Pixel([wanted]), Pixel([x]), 3, alpha, levels)
            weights = list(map(mul, likeness, shared))
            sums.append(weighted_sum(weights, [x.at(*place) for place in offsets()]))
            totals.append(total(weights))
        mixing = [exp(gamma * -abs(a - b)) for b in range(len(floats))]
        return weighted_sum(mixing, sums) / weighted_sum(mixing, totals)

    return Pixel(channel(a, wanted) for a, wanted in enumerate(anchor))
