"""The loops over a network's grids."""

import numpy as np
from numba import carray

from streamfilt.simd.layouts import ARGUMENTS, POOLED
from streamfilt.simd.loops.tools import Record, linked, pointer, row

_CHANNELS, _HEADS = POOLED


@linked(ARGUMENTS["layer"], int)
def layer_row(job: Record, y: int) -> None: ...


@linked(int, int, int, int)
def add_cells(sums: int, values: int, heads: int, count: int) -> None:
    """Add a row's values, its weighted values and its weights to their sums."""


def layer(job: Record, first_row: int, end_row: int, scratch: int) -> None:
    for y in range(first_row, end_row):
        layer_row(job, y)


def pool(job: Record, first_row: int, end_row: int, scratch: int) -> None:
    """Each channel's mean, then its mean weighted by its head. `floor` is added to each weight."""
    sums = carray(pointer(scratch), 2 * _CHANNELS + _HEADS, np.int64)
    means = carray(pointer(job.result.address), 2 * _CHANNELS, np.uint16)
    for k in range(2 * _CHANNELS + _HEADS):
        sums[k] = 0
    for y in range(job.values.height):
        add_cells(scratch, row(job.values, y), row(job.heads, y), job.values.width)
    count = job.values.height * job.values.width
    for k in range(_CHANNELS):
        weight = sums[2 * _CHANNELS + k * _HEADS // _CHANNELS] + count * job.floor
        means[k] = (sums[k] + (count >> 1)) // count
        means[_CHANNELS + k] = (sums[_CHANNELS + k] + (weight >> 1)) // weight
