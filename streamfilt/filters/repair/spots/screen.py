"""The cheap test on every cell, which chooses those that the network must judge."""

from collections.abc import Sequence

import numpy as np

from streamfilt.filters.core.planes.cells import PLACES, cell_mean, cell_source, pixel_at
from streamfilt.filters.repair.spots.design import Kind
from streamfilt.frame import Plane
from streamfilt.simd.lang.lanes import Lanes, maximum, minimum, packed_source, source, stage
from streamfilt.simd.lang.maths import average, beyond, difference
from streamfilt.simd.lang.memo import once
from streamfilt.simd.lang.sorting import ranked_window
from streamfilt.simd.runtime.kernel import Kernel

_RIDGE_ROWS = (2, 5)
"""A dropout stands out from the rows this far above and below. An enlarged line is several rows."""
_SAMPLED_COLUMNS, _PLAIN_SCORE = 64, 15
_OTHER_ROWS = np.array([0, -2, 2, -6, 6])


def _outside(sample: Lanes, others: Sequence[Lanes]) -> Lanes:
    return beyond(sample, minimum(*others), maximum(*others))


def _novelty(sample: Lanes, other: Sequence[Lanes], y: int, x: int) -> Lanes:
    """Nadenau and Mitra's rank-ordered difference forgives half of a small error of motion."""
    column = [pixel_at(other, y + dy, x) for dy in (-1, 0, 1)]
    return average(difference(sample, column[1]), _outside(sample, column))


@once
def screening_kernel(kind: Kind, neighbours: tuple[str, ...]) -> Kernel:
    """Its outputs are the score, then each neighbour's change and misfit."""
    luma, others = cell_source("luma", 255), [cell_source(name, 255) for name in neighbours]
    colour, scores = packed_source("colour", 0, 255, 2), []
    for sample, raw, (y, x) in zip(luma, cell_source("raw", 255), PLACES, strict=True):
        # What the previous frame had before its repair is no new mark.
        tests = [difference(sample, raw), *(_novelty(sample, other, y, x) for other in others)]
        if kind == "dropouts":
            pairs = ([pixel_at(luma, y + dy, x) for dy in (-far, far)] for far in _RIDGE_ROWS)
            tests.append(maximum(*(_outside(sample, pair) for pair in pairs)))
        scores.append(minimum(*tests))
    if kind == "dropouts":
        moved = (packed_source(f"{name} colour", 0, 255, 2) for name in neighbours)
        scores.append(minimum(*(maximum(*map(difference, colour, pair)) for pair in moved)))
    # A mark spreads to its faint edge, and a lone peak of grain sinks.
    cell = stage(minimum(maximum(*scores), 127))
    line = stage(average(average(cell.at(0, -1), cell.at(0, 1)), cell))
    outputs = [maximum(line, average(average(maximum(line.at(-1, 0), line.at(1, 0)), 0), 0))]
    for other in others:
        outputs.append(average(cell_mean(luma), 255 - cell_mean(other)))
        outputs.append(cell_mean([difference(*pair) for pair in zip(luma, other, strict=True)]))
    return Kernel(*(output.within(0, 255) for output in outputs))


def sum_up_rows(score: Plane, rows: Plane) -> None:
    """Eight bytes for each row of cells. Interference runs from side to side, as little else does.

    They are the mean score of the row and of four rows nearby, where no cell counts for much; its
    plain mean; that of its quietest quarter; and that of the usual row.
    """
    some = score[:, np.arange(_SAMPLED_COLUMNS) * score.shape[1] // _SAMPLED_COLUMNS]
    quarters = np.minimum(some, _PLAIN_SCORE).T.reshape(4, -1, len(score)).sum(1, np.uint16)
    means = quarters.sum(0) >> 2
    rows[:, :5] = means.take(np.arange(len(score))[:, None] + _OTHER_ROWS, mode="clip")
    rows[:, 5], rows[:, 6] = np.minimum(some.sum(1, np.uint16) >> 4, 255), quarters.min(0)
    rows[:, 7] = np.sort(means)[len(means) // 2]


@once
def surroundings_kernel() -> Kernel:
    """The score that is usual round a block, where one blotch does not count."""
    return Kernel(ranked_window(source("score", 0, 255), 3)[3])
