"""The controller's networks, as jobs on the SIMD layer."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from streamfilt.filters.auto.grain import design
from streamfilt.filters.auto.grain.design import CONTROLS, Layer, LayerInput, Role
from streamfilt.filters.auto.grain.features import biases_for
from streamfilt.filters.auto.grain.plane import PlaneJobs
from streamfilt.filters.auto.grain.pooling import pooling, some_rows
from streamfilt.filters.core.weights import bias_of
from streamfilt.frame import Plane, new_plane
from streamfilt.simd.codegen.dense import SUM_BITS, VALUE_BITS, WEIGHT_BITS
from streamfilt.simd.layouts import MOST_COLUMNS
from streamfilt.simd.runtime import layers
from streamfilt.simd.runtime.job import Job
from streamfilt.simd.runtime.layers import Term, new_grid

# The means over the whole picture are taken from at most about this many regions.
_POOLED_REGIONS = 2500
# The shrinkage reads controls this many blocks beyond the picture's edge.
_CONTROL_EDGE = 2
# Added to a sigmoid's argument, this gives 1 whatever the network says.
_SATURATING = 100
# The power of the strength that each kind of control is multiplied by.
_STRENGTH_POWERS = {"fresh": -2, "down": 1, "across": 1, "diagonal": 1, "threshold": 1}
# The same for the contrast gain: thresholds are in 8-bit steps, and slopes are per step.
_GAIN_POWERS = {"down": -1, "across": -1, "diagonal": -1, "threshold": -1, "_slope": 1}


def _offset(control: str, strength: float, blends: bool, gain: float) -> float:
    """What is added to the argument of a control's sigmoid. Where the sigmoid is small, adding a
    logarithm multiplies the control."""
    if control.startswith("fresh") and not (blends and strength):
        return _SATURATING
    if control.startswith("share") and not strength:
        return -_SATURATING
    return sum(
        power * math.log(factor)
        for factor, powers in ((strength or 1, _STRENGTH_POWERS), (gain, _GAIN_POWERS))
        for kind, power in powers.items()
        if kind in control
    )


class Controller:
    """Reads the features of a picture's planes and writes their controls.

    There are two sets of `jobs`, for even and odd frames, and each reads the memory that the other
    left. Jobs are named after their layers. `LAYER.bias` runs before a layer that reads the whole
    picture's state, and `ROLE.pooled` runs after the heads.
    """

    def __init__(
        self,
        planes: Sequence[PlaneJobs],
        weights: Mapping[str, Plane],
        chroma_shift: tuple[int, int],
    ) -> None:
        self._planes: dict[Role, Sequence[PlaneJobs]] = {"luma": planes[:1]}
        if planes[1:]:
            self._planes["chroma"] = planes[1:]
        self._weights, self._chroma_shift = weights, chroma_shift
        self._larger_blocks = planes[-1].block_side > planes[0].block_side
        self._first = new_grid(1, 1, 4)
        self.grids = {f"{role}.pooled": new_grid(1, 1, 64) for role in design.PLANES}
        self._scales: dict[str, design.Scale] = {}
        self._memories: dict[str, list[Plane]] = {}
        self._control_biases = {
            role: bias_of(self._weights[f"{role}.controls"]) for role in self._planes
        }
        self._embed_biases = {role: bias_of(weights[f"{role}.embed"]) for role in self._planes}
        self._settings: object = None
        self.jobs: tuple[dict[str, list[Job]], dict[str, list[Job]]] = ({}, {})
        ordered = design.in_order(list(self._planes))
        for role, layer in ordered:
            self._allocate(role, layer)
        for role, layer in ordered:
            even = self._jobs(role, layer, 0)
            remembers = any(f"{role}.{part.name}" in self._memories for part in layer.inputs)
            self.jobs[0].update(even)
            self.jobs[1].update(self._jobs(role, layer, 1) if remembers else even)

    def _allocate(self, role: Role, layer: Layer) -> None:
        name, (rows, columns) = f"{role}.{layer.name}", self._planes[role][0].blocks
        shapes = {"block": (rows, columns), "region": (-(-rows // 2), -(-columns // 2))}
        shape = (*shapes.get(layer.scale, (1, 1)), layer.outputs)
        self._scales[name] = layer.scale
        if layer.decay:
            self._memories[name] = [new_grid(*shape), new_grid(*shape)]
        elif layer.name != "controls":
            self.grids[name] = new_grid(*shape)

    def _terms(
        self, role: Role, reader: Layer, part: LayerInput, parity: int
    ) -> tuple[list[Term], bool]:
        """The terms of a layer's input, and whether they are the same for the whole picture."""
        if part.name == "features":
            return [Term(g) for plane in self._planes[role] for g in plane.features.grids], False
        if part.name == "first":
            return [Term(self._first)], True
        name = part.name if "." in part.name else f"{role}.{part.name}"
        grid = self._memories[name][1 - parity] if name in self._memories else self.grids[name]
        grid = grid[..., part.first : part.first + part.channels]
        if (scale := self._scales.get(name, "picture")) == "picture":
            return [Term(grid)], True
        across, down = (0, 0) if name.startswith(role) else self._chroma_shift
        zoom = (reader.scale == "region") - (scale == "region")
        zoom += self._larger_blocks and not name.startswith(role)
        return [Term(grid, part.offset, (zoom + down, zoom + across))], False

    def _jobs(self, role: Role, layer: Layer, parity: int) -> dict[str, list[Job]]:
        name = f"{role}.{layer.name}"
        weights, bias = self._weights[name][:-1].copy(), bias_of(self._weights[name])
        bias = self._embed_biases[role] if layer.name == "embed" else bias
        for channel, decay in enumerate(layer.decay):
            weights[channel - layer.outputs, channel] += round(decay * (1 << WEIGHT_BITS))
        # What holds for the whole picture is summed once, and becomes the bias of every block.
        local: list[Term] = []
        common: list[Term] = []
        is_common: list[bool] = []
        for part in layer.inputs:
            terms, is_global = self._terms(role, layer, part, parity)
            is_common += [is_global and layer.scale != "picture"] * part.channels
            (common if is_common[-1] else local).extend(terms)
        jobs = {}
        if common:
            sums = new_plane((1, MOST_COLUMNS, layer.outputs), np.int32)[:, :1]
            jobs[f"{name}.bias"] = [
                layers.layer([sums], common, weights[is_common], bias, "sum", 0)
            ]
            bias, weights = sums, weights[np.logical_not(is_common)]
        if layer.name == "controls":
            return {name: self._controlling(role, local, weights)}
        output = self._memories[name][parity] if layer.decay else self.grids[name]
        jobs[name] = [layers.layer([output], local, weights, bias, layer.activation)]
        if layer.name == "heads":
            jobs[f"{role}.pooled"] = [self._pooling(role)]
        return jobs

    def _controlling(self, role: Role, terms: list[Term], weights: Plane) -> list[Job]:
        planes = self._planes[role]
        parts = np.hsplit(weights, len(planes)), np.split(self._control_biases[role], len(planes))
        return [
            layers.layer(list(plane.controls.grids), terms, matrix, bias, "sigmoid", _CONTROL_EDGE)
            for plane, matrix, bias in zip(planes, *parts, strict=True)
        ]

    def _pooling(self, role: Role) -> Job:
        pooled, values, heads = (self.grids[f"{role}.{n}"] for n in ("pooled", "down", "heads"))
        return pooling(pooled, *(some_rows(grid, _POOLED_REGIONS) for grid in (values, heads)))

    def prepare(
        self, is_first: bool, strengths: tuple[float, float], blends: bool, gain: float
    ) -> None:
        """`is_first` forgets the past. `strengths` are of luma and of chroma."""
        for even, odd in self._memories.values() if is_first else ():
            even[:] = odd[:] = 0
        if self._settings == (settings := (is_first, strengths, blends, gain)):
            return
        self._settings, self._first[..., 0] = settings, is_first << VALUE_BITS
        for (role, bias), strength in zip(self._control_biases.items(), strengths, strict=False):
            offsets = [_offset(c, strength, blends and not is_first, gain) for c in CONTROLS]
            whole = np.rint(np.tile(offsets, design.PLANES[role]) * (1 << SUM_BITS))
            bias[:] = bias_of(self._weights[f"{role}.controls"]) + whole
            embed = self._weights[f"{role}.embed"]
            self._embed_biases[role][:] = biases_for(gain, embed, design.PLANES[role])
