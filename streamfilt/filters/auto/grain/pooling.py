"""Means over a whole picture: the only way in which distant blocks inform each other."""

from streamfilt.filters.auto.grain.controls import ONE
from streamfilt.filters.auto.grain.design import HEAD_FLOOR
from streamfilt.frame import Plane
from streamfilt.simd.codegen.dense import pooling_parts
from streamfilt.simd.layouts import POOLED
from streamfilt.simd.runtime.job import Job
from streamfilt.simd.runtime.routine import Routine


def some_rows(grid: Plane, cells: int) -> Plane:
    """Evenly spaced rows with about that many cells in all."""
    every = -(-grid.shape[0] * grid.shape[1] // cells) | 1
    return grid[min(every, len(grid)) // 2 :: every]


def pooling(pooled: Plane, values: Plane, heads: Plane) -> Job:
    floor, sums = round(HEAD_FLOOR * ONE), 2 * POOLED[0] + POOLED[1]
    return Routine("network.pool", generate=pooling_parts).bind(
        result=pooled, values=values, heads=heads, floor=floor, scratch_bytes=8 * sums
    )
