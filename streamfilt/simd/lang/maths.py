"""Functions of lanes. None calls the C library, so all of them vectorise on every CPU."""

import math
from collections.abc import Iterable, Sequence

from streamfilt.simd.lang.lanes import (
    Lanes,
    Value,
    alike,
    bits_for,
    common_bits,
    constant,
    maximum,
    minimum,
    stage,
)

# The minimax fit of 2**x on [-0.5, 0.5] that is exact at 0.
_EXP2 = (1.0, 0.693124187, 0.240240986, 0.0559064813, 0.00958287326)
# Adding this leaves a float's nearest whole number in its lowest bits.
ROUNDER = 1.5 * 2**23


def total(values: Iterable[Value]) -> Lanes:
    """A sum in pairs: shorter dependency chains than `sum`, and a typed result."""
    terms = [constant(value) for value in values]
    if len(terms) <= 1:
        return terms[0] + 0 if terms else constant(0)
    half = len(terms) // 2
    return total(terms[:half]) + total(terms[half:])


def staged_total(values: Sequence[Lanes]) -> Lanes:
    """A sum whose terms are made in a stage of their own, in lanes as narrow as they are."""
    if len(values) < 4 or any(value.bits > 8 or value.low < 0 for value in values):
        return total(map(stage, values))
    # Bytes add up without widening: averages give the sum to within 12, and the sum modulo 256
    # settles the rest.
    count = 8 if len(values) >= 8 else 4
    rough = wrapped = list(values[:count])
    while len(rough) > 1:
        rough = [average(*pair) for pair in zip(rough[::2], rough[1::2], strict=True)]
        pairs = zip(wrapped[::2], wrapped[1::2], strict=True)
        wrapped = [Lanes("add", pair, (), "int", 0, 255) for pair in pairs]
    above = stage(rough[0]) * count
    surplus = Lanes("sub", (above, stage(wrapped[0])), (), "int", 0, 65535) & 255
    first = gap(above, surplus)
    return first + staged_total(values[count:]) if values[count:] else first


def mean(values: Sequence[Lanes]) -> Lanes:
    """The mean of whole numbers from 0 up, rounded to nearest with halves going up."""
    if len(values) == 2:
        return average(*values)
    return (total(values) + len(values) // 2) // len(values)


def average(first: Value, second: Value) -> Lanes:
    """`(first + second + 1) >> 1` for whole numbers from 0 up, without widening the lanes."""
    a, b = _unsigned(first, second)
    low, high = (a.low + b.low + 1) >> 1, (a.high + b.high + 1) >> 1
    return Lanes("average", (a, b), (), "int", low, high, max(a.bits, b.bits))


def averaged(values: Sequence[Lanes]) -> Lanes:
    """The mean of 2, 4, 8... values, by `average`. If there are three, the last counts double."""
    half = (len(values) + 1) // 2
    return average(averaged(values[:half]), averaged(values[half:])) if values[1:] else values[0]


def sub_sat(first: Value, second: Value) -> Lanes:
    """`max(first - second, 0)` for whole numbers from 0 up, without widening the lanes."""
    a, b = _unsigned(first, second)
    return Lanes("sub_sat", (a, b), (), "int", 0, max(a.high - b.low, 0), max(a.bits, b.bits))


def beyond(sample: Lanes, low: Lanes, high: Lanes) -> Lanes:
    """How far a whole number from 0 up lies outside an interval, without widening the lanes."""
    return sub_sat(low, sample) | sub_sat(sample, high)


def add_sat(first: Value, second: Value) -> Lanes:
    """`first + second` for whole numbers from 0 up, stopping at the top of their lanes."""
    a, b = _unsigned(first, second)
    bits = max(a.bits, b.bits)
    return Lanes("add_sat", (a, b), (), "int", 0, min(a.high + b.high, (1 << bits) - 1), bits)


def difference(first: Value, second: Value) -> Lanes:
    """`abs(first - second)`, without widening the lanes."""
    a, b = alike(first, second)
    signed = a - b
    if a.kind == "float" or signed.bits == common_bits(a, b):
        return abs(signed)
    return gap(maximum(a, b), minimum(a, b))


def gap(larger: Lanes, smaller: Lanes) -> Lanes:
    """`larger - smaller` where their order is known, so that no sign bit is needed."""
    high = max(larger.high - smaller.low, 0)
    return Lanes("sub", (larger, smaller), (), "int", 0, high, max(larger.bits, smaller.bits))


def high_product(first: Value, second: Value) -> Lanes:
    """`(first * second) >> 16` in 16-bit lanes: one instruction."""
    a, b = alike(first, second)
    product = (a * b) >> 16
    if common_bits(a, b) > 16:
        raise TypeError("high_product() takes two signed or two unsigned 16-bit numbers")
    return Lanes("high_product", (a, b), (), "int", product.low, product.high, 16)


def mul_q15(value: Value, fraction: Value) -> Lanes:
    """`value * fraction / 32768` rounded, in signed 16-bit lanes: one instruction."""
    a, b = alike(value, fraction)
    product = (a * b + 16384) >> 15
    if any(bits_for(min(x.low, -1), x.high) > 16 for x in (a, b, product)):
        raise TypeError("mul_q15() takes signed 16-bit numbers")
    return Lanes("mul_q15", (a, b), (), "int", product.low, product.high, 16)


def _unsigned(first: Value, second: Value) -> tuple[Lanes, Lanes]:
    a, b = alike(first, second)
    if a.kind != "int" or min(a.low, b.low) < 0:
        raise TypeError("this function takes whole numbers from 0 up")
    return a, b


def square(value: Lanes) -> Lanes:
    return value * value


def sqrt(value: Lanes) -> Lanes:
    return Lanes("sqrt", (value.as_float(),))


def polynomial(x: Lanes, coefficients: Sequence[Value]) -> Lanes:
    """The coefficients run from the constant term up."""
    result = constant(coefficients[-1])
    for coefficient in reversed(coefficients[:-1]):
        result = result * x + coefficient
    return result


def exp2(power: Lanes) -> Lanes:
    """`2**power` for powers up to 127, to 3 parts in a million. It stops at 2**-100, never 0."""
    power = maximum(power.as_float(), -100.0)
    shifted = Lanes("exact_add", (power, constant(ROUNDER)))
    fraction = power - (shifted - ROUNDER)
    return Lanes("raise_exponent", (polynomial(fraction, _EXP2), shifted))


def rough_log2(value: Lanes) -> Lanes:
    """The logarithm of a float above 0: exact at powers of two, and linear between them."""
    bits = Lanes("bits", (value.as_float(),), (), "int", 0, 2**31 - 1)
    return bits.as_float() * 2.0**-23 - 127.0


def exp(power: Lanes) -> Lanes:
    return exp2(power * math.log2(math.e))
