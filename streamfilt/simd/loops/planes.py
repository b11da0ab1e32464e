"""Small loops over planes and grids that formulas cannot express."""

import numpy as np
from numba import carray

from streamfilt.simd.layouts import PLANE
from streamfilt.simd.loops.tools import Record, copy, linked, pointer, prefetch, row

_ROWS_AHEAD = 16


def extend(job: Record, first_row: int, end_row: int, scratch: int) -> None:
    """Repeat a plane's edge samples in its margins. `reach` is a multiple of 8."""
    plane, size = job.plane, job.sample_bytes
    margin, width = job.reach * size, plane.width * size
    ones = 0x0101010101010101 if size == 1 else 0x0001000100010001
    for y in range(first_row, end_row):
        line = row(plane, y)
        for is_right in range(2):
            edge = line + width - size if is_right else line
            outside = line + width if is_right else line - margin
            prefetch(pointer(edge + _ROWS_AHEAD * plane.stride))
            prefetch(pointer(outside + _ROWS_AHEAD * plane.stride))
            sample = carray(pointer(edge), 1, np.uint16)[0] & (1 << 8 * size) - 1
            words = carray(pointer(outside), margin >> 3, np.int64)
            for k in range(margin >> 3):
                words[k] = sample * ones
        for k in range(-job.reach * (y == 0), job.reach * (y == plane.height - 1)):
            copy(row(plane, y + k + (k >= 0)) - margin, line - margin, width + 2 * margin)


@linked(PLANE, int, int, PLANE, int, int, PLANE, int, int, int)
def mix(*corners_and_weights: Record | int) -> None:
    """Compute one vector of the third plane from the first, and from two rows of the second."""


def between_knots(job: Record, first_row: int, end_row: int, scratch: int) -> None:
    """Apply a formula whose weights vary by row.

    Each row of `mixes` holds the index of a row of `knots`, followed by the weights.
    """
    for y in range(first_row, end_row):
        mix_row = row(job.mixes, y)
        knot = carray(pointer(mix_row), 1, np.int16)[0]
        for k in range((job.new.width + job.lanes - 1) // job.lanes):
            x = min(k * job.lanes, job.new.width - job.lanes)
            mix(job.old, y, x, job.knots, knot, x, job.new, y, x, mix_row + 2)


def gather(job: Record, first_row: int, end_row: int, scratch: int) -> None:
    """Subsample the rows of a 16-bit plane, keeping one sample in `every`."""
    for y in range(first_row, end_row):
        old = carray(pointer(row(job.source, y)), job.source.width, np.uint16)
        new = carray(pointer(row(job.result, y)), job.result.width, np.uint16)
        for x in range(job.result.width):
            new[x] = old[x * job.every]


def shift_rows(job: Record, first_row: int, end_row: int, scratch: int) -> None:
    """Move each row left by its shift. The old plane must have margins."""
    shifts = carray(pointer(job.shifts.address), job.shifts.width, np.int16)
    for y in range(first_row, end_row):
        whole = shifts[y] >> job.fraction_bits
        weights = row(job.phases, shifts[y] - (whole << job.fraction_bits))
        for k in range((job.new.width + job.lanes - 1) // job.lanes):
            x = min(k * job.lanes, job.new.width - job.lanes)
            mix(job.old, y, x + whole, job.old, y, x, job.new, y, x, weights)
