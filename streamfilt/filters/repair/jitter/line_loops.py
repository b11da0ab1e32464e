"""How far each line of a picture lies beside the same line of another."""

from typing import Any

import numpy as np

from streamfilt.filters.repair.jitter.measurement import REACH
from streamfilt.simd.loops.tools import Record, carray, linked, pointer, row, samples

_RUN, _MOST_RUNS, _GRAIN = 32, 5, 3
"""Half a line is compared in about `_MOST_RUNS` runs of `_RUN` samples, with noise of `_GRAIN`."""
_BLACK, _STEP, _EDGE_WIDTH = 36, 20, 3
"""A border is darker than `_BLACK`, and the picture is `_STEP` brighter within `_EDGE_WIDTH`."""


@linked(int, int, gives=int)
def run_distance(first: int, second: int) -> Any:
    """The sum of the absolute differences of 32 bytes at two addresses."""


def match(job: Record, first_row: int, end_row: int, scratch: int) -> None:
    """For each half of each line: its shift, to a fraction of a sample, and how sharp that fit is.

    The line is compared with that of `other` which lies `rows_down` below. Both have margins.
    """
    costs = carray(pointer(scratch), (2, 2 * REACH + 1), np.float64)
    runs = max(job.lines.width // _RUN // 2, 1)
    for y in range(first_row, end_row):
        found = samples(job.found, y, np.float32)
        for half in range(2):
            for k in range(2 * REACH + 1):
                costs[0, k] = 0
            for run in range(0, runs, max(runs // _MOST_RUNS, 1)):
                x = half * max(job.lines.width - runs * _RUN, 0) + run * _RUN
                line, other = row(job.lines, y) + x, row(job.other, y + job.rows_down) + x
                least = 1e9
                for k in range(2 * REACH + 1):
                    # Squared, a sum of absolute differences is close to a parabola.
                    costs[1, k] = run_distance(line + k - REACH, other) ** 2
                    least = min(least, costs[1, k])
                # A run that fits nowhere, as where motion was lost, counts for less.
                trust = 1 / (least + (_GRAIN * _RUN) ** 2)
                for k in range(2 * REACH + 1):
                    costs[0, k] += costs[1, k] * trust
            best = REACH
            for k in range(1, 2 * REACH):
                best = k if costs[0, k] < costs[0, best] else best
            left, middle, right = costs[0, best - 1], costs[0, best], costs[0, best + 1]
            bend = max(left + right - 2 * middle, 1e-3)
            found[half] = best - REACH + min(max((left - right) / (2 * bend), -1.0), 1.0)
            found[2 + half] = bend


def borders(job: Record, first_row: int, end_row: int, scratch: int) -> None:
    """For each line: the width of the black border at each side, or 0 if it shows none."""
    width = job.lines.width
    for y in range(first_row, end_row):
        line, found = samples(job.lines, y, np.uint8), samples(job.found, y, np.float32)
        for side in range(2):
            start, step, x = side * (width - 1), 1 - 2 * side, 0
            while x < width // 5 and line[start + step * x] < _BLACK:
                x += 1
            found[side] = 0
            if _EDGE_WIDTH <= x < width // 5:
                black: Any = np.int64(line[start + step * (x - _EDGE_WIDTH)])
                bright: Any = np.int64(line[start + step * (x + _EDGE_WIDTH - 1)])
                # The edge lies where a sharp one would give the same sum.
                dark = 0
                for k in range(x - _EDGE_WIDTH, x + _EDGE_WIDTH - 1):
                    dark += min(max(bright - np.int64(line[start + step * k]), 0), bright - black)
                if bright - black > _STEP:
                    found[side] = x - _EDGE_WIDTH + dark / (bright - black)
