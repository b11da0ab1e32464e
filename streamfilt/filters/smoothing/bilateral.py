"""The bilateral filter, its robust forms, and their extension across channels."""

import math

from streamfilt.filters.common import SIZE, blend, passes
from streamfilt.filters.params import Choice, Number
from streamfilt.filters.stencil import Levels, stencil
from streamfilt.filters.vector.ranking import marginal_median, vector_median
from streamfilt.filters.window import NORM, Norm, Pixel, distance, offsets, pairwise, window
from streamfilt.simd.lanes import Lanes, Value
from streamfilt.simd.maths import exp2, square

FAMILY = "Bilateral"

_ALPHA = Number("alpha", 0.035, "how fast a weight falls with the difference in colour", 0, 1)
_SIGMA = Number("sigma", 1.5, "the width of the spatial weight, in pixels", 0.3, 100)
_NORM = Choice("norm", 2, "the distance by which the Frechet median is found", NORM.choices)
_LOG2_E = math.log2(math.e)


def _reference(default: str) -> Choice:
    meaning = "the colour that the window is compared with; the medians are of 3x3 pixels"
    return Choice("reference", default, meaning, ("centre", "median", "frechet"))


def _anchor(centre: Pixel, reference: str, norm: Norm) -> Pixel:
    if reference == "centre":
        return centre.as_float()
    return (
        marginal_median(centre) if reference == "median" else vector_median(centre, norm)
    ).as_float()


def _spatial(place: tuple[int, int], sigma: Lanes) -> Lanes:
    """The spatial weight's logarithm."""
    return (place[0] ** 2 + place[1] ** 2) * -0.5 * _LOG2_E / square(sigma)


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
    floats, places = centre.as_float(), offsets(size)
    rate = alpha * (-_LOG2_E / levels.step)
    weights: list[Value]
    if reference == "centre":
        # Two pixels weigh each other alike, so half the weights come from the neighbours.
        middle = len(places) // 2

        def weight(k: int) -> Lanes:
            near = _spatial(places[k], sigma)
            return pairwise(floats, lambda a, b: exp2(distance(a, b) * rate + near), size)(
                k, middle
            )

        weights = [1.0 if k == middle else weight(k) for k in range(len(places))]
    else:
        anchor = _anchor(centre, reference, norm)
        weights = [
            exp2(distance(anchor, floats.at(*p)) * rate + _spatial(p, sigma)) for p in places
        ]
    return blend(weights, window(floats, size))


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
    anchor, pixels = _anchor(centre, reference, norm), window(centre.as_float())
    rate = alpha * (-_LOG2_E / levels.step)
    shared = [_spatial(place, sigma) for place in offsets()]
    if factors == 4:
        shared = [log + distance(anchor, x) * rate for log, x in zip(shared, pixels, strict=True)]

    def channel(a: int, wanted: Lanes) -> Lanes:
        terms = [
            (exp2(log + gamma * (-_LOG2_E * abs(a - b)) + abs(wanted - x) * rate), Pixel([x]))
            for log, pixel in zip(shared, pixels, strict=True)
            for b, x in enumerate(pixel)
        ]
        return blend(*zip(*terms, strict=True)).channels[0]

    return Pixel(channel(a, wanted) for a, wanted in enumerate(anchor))
