"""Subtracting the offsets, and finding and repairing hot and dead pixels."""

import numpy as np

from streamfilt.filters.core.window import offsets
from streamfilt.simd.lang.lanes import Lanes, maximum, minimum, parameter, source, stage, where
from streamfilt.simd.lang.maths import add_sat, average, beyond, gap, sub_sat
from streamfilt.simd.lang.memo import once
from streamfilt.simd.runtime.kernel import Kernel

# A pixel's suspicion rises by _SEEN each time it stands out, and falls by 1 when it fits in.
# So it is repaired from the second time on, and a fault that has gone is forgotten in a second.
_SEEN, _SURE, _MOST = 4, 8, 32
_RING = [place for place in offsets() if any(place)]


def offset_type(bits: int) -> type[np.signedinteger]:
    return np.int8 if bits == 8 else np.int16


def largest_offset(bits: int) -> int:
    return 1 << bits - 2


def offset_source(name: str, bits: int) -> Lanes:
    return source(name, -largest_offset(bits), largest_offset(bits))


def _without_offsets(bits: int) -> Lanes:
    peak = (1 << bits) - 1
    sample = source("source", 0, peak)
    # A bar or a caption was drawn after the sensor, and burnt-out parts have lost its pattern.
    run = [sample.at(0, dx) for dx in (-4, -2, -1, 0, 1, 2, 4)]
    is_flat = stage(gap(maximum(*run), minimum(*run))) == 0
    offset = where(is_flat, 0, offset_source("columns", bits) + offset_source("pixels", bits))
    return stage((sample - offset - offset_source("rows", bits)).rounded(0, peak))


@once
def correcting_kernel(bits: int) -> Kernel:
    """The corrected plane, and each pixel's suspicion, which only `seeks_faults` lets rise."""
    sample, margin = _without_offsets(bits), parameter("margin").rounded(0, (1 << bits) - 1)
    near = [sample.at(dy, dx) for dy, dx in _RING]
    # The dots of small print have letters close by.
    far = [sample.at(2 * dy, 2 * dx) for dy, dx in _RING] + [sample.at(0, dx) for dx in (-3, 3)]
    low, high = minimum(*near), maximum(*near)
    lowest, highest = minimum(low, *far), maximum(high, *far)
    spread = gap(high, low)
    detail = add_sat(spread, average(spread, 0))
    stands_out = beyond(sample, lowest, highest) > add_sat(margin, detail)
    old, seeks_faults = source("suspicion", 0, _MOST), parameter("seeks_faults").rounded(0, 1)
    fading = where(beyond(sample, low, high) == 0, sub_sat(old, 1), old)
    rise = (seeks_faults * _SEEN).within(0, _SEEN)
    new = where(stands_out, minimum(add_sat(old, rise), _MOST), fading)
    guess = average(*(average(sample.at(*p), sample.at(-p[0], -p[1])) for p in ((0, 1), (1, 0))))
    is_faulty = (new >= _SURE) & (beyond(sample, low, high) > 0)
    return Kernel(where(is_faulty, guess, sample), new)


def count_faulty(suspicion: np.ndarray) -> int:
    return int(np.count_nonzero(suspicion >= _SURE))
