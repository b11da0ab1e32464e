"""The one ranking behind the vector filters: summed distances, summed angles, or both.

As in the papers, R is a pixel's summed distance to its window, and A is its summed angle.
"""

from collections.abc import Callable, Sequence

from streamfilt.filters.core.common import CENTRE, NEIGHBOURS, Constant, weighted_sum
from streamfilt.filters.core.params import Choice, Number
from streamfilt.filters.core.window import (
    Norm,
    Pixel,
    distance,
    distances,
    least,
    pairwise,
    squared_distance,
    summed,
    window,
    window_sum,
)
from streamfilt.simd.lang.functions import angle_of_chord, float_bits, power
from streamfilt.simd.lang.lanes import Lanes, stage, where
from streamfilt.simd.lang.maths import sqrt, square, total
from streamfilt.simd.lang.sorting import ranked, ranked_window

Between = Callable[[int, int], Lanes]
"""A measure between two places of the window."""

KAPPA = Constant("kappa", 0.5, "the angles' share: 0 ranks by distance alone, 1 by angle", 0, 1)
THETA = Number("theta", 4, "how far out a pixel must lie to be replaced; 0 replaces all", 0, 100)
VARIANT = Choice(
    "variant",
    "median",
    "what the spread is measured from; deviation ignores theta",
    ("median", "mean", "deviation"),
)

# Rounding leaves unit vectors of one direction up to this far apart, squared. Taking it off makes
# greys tie exactly, so that the tie rule and not the rounding decides among them.
_CHORD_ERROR = 1e-13


def squared_length(pixel: Pixel) -> Lanes:
    return total(square(channel.as_float()) for channel in pixel)


def direction(pixel: Pixel) -> Pixel:
    """A unit vector. Black has none, and gets a point that is far from all of them."""
    squared = squared_length(pixel)
    unit = pixel * (1 / sqrt(squared))
    return unit.map(lambda channel: where(squared > 0, channel, -1.0))


def angle(first: Pixel, second: Pixel) -> Lanes:
    """The angle between two directions. Black is at a right angle to every other colour."""
    return angle_of_chord((squared_distance(first, second) - _CHORD_ERROR).clip(0.0, 2.0))


def directions(pixel: Pixel) -> Pixel:
    return direction(pixel.as_float()).map(stage)


def angles(pixel: Pixel) -> Between:
    return pairwise(directions(pixel), angle)


def combined(by_angle: Lanes, by_distance: Lanes, kappa: float) -> Lanes:
    """angle^kappa * distance^(1 - kappa). A side that is not needed is never compiled."""
    if kappa in (0, 1):
        return by_angle if kappa else by_distance
    if kappa == 0.5:
        return sqrt(by_angle * by_distance)
    return power(by_angle, kappa) * power(by_distance, 1 - kappa)


def scores(
    pixel: Pixel, kappa: float, norm: Norm, weights: Sequence[Lanes] | None = None
) -> list[Lanes]:
    """The papers' D for each place: R when kappa is 0, and A when it is 1."""
    sums = [
        summed(between) if weights is None else _weighted_sums(between, weights)
        for between in (angles(pixel), distances(pixel, norm))
    ]
    return [combined(a, r, kappa) for a, r in zip(*sums, strict=True)]


def _weighted_sums(between: Between, weights: Sequence[Lanes]) -> list[Lanes]:
    others = [[j for j in range(9) if j != k] for k in range(9)]
    return [
        weighted_sum([weights[j] for j in places], [between(k, j) for j in places])
        for k, places in enumerate(others)
    ]


def vector_median(pixel: Pixel, norm: Norm) -> Pixel:
    if len(pixel) == 1:
        return marginal_median(pixel)
    return least(summed(distances(pixel, norm)), pixel)


def marginal_median(pixel: Pixel) -> Pixel:
    return pixel.map(lambda channel: stage(ranked_window(channel, 3)[4]))


def window_mean(pixel: Pixel) -> Pixel:
    return pixel.map(lambda channel: window_sum(channel).as_float()) * (1 / 9)


def spread_around(point: Pixel, pixel: Pixel, norm: Norm) -> Lanes:
    """The R of a point that need not be one of the window's pixels."""
    return total(distance(point, other, norm) for other in window(pixel.as_float()))


def lowest(scores: Sequence[Lanes], count: int) -> list[Lanes]:
    """For each place, whether its score is among the `count` least. The centre wins ties."""
    # A place's turn in a tie goes into the lowest four bits, which makes all the keys differ.
    coarse = [float_bits(score) >> 4 if score.kind == "float" else score for score in scores]
    keys = [(key << 4) + (CENTRE, *NEIGHBOURS).index(place) for place, key in enumerate(coarse)]
    last = ranked(keys)[count - 1]
    return [key <= last for key in keys]


def mean_of(chosen: Sequence[Lanes], count: int, pixel: Pixel) -> Pixel:
    """The mean of the `count` chosen pixels of the window."""
    bits = chosen[0].args[0].bits  # a mask selects fastest in the lanes that it was made in
    wide = pixel.map(lambda channel: channel.widened(bits))
    sums = (
        total(where(mask, x, 0) for mask, x in zip(chosen, channel, strict=True))
        for channel in zip(*window(wide), strict=True)
    )
    return Pixel(stage(channel) for channel in sums) / count
