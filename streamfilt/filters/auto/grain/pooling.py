"""Means over a whole picture: the only way in which distant blocks inform each other."""

from streamfilt.filters.auto.grain.controls import ONE
from streamfilt.filters.auto.grain.design import HEAD_FLOOR
from streamfilt.frame import Plane
from streamfilt.simd.codegen.routines.pooling import SCRATCH_BYTES, pooling_function
from streamfilt.simd.runtime.binding import bind
from streamfilt.simd.runtime.job import Job


def some_rows(grid: Plane, cells: int) -> Plane:
    """Evenly spaced rows with about that many cells in all."""
    every = -(-grid.shape[0] * grid.shape[1] // cells) | 1
    return grid[min(every, len(grid)) // 2 :: every]


def pooling(pooled: Plane, values: Plane, heads: Plane) -> Job:
    floor = round(HEAD_FLOOR * ONE)
    return bind(
        "pool",
        pooling_function(),
        result=pooled,
        values=values,
        heads=heads,
        floor=floor,
        scratch_bytes=SCRATCH_BYTES,
    )
