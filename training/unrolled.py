"""One batch through the whole grain stage, forwards and then backwards in time."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from streamfilt.filters.auto.grain.controls import ONE
from streamfilt.filters.auto.grain.design import Role
from streamfilt.filters.core.effort import PlaneEffort, of_luma
from streamfilt.filters.core.planes import q14
from streamfilt.frame import Plane
from streamfilt.simd.codegen.dense import VALUE_BITS
from training import loss, network
from training.batches import Batch
from training.mosaic import Mosaic, Record, without_seams
from training.network import ROLES, Tensors

Outputs = tuple[Tensors, list[Array], Array]
"""The memory, each plane's controls as the kernels hold them, and a penalty."""
Pullback = Callable[[Outputs], tuple[Tensors, Tensors]]


def _outputs(
    features: list[Array], first: Array, is_grey: Array, parameters: Tensors, memory: Tensors
) -> Outputs:
    def as_grid(planes: Array) -> Array:
        count, rows, _, side = planes.shape
        grid = planes.transpose(1, 2, 0, 3).reshape(rows, len(first), -1, count * side)
        return grid / (1 << VALUE_BITS)

    def as_planes(grid: Array, like: Array) -> Array:
        count, _, _, side = like.shape
        return grid.reshape(len(grid), -1, count, side).transpose(2, 0, 1, 3) * ONE

    luma, *chroma = map(as_grid, features)
    inputs = {"luma.features": luma, "chroma.features": jnp.concatenate(chroma, -1)}
    known = network.step(parameters, memory, inputs, first, is_grey)
    controls = [known["luma.controls"], *jnp.split(known["chroma.controls"], 2, -1)]
    penalty = sum((loss.saturation(known[f"{role}.logits"]) for role in ROLES), jnp.zeros(()))
    return {name: known[name] for name in memory}, list(map(as_planes, controls, features)), penalty


@jax.jit
def _forward(
    parameters: Tensors, memory: Tensors, features: list[Array], first: Array, is_grey: Array
) -> tuple[Outputs, Pullback]:
    (memory, controls, penalty), pullback = jax.vjp(
        partial(_outputs, features, first, is_grey), parameters, memory
    )
    return (memory, [(c + 0.5).astype(jnp.int16) for c in controls], penalty), pullback


@jax.jit
def _backward(pullback: Pullback, gradients: Outputs, total: Tensors) -> tuple[Tensors, Tensors]:
    parameters, memory = pullback(gradients)
    return jax.tree.map(jnp.add, total, parameters), memory


def _energy(crops: Plane) -> Plane:
    values = crops.astype(np.float32)
    return np.asarray(np.einsum("ycx,ycx->c", values, values))


@dataclass
class _Frame:
    records: list[Record]
    weights: Plane
    pullback: Pullback


class Unrolled:
    """Carries the estimate and the memory from batch to batch. Gradients stop between batches."""

    def __init__(self, side: int, crops: int, frames: int, effort: PlaneEffort) -> None:
        efforts: list[PlaneEffort] = [of_luma(effort), effort, effort]
        self._mosaics = [Mosaic(side, crops, frames, *pair) for pair in enumerate(efforts)]
        sides = (mosaic.denoiser.blocks[0] for mosaic in self._mosaics)
        blocks: dict[Role, tuple[int, int]] = {
            r: (n, n) for r, n in zip(ROLES, sides, strict=False)
        }
        self._memory = self._no_memory = network.empty_memory(blocks, crops)
        self._counted = np.array([[mosaic.counted] for mosaic in self._mosaics])
        self._frames: list[_Frame] = []
        self.features: list[list[Plane]] = []
        """Each plane's, on each frame of the last batch."""

    def forward(self, parameters: Tensors, batch: Batch) -> Plane:
        """The gain in dB of each frame and crop."""
        self._frames, self.features, gains = [], [], []
        for number, vectors in enumerate(batch.vectors):
            starting = batch.starting & (number == 0)
            pairs = [
                (m, p[number, 0], p[number, 1])
                for m, p in zip(self._mosaics, batch.planes, strict=True)
            ]
            features = [
                mosaic.measure(noisy, vectors, starting, [plane[number] for plane in forward])
                for (mosaic, noisy, _), forward in zip(
                    pairs, batch.forward or [[]] * 3, strict=True
                )
            ]
            self.features.append(features)
            (self._memory, controls, _), pullback = _forward(
                parameters, self._memory, features, starting.astype(np.float32), batch.is_grey
            )
            records = [mosaic.records[number] for mosaic in self._mosaics]
            for (mosaic, _, clean), own, record in zip(pairs, controls, records, strict=True):
                mosaic.denoise(np.asarray(own), clean, record)
            noises = [without_seams(noisy.astype(np.int16) - clean) for _, noisy, clean in pairs]
            before = np.array(list(map(_energy, noises))) / self._counted
            gain, weights = self._judged(before, [record.error for record in records])
            if not batch.forward:
                weights *= 1 + batch.starting * np.float32(loss.HEAD_START / (number + 1) ** 1.5)
            self._frames.append(_Frame(records, weights, pullback))
            gains.append(gain)
        errors = [mosaic.estimate_error(clean) for mosaic, _, clean in pairs]
        for mosaic, *own in zip(
            self._mosaics, errors, self._judged(before, errors)[1], strict=True
        ):
            mosaic.start_backward(own[0], own[1] * loss.ESTIMATE_WEIGHT * len(gains))
        return np.array(gains)

    def _judged(self, before: Plane, errors: list[Plane]) -> tuple[Plane, Plane]:
        """Each crop's gain, and for each plane and crop the gradient's ratio to the error."""
        scale = self._counted * q14.LEVEL**2
        gain, slopes = loss.picture_loss(before, np.array(list(map(_energy, errors))) / scale)
        return gain, (2 * slopes / scale).astype(np.float32)

    def backward(self, parameters: Tensors) -> dict[str, Plane]:
        """The gradient of the last batch's loss, summed over its frames and crops."""
        total = {name: np.zeros(matrix.shape, np.float32) for name, matrix in parameters.items()}
        d_memory = self._no_memory
        for frame in reversed(self._frames):
            d_controls = [
                mosaic.backward(record, weights, frame is self._frames[0])
                for mosaic, record, weights in zip(
                    self._mosaics, frame.records, frame.weights, strict=True
                )
            ]
            gradients = (d_memory, d_controls, np.float32(1))
            total, d_memory = _backward(frame.pullback, gradients, total)
        return {name: np.asarray(matrix) for name, matrix in total.items()}
