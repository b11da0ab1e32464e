"""sodmf's loops. Each sample's test sees the samples repaired before it, so lanes cannot help."""

from typing import Any

import numpy as np

from streamfilt.frame import Plane
from streamfilt.simd.loops.tools import Record, function, mirrored, samples

# The sweep down the columns works in slanted bands this tall, whose rows stay in cache.
_BAND = 64


@function
def _median_of_three(a: Any, b: Any, c: Any) -> Any:
    return max(min(a, b), min(max(a, b), c))


@function
def _sorted_column(above: Plane, here: Plane, below: Plane, x: int) -> tuple[Any, Any, Any]:
    a, b, c = np.int64(above[x]), np.int64(here[x]), np.int64(below[x])
    return min(a, b, c), _median_of_three(a, b, c), max(a, b, c)


@function
def _repair(plane: Record, y: int, x: int, dtype: Any) -> Any:
    """Replace a sample with the median of its 3x3 window."""
    above = samples(plane, mirrored(y - 1, plane.height), dtype)
    here, below = samples(plane, y, dtype), samples(plane, mirrored(y + 1, plane.height), dtype)
    a = _sorted_column(above, here, below, mirrored(x - 1, plane.width))
    b = _sorted_column(above, here, below, x)
    c = _sorted_column(above, here, below, mirrored(x + 1, plane.width))
    middle = _median_of_three(a[1], b[1], c[1])
    here[x] = median = _median_of_three(max(a[0], b[0], c[0]), middle, min(a[2], b[2], c[2]))
    return median


@function
def _sweep_plane(plane: Record, across_limit: int, down_limit: int, dtype: Any) -> None:
    height, width = plane.height, plane.width
    last_x, last_y = mirrored(width, width), mirrored(height, height)
    for y in range(height):
        line = samples(plane, y, dtype)
        before, here = np.int64(line[mirrored(-1, width)]), np.int64(line[0])
        for x in range(width):
            after = np.int64(line[x + 1 if x + 1 < width else last_x])
            if abs(before + after - 2 * here) > across_limit:
                here = _repair(plane, y, x, dtype)
            before, here = here, after
    # A band slants up one row for each column, so every sample finds its window just as it would
    # if whole columns went one after another.
    for top in range(0, height + width - 1, _BAND):
        for x in range(max(top - height + 1, 0), min(top + _BAND, width)):
            begin, end = max(top - x, 0), min(top - x + _BAND, height)
            before = np.int64(samples(plane, mirrored(begin - 1, height), dtype)[x])
            here = np.int64(samples(plane, begin, dtype)[x])
            for y in range(begin, end):
                after = np.int64(samples(plane, y + 1 if y + 1 < height else last_y, dtype)[x])
                if abs(before + after - 2 * here) > down_limit:
                    here = _repair(plane, y, x, dtype)
                before, here = here, after


def sweep(job: Record, first_row: int, end_row: int, scratch: int) -> None:
    """In place, on a whole plane."""
    if job.sample_bytes == 1:
        _sweep_plane(job.plane, int(job.across), int(job.down), np.uint8)
    else:
        _sweep_plane(job.plane, int(job.across), int(job.down), np.uint16)
