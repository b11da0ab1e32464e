"""How a field's missing lines are filled. Training uses the same definitions.

Every formula sees cells of 2x2 samples in Q14. A cell's upper row is the field's own, and its lower
row is missing. A bottom field is turned upside down to make that so.

A missing sample is a weighted sum of taps: samples of its own field, and of other fields as they
stand and as they were moved onto it. For each cell, a small network mixes the weights from a few
trained sets. It goes by edges among the taps, and by clues to how well each other field fits.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

from streamfilt.filters.core.planes import q14
from streamfilt.filters.core.planes.cells import cell_source, pixel_at
from streamfilt.frame import Plane
from streamfilt.simd.codegen.dense import WEIGHT_BITS
from streamfilt.simd.lang.lanes import (
    Lanes,
    constant,
    maximum,
    minimum,
    source,
    stage,
    where_rarely,
)
from streamfilt.simd.lang.maths import average, difference, exp2, mul_q15, rough_log2, total
from streamfilt.simd.runtime.kernel import Kernel

WEIGHTS = Path(__file__).with_name("weights.npz")
UNMOVED = (-2, -1, 0, 1, 2)
"""The fields that are read as they stand, by their distance in time."""
EDGE_UNIT = 4 * q14.LEVEL
"""An edge counts as the logarithm of 1 plus its size in this unit."""
_CLUE_UNIT = q14.LEVEL
_STILL = q14.LEVEL
"""Where no field differs by more from the next of its parity, the fields are woven."""

_ONE, _MOST_HIDDEN = 2048, 24
"""1 as a feature in fixed point, and the value up to which no hidden unit is clipped."""

Tap = tuple[str, int, int]
"""A field, and the rows and columns from the missing sample."""


@dataclass(frozen=True)
class FillDesign:
    name: str
    moved: tuple[int, ...]
    """The fields that are moved onto this one, by their distance in time."""
    reach: int
    """The columns on each side that slanted edges are followed over."""
    edges: int
    hidden: int
    sets: int

    @cached_property
    def taps(self) -> list[Tap]:
        """What a missing sample is made from. The first two lie above and below it."""
        columns = sorted(range(-self.reach, self.reach + 1), key=abs)
        in_field = [(y, x) for x in columns for y in (-1, 1)]
        taps = [("field0", *place) for place in (*in_field, (-3, 0), (3, 0))]
        near = [(-1, 0), (0, 0), (1, 0)] + [(-2, 0), (2, 0), (0, -1), (0, 1)] * (self.reach > 1)
        for time in self.moved:
            taps += [(f"moved{time}", *place) for place in (near if abs(time) == 1 else near[:3])]
        return [*taps, ("field-1", 0, 0), ("field1", 0, 0)]

    @cached_property
    def cell_taps(self) -> list[Tap]:
        """The taps of both missing samples of a cell, counted from the left one."""
        return list(dict.fromkeys((name, y, x + k) for k in (0, 1) for name, y, x in self.taps))

    @property
    def clues(self) -> int:
        return 2 * len(self.moved) + 4


LUMA, COLOUR = FillDesign("luma", (-1, 1), 2, 12, 16, 8), FillDesign("colour", (-1, 1), 1, 4, 8, 4)
SECOND_LUMA = FillDesign("second-luma", (-1, 1, -2, 2), 3, 16, 24, 10)
SECOND_COLOUR = FillDesign("second-colour", (-1, 1), 2, 8, 12, 6)


def _cell(name: str) -> list[Lanes]:
    return cell_source(name, q14.PEAK)


def _change(first: str, second: str, row: int) -> Lanes:
    """The mean absolute difference between two fields, in one row of each cell."""
    pairs = zip(*(_cell(name)[2 * row : 2 * row + 2] for name in (first, second)), strict=True)
    return stage(average(*(difference(*pair) for pair in pairs)))


def _around(change: Lanes, row: int) -> Lanes:
    """A change's mean round the missing samples."""
    line = stage(average(average(change.at(0, -1), change.at(0, 1)), change))
    if row:
        return average(average(line.at(-1, 0), line.at(1, 0)), line)
    near = average(line, line.at(1, 0))
    return average(average(average(line.at(-1, 0), line.at(2, 0)), near), near)


def _unmoved_changes() -> list[tuple[Lanes, int]]:
    pairs = ("field-1", "field1", 1), ("field0", "field-2", 0), ("field0", "field2", 0)
    return [(_change(first, second, row), row) for first, second, row in pairs]


def inputs(design: FillDesign) -> tuple[list[Lanes], list[Lanes]]:
    """The `cell_taps` and the clues."""
    names = dict.fromkeys(name for name, *_ in design.taps)
    # A stage separates a cell's columns once, and not at every tap.
    cells = {name: [stage(sample.within(0, q14.PEAK)) for sample in _cell(name)] for name in names}
    taps = [pixel_at(cells[name], 1 + y, x) for name, y, x in design.cell_taps]
    changes = [*_unmoved_changes(), (_change("moved-1", "moved1", 1), 1)]
    changes += [(_change("field0", f"moved{time}", 0), 0) for time in design.moved]
    means = (stage(_around(*change)) for change in changes)
    clues = [rough_log2(mean * (1 / _CLUE_UNIT) + 0.5) * 0.5 for mean in means]
    # A moved field tells more if its own lines land on the missing ones.
    return taps, clues + [source(f"phase{time}", 0, 255) * (1 / 128) for time in design.moved]


def _products(values: Sequence[Lanes], matrix: Plane, bias: Plane) -> tuple[list[Lanes], Plane]:
    """`values @ matrix + bias` in 16-bit lanes, of which a register holds twice as many as floats.

    Each sum comes multiplied by the largest factor that cannot overflow. The factors are returned.
    """
    limits = np.array([[value.low for value in values], [value.high for value in values]])
    ends = limits[..., None] * matrix
    reach = np.maximum(ends.max(0).clip(0).sum(0), -ends.min(0).clip(None, 0).sum(0)) + abs(bias)
    factors = 0.99 / np.maximum(np.maximum(reach / 32767, np.abs(matrix).max(0)), 1e-3)
    sums = [constant(int(start)) for start in np.rint(bias * factors)]
    # Each value is read once, while the sums stay in registers.
    for value, weights in zip(values, np.rint(matrix * factors * 32768), strict=True):
        for k in np.flatnonzero(weights):
            sums[k] = sums[k] + mul_q15(value, int(weights[k]))
    return sums, factors


def _fixed(value: Lanes, one: int, low: float, high: float) -> Lanes:
    """A float within limits, in a stage of 16 bits. Each stage's code fits the processor's cache
    of decoded instructions, which the whole network does not.
    """
    return stage((value * one).nearest().within(math.floor(low * one), math.ceil(high * one)))


def _from_the_mean(matrix: Plane) -> Plane:
    """Weights of taps less the mean of the first two, as weights of the taps themselves."""
    return np.vstack([matrix[:2] - matrix.sum(0) / 2, matrix[2:]])


def _shares(
    design: FillDesign, taps: list[Lanes], clues: list[Lanes], layers: list[Plane]
) -> list[Lanes]:
    """The network. It gives each set's share in Q15."""
    edges, hidden, choice = layers
    sizes, factors = _products(taps, _from_the_mean(edges), np.zeros(design.edges))
    features = [
        _fixed(rough_log2(abs(size) * (1 / unit) + 1), _ONE, 0, math.log2(32767 / unit + 1))
        for size, unit in zip(sizes, (factors * EDGE_UNIT).tolist(), strict=True)
    ]
    features += [_fixed(clue, _ONE, -0.5, 4.1) for clue in clues]
    sums, factors = _products(features, hidden[:-1] / _ONE, hidden[-1])
    # The sums lie far below their bounds, so they are clipped and then given more digits.
    shifts = np.log2(32767 / (_MOST_HIDDEN * factors)).clip(0).astype(int)
    values = [
        (value.clip(0, 32767 >> shift) << shift).within(0, 32767)
        for value, shift in zip(sums, shifts.tolist(), strict=True)
    ]
    powers, factors = _products(values, choice[:-1] / (factors * 2.0**shifts)[:, None], choice[-1])
    odds = [exp2(minimum(power * (1 / k), 60.0)) for power, k in zip(powers, factors, strict=True)]
    scale = 1 / total(odds)
    return [_fixed(chance * scale, 32767, 0, 1) for chance in odds]


def filling_kernel(design: FillDesign, weights: Mapping[str, Plane]) -> Kernel:
    """Its output holds each cell's two missing samples as one word."""
    *layers, sets = (weights[str(k)] / (1 << WEIGHT_BITS) for k in range(4))
    taps, clues = inputs(design)
    shares = _shares(design, taps, clues, layers)
    tap_at = dict(zip(design.cell_taps, taps, strict=True))
    # The weights are divided by 2**shift, so that each of them and their sums fit 16 bits.
    reach = max(matrix.clip(0).sum(0).max() for matrix in (sets, -sets))
    shift = math.ceil(math.log2(1.01 * max(np.abs(sets).max(), reach / 2, 0.9)))
    means = [average(tap_at["field0", -1, k], tap_at["field0", 1, k]) for k in (0, 1)]
    sums = [constant(0)] * 2
    for (name, y, x), row in zip(design.taps, np.rint(sets * (32768 >> shift)), strict=True):
        weight = constant(0)
        for share, set_weight in zip(shares, row, strict=True):
            if set_weight:
                weight = (weight + mul_q15(share, int(set_weight))).within(-32767, 32767)
        sums = [
            (partial_sum + mul_q15(tap_at[name, y, x + k] - means[k], weight)).within(-32767, 32767)
            for k, partial_sum in enumerate(sums)
        ]
    room = q14.PEAK >> shift
    filled = [
        (mean + (offset.clip(-room, room).within(-room, room) << shift)).rounded(0, q14.PEAK)
        for mean, offset in zip(means, sums, strict=True)
    ]
    woven = [average(*pair) for pair in zip(_cell("field-1")[2:], _cell("field1")[2:], strict=True)]
    moves = stage(maximum(*(_around(*change) for change in _unmoved_changes()))) > _STILL // 2
    return Kernel(where_rarely(moves, *(left + (right << 16) for left, right in (filled, woven))))


def guessing_kernel() -> Kernel:
    """A cheap first guess, in which motion is sought: the field's own curve, held near the fields
    before and after by as much as those differ. It follows FFmpeg's yadif in that.
    """
    current, before, past, following = map(_cell, ("field0", "field-2", "field-1", "field1"))
    guesses = []
    for x in (0, 1):
        near, far = (average(current[x].at(-k, 0), current[x].at(k + 1, 0)) for k in (0, 1))
        curve, middle = near + (near - far >> 3), average(past[2 + x], following[2 + x])
        change = stage(difference(current[x], before[x]))
        room = maximum(difference(past[2 + x], following[2 + x]), average(change, change.at(1, 0)))
        guess = curve.clip((middle - room).within(-q14.PEAK, q14.PEAK), middle + room)
        guesses.append(guess.rounded(0, q14.PEAK))
    return Kernel(guesses)
