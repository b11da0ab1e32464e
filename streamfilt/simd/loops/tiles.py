"""Keeping a job to some tiles of its picture. Each row of tiles has a mask, with a bit for each."""

import numpy as np
from numba import carray

from streamfilt.simd.layouts import ALL_TILES
from streamfilt.simd.loops.tools import Record, function, pointer


@function
def tiles_in(area: Record, first_row: int, last_row: int) -> int:
    """The tiles that are wanted in any of a job's rows from the first to the last."""
    if area.masks == 0:
        return ALL_TILES
    masks, tiles = carray(pointer(area.masks), area.count, np.int64), 0
    for k in range(first_row >> area.row_shift, (last_row >> area.row_shift) + 1):
        tiles |= masks[min(k, area.count - 1)]
    return tiles


@function
def next_span(area: Record, tiles: int, x: int, limit: int) -> tuple[int, int]:
    """The first and the end column of the next run of tiles. It is empty if there is none."""
    if tiles == ALL_TILES:
        return x, limit
    shift = area.column_shift
    while x < limit and not tiles >> (x >> shift) & 1:
        x = (x >> shift) + 1 << shift
    end = x
    while end < limit and tiles >> (end >> shift) & 1:
        end = (end >> shift) + 1 << shift
    return min(x, limit), min(end, limit)


@function
def is_wanted(area: Record, tiles: int, x: int) -> bool:
    return bool(tiles >> min(x >> area.column_shift, 63) & 1)
