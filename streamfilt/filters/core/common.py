"""Parameters and formulas that several families of the catalogue share."""

from collections.abc import Mapping, Sequence
from typing import Any

from streamfilt.filters.core.params import Choice, Integer, Real
from streamfilt.filters.core.window import Pixel
from streamfilt.simd.lang.lanes import Lanes, Value
from streamfilt.simd.lang.maths import total

CENTRE = 4
NEIGHBOURS = (0, 1, 2, 3, 5, 6, 7, 8)
"""Places of a 3x3 window, by their raster numbers."""

SIZE = Choice("size", 3, "the window's side", (3, 5, 7))


def passes(default: int = 1) -> Integer:
    return Integer("passes", default, "how many times the filter runs", 1, 50)


class Constant(Real):
    """A number that a formula receives as a plain float, so that it may shape the code."""


def check_weights(values: Mapping[str, Any]) -> str | None:
    return None if sum(values["weights"]) >= 0.01 else "the weights must add up to 0.01 or more"


def weighted_sum(weights: Sequence[Value], values: Sequence[Lanes]) -> Lanes:
    """A running sum, in which each product fuses with its addition."""
    first, *rest = (value * weight for weight, value in zip(weights, values, strict=True))
    return sum(rest, first)


def blend(weights: Sequence[Value], pixels: Sequence[Pixel]) -> Pixel:
    """The weighted mean of some pixels."""
    sums = Pixel(weighted_sum(weights, channel) for channel in zip(*pixels, strict=True))
    return sums / total(weights) if len(sums) == 1 else sums * (1 / total(weights))
