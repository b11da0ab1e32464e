"""Logarithms, powers and angles of lanes, each good to about one part in a million."""

from streamfilt.simd.lang.lanes import Lanes, Value, constant, where
from streamfilt.simd.lang.maths import ROUNDER, exp2, polynomial, sqrt

# Fit of log2(1 + x) / x for 1 + x from sqrt(1/2) to sqrt(2).
_LOG2 = (
    1.44269496,
    -0.721352759,
    0.480924039,
    -0.360241986,
    0.287075611,
    -0.248821806,
    0.234209851,
    -0.146203534,
)
# Fit of angle / chord in the chord's square, up to a right angle.
_ARC = (
    1,
    0.0416635607,
    0.00471589658,
    0.000612104399,
    0.000233725107,
    -5.2157084e-05,
    2.44138257e-05,
)
_ROOT_OF_HALF_BITS = 0x3F3504F3


def float_bits(value: Lanes) -> Lanes:
    """The bits of a float from 0 up, as a whole number. They rise as the float does."""
    return Lanes("bits", (value.as_float(),), (), "int", 0, 2**31 - 1)


def log2(value: Lanes) -> Lanes:
    """The value must be above 0."""
    exponent = (float_bits(value) - _ROOT_OF_HALF_BITS) >> 23
    # raise_exponent takes its power as the low bits of a float, where adding ROUNDER puts it.
    lowering = Lanes("exact_add", (-exponent.as_float(), constant(ROUNDER)))
    x = Lanes("raise_exponent", (value.as_float(), lowering)) - 1
    return x * polynomial(x, _LOG2) + exponent


def power(base: Lanes, exponent: Value) -> Lanes:
    """The base must not be negative. A base of 0 gives 0."""
    return where(base > 0, exp2(log2(base) * exponent), 0.0)


def angle_of_chord(squared_chord: Lanes) -> Lanes:
    """The angle between two unit vectors, up to a right angle, from their squared distance.

    The arccosine of their dot product is the same angle, but loses small ones to rounding.
    """
    return sqrt(squared_chord) * polynomial(squared_chord, _ARC)


def arctan(value: Lanes) -> Lanes:
    """The value must not be negative."""
    secant = sqrt(1 + value * value)
    return angle_of_chord(2 * value * value / (secant * (1 + secant)))
