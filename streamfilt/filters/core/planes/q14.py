"""The fixed-point scale that `auto` works in, whatever the frame's bit depth."""

from collections.abc import Sequence
from dataclasses import replace

from streamfilt.filters.core.planes.dither import roundings
from streamfilt.frame import FrameFormat, Plane
from streamfilt.simd.lang.lanes import Lanes, source
from streamfilt.simd.lang.maths import average
from streamfilt.simd.lang.memo import once
from streamfilt.simd.runtime.kernel import Kernel

BITS = 14
"""Sums and differences of two such samples still fit signed 16-bit lanes."""
PEAK = (1 << BITS) - 1
LEVEL = 1 << (BITS - 8)
"""Q14 units to one 8-bit step."""


def q14_source(name: str) -> Lanes:
    return source(name, 0, PEAK)


def to_q14(samples: Lanes, bits: int) -> Lanes:
    return samples << (BITS - bits) if bits <= BITS else samples >> (bits - BITS)


def to_bytes(value: Lanes, bits: int) -> Lanes:
    return (value if bits == 8 else average(value >> (bits - 9), 0)).rounded(0, 255)


def to_samples(value: Lanes, bits: int, rounding: Lanes | None = None) -> Lanes:
    """Convert from Q14 to `bits`, with rounding and clipping."""
    if bits < BITS:
        raised = value + (1 << (BITS - bits - 1) if rounding is None else rounding)
        return (raised >> (BITS - bits)).rounded(0, (1 << bits) - 1)
    return (value.rounded(0, PEAK) << (bits - BITS)).within(0, (1 << bits) - 1)


def dithered(cell: Sequence[Lanes], bits: int) -> list[Lanes]:
    """A cell as samples. Below 14 bits it takes the parameter `dither`."""
    points = roundings(max(BITS - bits, 1))
    return [to_samples(value, bits, point) for value, point in zip(cell, points, strict=True)]


def unrounded(picture: FrameFormat, is_unrounded: bool = True) -> FrameFormat:
    """The format of planes that hold a picture's results before they are rounded."""
    return replace(picture, bits=BITS) if is_unrounded else picture


def factor_between(source: Plane, target: Plane) -> int:
    """The factor from the source's samples to the target's, which is 1 unless it is unrounded."""
    return LEVEL if target.itemsize > source.itemsize else 1


@once
def copying_kernels(bits: int, keeps_bytes: bool = False) -> tuple[Kernel, Kernel]:
    """The kernels that copy a `plane` of samples into Q14, and back."""
    samples = source("plane", 0, (1 << bits) - 1)
    if keeps_bytes and bits == 8:
        return (Kernel(samples),) * 2
    entering = Kernel(to_q14(samples, bits).within(0, PEAK))
    return entering, Kernel(to_samples(q14_source("plane"), bits))
