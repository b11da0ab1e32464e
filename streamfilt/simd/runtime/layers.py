"""One layer of a network over a grid, in 16-bit fixed point: the same result on every CPU.

A grid is int16 of (rows, columns, channels). The lanes run across a layer's outputs, so inputs
may come from any grids, at any offset and scale.
"""

import ctypes
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from streamfilt.frame import Plane, new_plane
from streamfilt.simd.codegen import native
from streamfilt.simd.codegen.dense import (
    Activation,
    LayerShape,
    TermShape,
    in_reading_order,
    layer_parts,
)
from streamfilt.simd.layouts import MOST_COLUMNS
from streamfilt.simd.runtime.job import Job, words


def new_grid(rows: int, columns: int, channels: int) -> Plane:
    """A grid of zeros, with room to repeat its edge columns and for the last step to overshoot."""
    whole = new_plane((rows, columns + 2 + 2 * MOST_COLUMNS, channels), np.int16)
    whole[:] = 0
    return whole[:, 2 : 2 + columns]


@dataclass(frozen=True)
class Term:
    """A layer's input: a grid from `new_grid`, or a slice of its channels in multiples of four."""

    grid: Plane
    offset: tuple[int, int] = (0, 0)
    """Where it is read, in rows and columns, each from -1 to 1. Edges repeat."""
    zoom: tuple[int, int] = (0, 0)
    """log2 of how much finer this grid is than the output, down and across: from -1 to 1."""


def layer(
    outputs: Sequence[Plane],
    terms: Sequence[Term],
    weights: Plane,
    bias: Plane,
    activation: Activation,
    edge: int = 1,
) -> Job:
    """`weights` are int16 of (inputs, outputs). `bias` is int32, and is read at each run.

    The channels are shared equally among `outputs`, which lie equally far apart in memory. Their
    first and last columns are repeated `edge` times.
    """
    inputs, count = weights.shape
    rows, columns, channels = outputs[0].shape
    if inputs != sum(term.grid.shape[2] for term in terms) or count != channels * len(outputs):
        raise ValueError("the weights do not fit the layer's inputs and outputs")
    ordered = in_reading_order(weights)
    first = outputs[0]
    pitch = (outputs[-1].ctypes.data - first.ctypes.data) // max(len(outputs) - 1, 1)
    records = []
    for term in terms:
        grid, (dy, dx) = term.grid, term.offset
        start = grid.ctypes.data + dx * grid.strides[1]
        records += [start, grid.strides[0], len(grid), dy, term.zoom[0] + 1]
    table = words(records)
    addresses = [array.ctypes.data for array in (ordered, bias, first)]
    arguments = [*addresses, first.strides[0], columns, pitch, ctypes.addressof(table)]
    shapes = tuple(TermShape(t.grid.shape[2], t.grid.strides[1], t.zoom[1]) for t in terms)
    shape = LayerShape(shapes, len(outputs), channels, activation, edge, columns == 1)
    routine = native.load("network.layer", repr(shape).encode(), partial(layer_parts, shape))
    cost, keep = rows * columns * weights.size / 12, (outputs, terms, ordered, bias, table)
    return Job(routine, words(arguments), (), rows, cost, 0, keep=keep)
