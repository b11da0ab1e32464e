"""The network, run on a list of cells."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from itertools import pairwise

import numpy as np

from streamfilt.filters.core.weights import bias_of
from streamfilt.filters.repair.spots.design import OUTPUTS, SAMPLES, WINDOW, Design, InputWindow
from streamfilt.filters.repair.spots.scene import Planes
from streamfilt.frame import Plane
from streamfilt.simd.codegen.dense import Activation
from streamfilt.simd.layouts import Loop, record
from streamfilt.simd.runtime.job import Port
from streamfilt.simd.runtime.layers import Term, layer, new_grid
from streamfilt.simd.runtime.pool import Schedules
from streamfilt.simd.runtime.routine import Routine
from streamfilt.simd.runtime.strips import in_strips

_GATHER = Loop(f"{__package__}.patch_loops", "patches", record(planes="places inputs windows"))
_BLEND = Loop(
    f"{__package__}.patch_loops",
    "blend",
    record("input_count output_count has_chance", "inputs outputs results recipes", "least"),
)
_ROWS, _COLUMNS = 32, 32
"""Cells are judged in a grid of this size. Each row passes all layers while it is in the cache."""


def _record(window: InputWindow, plane: Plane) -> tuple[int, ...]:
    stride = plane.strides[0]
    address = plane.ctypes.data + window.top * stride + window.left * window.size
    return address, stride, window.level, window.size, window.rows


class Judge:
    def __init__(self, design: Design, weights: Mapping[str, Plane], run: Schedules) -> None:
        self._design, self._run = design, run
        self._places = np.zeros((_ROWS, _COLUMNS), np.int32)
        self._results = np.zeros((_ROWS, _COLUMNS, 2 * SAMPLES + 1), np.int16)
        sizes = [design.inputs, *(weights[str(k)].shape[1] for k in range(len(weights)))]
        grids = [new_grid(_ROWS, _COLUMNS, size) for size in sizes]
        self.inputs = grids[0]
        self._windows = Port((len(design.windows), WINDOW.itemsize // 8), np.int64)
        self._tables: dict[tuple[int, ...], Plane] = {}
        gathering = Routine(_GATHER)
        jobs = [gathering.bind(places=self._places, inputs=grids[0], windows=self._windows)]
        for number, (old, new) in enumerate(pairwise(grids)):
            matrix = weights[str(number)]
            activation: Activation = "sigmoid" if new is grids[-1] else "relu"
            jobs.append(layer([new], [Term(old)], matrix[:-1], bias_of(matrix), activation, 0))
        self._blending = Routine(_BLEND).bind(
            inputs=grids[0],
            outputs=grids[-1],
            results=self._results,
            recipes=design.recipes,
            input_count=design.inputs,
            output_count=OUTPUTS,
            has_chance=design.repairs_whole_marks,
        )
        whole = in_strips([(job, 1) for job in (*jobs, self._blending)])
        self._jobs = [replace(whole, rows=n, cost=whole.cost * n / _ROWS) for n in range(_ROWS + 1)]

    def connect(self, planes: Planes) -> None:
        windows = self._design.windows
        read = [planes[window.plane, window.level] for window in windows]
        if (key := tuple(map(id, read))) not in self._tables:
            self._tables[key] = np.array(list(map(_record, windows, read)), np.int64)
        self._windows.connect(self._tables[key])

    def verdicts(self, places: Plane, least: float = 32767) -> Iterator[tuple[Plane, Plane]]:
        """Yield the places in batches, with each cell's gates, fills and chance of damage.

        Gates and chances are in Q15. Only a cell whose chance is above `least` gets fills.
        """
        self._blending.set(least=least)
        for first in range(0, len(places), self._places.size):
            batch = places[first : first + self._places.size]
            self._places.reshape(-1)[: len(batch)] = batch
            self._run([self._jobs[-(-len(batch) // _COLUMNS)]])
            yield batch, self._results.reshape(self._places.size, -1)[: len(batch)]
