"""Anisotropic diffusion: colour flows between neighbours, the less the more they differ."""

import math
from collections.abc import Callable

from streamfilt.filters.core.common import CENTRE, NEIGHBOURS, Constant, blend, passes, weighted_sum
from streamfilt.filters.core.params import Choice, Flag, Number
from streamfilt.filters.core.window import Pixel, offsets, pairwise, squared_distance
from streamfilt.filters.smoothing.iteration import iterated
from streamfilt.simd.lang.functions import power
from streamfilt.simd.lang.lanes import Lanes, maximum
from streamfilt.simd.lang.maths import exp2, sqrt, square

FAMILY = "Diffusion"

# Each takes the gradient's square and 1 / beta**2, and is 1 where the gradient is 0.
CONDUCTIVITIES: dict[str, Callable[[Lanes, Lanes], Lanes]] = {
    "c1": lambda squared, scale: exp2(squared * (scale * (-0.5 * math.log2(math.e)))),
    "c2": lambda squared, scale: 1 / (squared * scale + 1),
    "c3": lambda squared, scale: square(maximum(1 - squared * scale, 0)),
    "c4": lambda squared, scale: 1 / sqrt(maximum(squared * scale, 1)),
}

_STEP = Number("step", 0.1, "the paper's lambda: the share of the flow taken in a pass", 0, 0.125)
# Added to each weight, so that a pixel unlike all its neighbours becomes their mean.
_LEAST_WEIGHT = 1e-6


def _cooling(default: float) -> Number:
    return Number("cooling", default, "the factor on beta from pass to pass", 0.1, 1)


def _scale(beta: Lanes, cooling: Lanes, pass_number: Lanes) -> Lanes:
    return 1 / square(maximum(beta * power(cooling, pass_number), 1e-3))


def _conductances(pixel: Pixel, conductivity: Callable[[Lanes], Lanes]) -> list[Lanes]:
    between = pairwise(pixel, lambda a, b: conductivity(squared_distance(a, b)))
    return [between(CENTRE, place) for place in NEIGHBOURS]


def _neighbours(pixel: Pixel) -> list[Pixel]:
    return [pixel.at(*place) for place in offsets() if place != (0, 0)]


def _flow(pixel: Pixel, conductances: list[Lanes]) -> Pixel:
    gradients = (other - pixel for other in _neighbours(pixel))
    return Pixel(weighted_sum(conductances, channel) for channel in zip(*gradients, strict=True))


@iterated(
    "diffusion",
    FAMILY,
    "grain, keeping edges sharp; with centre=false, impulses too",
    [
        Number("beta", 12, "the difference in colour at which the flow falls off", 0.1, 1000),
        passes(3),
        Choice("conductivity", "c2", "how it falls off", tuple(CONDUCTIVITIES)),
        _STEP,
        Flag("centre", True, "false outputs the neighbours' weighted mean, and ignores step"),
        Constant("bias", 0, "the pull back towards the input", 0, 2),
        _cooling(1),
    ],
)
def diffusion(
    pixel: Pixel,
    beta: Lanes,
    conductivity: str,
    step: Lanes,
    centre: bool,
    bias: float,
    cooling: Lanes,
    original: Pixel,
    pass_number: Lanes,
) -> Pixel:
    """Move each pixel towards those of its eight neighbours that resemble it, pass after pass.

    A pass adds step * (sum(c * (neighbour - pixel)) + bias * (input - pixel)). With u the
    neighbour's distance over beta, the conductivity c is c1 = exp(-u^2 / 2) or c2 = 1 / (1 + u^2)
    after Perona and Malik, c3 = max(1 - u^2, 0)^2 after Tukey, or c4 = min(1, 1 / u) after Huber.
    The last two are scaled to start at 1, so that step means the same for all four.

    Smolka, "Nonlinear Techniques of Noise Reduction in Digital Color Images", eq. 4.23, 4.28,
    4.33, 4.35 to 4.37 and 4.52.
    """
    scale = _scale(beta, cooling, pass_number)
    conductances = _conductances(pixel, lambda x: CONDUCTIVITIES[conductivity](x, scale))
    if centre:
        flow = _flow(pixel, conductances)
        return pixel + (flow + (original - pixel) * bias if bias else flow) * step
    weights = [conductance + _LEAST_WEIGHT for conductance in conductances]
    if bias:
        return blend([*weights, bias], [*_neighbours(pixel), original])
    return blend(weights, _neighbours(pixel))


@iterated(
    "fbdiffusion",
    FAMILY,
    "grain on a soft picture: it also sharpens edges",
    [
        Number("beta1", 25, "the beta of the forward, smoothing flow", 0.1, 1000),
        Number("beta2", 35, "the beta of the backward, sharpening flow", 0.1, 1000),
        passes(2),
        Choice("conductivity", "c2", "as in diffusion", ("c1", "c2")),
        _STEP,
        _cooling(0.8),
    ],
    check=lambda values: (
        "beta2 must be at least beta1" if values["beta2"] < values["beta1"] else None
    ),
)
def fbdiffusion(
    pixel: Pixel,
    beta1: Lanes,
    beta2: Lanes,
    conductivity: str,
    step: Lanes,
    cooling: Lanes,
    pass_number: Lanes,
) -> Pixel:
    """Diffuse forward across small differences and backward across large ones.

    The conductivity is 2 * c(beta1) - c(beta2), which turns negative at edges and steepens them.
    Cooling shrinks both betas, so that the picture settles.

    Smolka, "Nonlinear Techniques of Noise Reduction in Digital Color Images", eq. 4.53.
    """
    c = CONDUCTIVITIES[conductivity]
    forward, backward = (_scale(beta, cooling, pass_number) for beta in (beta1, beta2))
    conductances = _conductances(pixel, lambda x: c(x, forward) * 2 - c(x, backward))
    return pixel + _flow(pixel, conductances) * step
