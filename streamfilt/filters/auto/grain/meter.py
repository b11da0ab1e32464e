"""The noise meter: a third, smaller network, which reads the features of some of a plane's blocks.

The controller does not need it. It scales the thresholds of motion, impulses, dust and cuts, and
bounds what the controller may remove.
"""

import math

from streamfilt.filters.auto.grain import design
from streamfilt.filters.auto.grain.features import biases_for
from streamfilt.filters.auto.grain.pooling import pooling, some_rows
from streamfilt.filters.auto.grain.weights import shipped
from streamfilt.filters.core.weights import bias_of
from streamfilt.frame import Plane
from streamfilt.simd.codegen.dense import VALUE_BITS
from streamfilt.simd.runtime import layers
from streamfilt.simd.runtime.layers import Term, new_grid
from streamfilt.simd.runtime.strips import in_strips

# The meter reads whole rows of blocks, with this many columns of cells in all. In a large picture
# it reads this share of the blocks.
_SAMPLED_COLUMNS, _SAMPLED_SHARE = 2400, 1 / 27
# The weight of a new reading. A threefold change is followed to within 2% in 15 frames.
_RATE = 0.25


class Meter:
    def __init__(self, features: Plane, is_chroma: bool = False) -> None:
        """`features` are as `BlockPlanes.grids`. Chroma matters less, so half as many are read."""
        weights, jobs = shipped("meter"), []
        self._bias, self._gain = bias_of(weights["embed"]), 1.0
        _, rows, columns, side = features.shape
        blocks = max(_SAMPLED_COLUMNS // side >> is_chroma, round(rows * columns * _SAMPLED_SHARE))
        grids = {"features": [some_rows(grid, blocks) for grid in features]}
        grids["pooled"] = [new_grid(1, 1, 64)]
        for layer in design.METER:
            terms, matrix = list(map(Term, grids[layer.inputs[0].name])), weights[layer.name]
            rows, columns, _ = terms[0].grid.shape
            output = grids[layer.name] = [new_grid(rows, columns, layer.outputs)]
            bias = self._bias if layer.name == "embed" else bias_of(matrix)
            jobs.append(layers.layer(output, terms, matrix[:-1], bias, layer.activation))
            if layer.name == "heads":
                jobs.append(pooling(*grids["pooled"], *grids["values"], *output))
        self.job = in_strips([(job, job.rows) for job in jobs])
        (self._reading,), self._mean = grids["reading"], 0.0
        self.sigma = 0.0
        """The noise, in 8-bit steps."""

    def update(self, age: int) -> None:
        """Take in what `job` read, `age` frames after a cut."""
        rate = max(1 / (age + 1), _RATE)
        self._mean = (1 - rate) * self._mean + rate * self._reading.item(0) / (1 << VALUE_BITS)
        self.sigma = math.sqrt(max(4**self._mean - design.VARIANCE_FLOOR, 0)) / self._gain

    def rescale(self, gain: float, factor: float = 1) -> None:
        """Show the network `gain` times the contrast. The samples have grown by `factor`."""
        self._bias[:], self._gain = biases_for(gain, shipped("meter")["embed"]), gain
        self.sigma *= factor
        self._mean = math.log((self.sigma * gain) ** 2 + design.VARIANCE_FLOOR, 4)
