"""The controller in JAX. Grids are (rows, crop, columns, channels), and pictures (crop, channels).

A layer's parameters are one matrix: a row for each input, then the bias.
"""

import math
from typing import get_args

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from streamfilt.filters.auto.grain import design
from streamfilt.filters.auto.grain.design import CONTROLS, Layer, LayerInput, Role
from streamfilt.frame import Plane

ROLES: tuple[Role, ...] = get_args(Role)
Tensors = dict[str, Array]
"""By role and name, such as `luma.embed`."""

# Where training starts, as shares of the largest values: a mild filter for moderate noise.
_STARTS = {"fresh": 0.15, "kalman": 0.4, "area": 0.1, "point": 0.08, "slope": 0.25, "share": 0.6}
_START_OF_THE_REST = {"0": 0.05, "1": 0.035, "2": 0.02, "e": 0.5}


def initial_matrix(layer: Layer, random: np.random.Generator) -> Plane:
    gain = 1.2 if layer.activation == "relu" else 0.15
    matrix = random.normal(0, gain / layer.width**0.5, (layer.width + 1, layer.outputs))
    matrix[-1] = 0.1 * (layer.activation == "relu")
    if layer.name == "controls":
        matrix[-1] = np.resize([_start(name) for name in CONTROLS], layer.outputs)
    return matrix.astype(np.float32)


def initial(seed: int) -> dict[str, Plane]:
    random = np.random.default_rng(seed)
    layers = ((role, layer) for role in ROLES for layer in design.layers(role))
    return {f"{role}.{layer.name}": initial_matrix(layer, random) for role, layer in layers}


def _start(control: str) -> float:
    shares = (share for prefix, share in _STARTS.items() if control.startswith(prefix))
    share = next(shares, None) or _START_OF_THE_REST[control[-1]]
    return math.log(share / (1 - share))


def empty_memory(blocks: dict[Role, tuple[int, int]], crops: int) -> Tensors:
    memory = {}
    for role, (rows, columns) in blocks.items():
        memory[f"{role}.memory"] = jnp.zeros((rows, crops, columns, design.MEMORY))
        memory[f"{role}.summary_memory"] = jnp.zeros((crops, design.SUMMARY_MEMORY))
    return memory


def _gathered(grid: Array, part: LayerInput, zoom: int, shape: tuple[int, int]) -> Array:
    """`zoom` is log2 of how much finer the grid is than the output."""
    grid = grid[..., part.first : part.first + part.channels]
    for axis, length, offset in zip((0, 2), shape, part.offset, strict=True):
        if zoom < 0:
            grid = jax.lax.slice_in_dim(jnp.repeat(grid, 2, axis), 0, length, axis=axis)
        elif zoom or offset:
            end = offset + ((length - 1) << zoom) + 1
            padding = [(0, 0)] * 4
            padding[axis] = (max(-offset, 0), max(end - grid.shape[axis], 0))
            start = max(offset, 0)
            grid = jnp.pad(grid, padding, "edge")
            grid = jax.lax.slice_in_dim(grid, start, start + end - offset, 1 << zoom, axis)
    return grid


def pooled(values: Array, heads: Array) -> Array:
    weights = jnp.repeat(heads, values.shape[-1] // design.HEADS, -1)
    weighted = (values * weights).mean((0, 2)) / (weights.mean((0, 2)) + design.HEAD_FLOOR)
    return jnp.concatenate([values.mean((0, 2)), weighted], -1)


def applied(layer: Layer, role: str, matrix: Array, known: Tensors) -> Array:
    blocks = known[f"{role}.features"].shape[::2]
    halvings = int(layer.scale == "region")
    shape = (-(-blocks[0] >> halvings), -(-blocks[1] >> halvings))
    bias, grids, rows, start = matrix[-1], [], [], 0
    for part in layer.inputs:
        value = known[part.name if "." in part.name else f"{role}.{part.name}"]
        weights, start = matrix[start : start + part.channels], start + part.channels
        if value.ndim == 2:
            bias = bias + value @ weights
        else:
            zoom = int(np.sign(value.shape[2] - shape[1]))
            grids.append(_gathered(value, part, zoom, shape))
            rows.append(weights)
    if grids:
        inputs = jnp.concatenate(grids, -1)
        products = inputs.reshape(-1, inputs.shape[-1]) @ jnp.concatenate(rows)
        total = products.reshape(*inputs.shape[:-1], -1) + bias[..., None, :]
    else:
        total = bias
    if layer.activation == "clip":
        total += jnp.array(layer.decay) * known[f"{role}.{layer.name}"]
        return total.clip(-1, 1)
    if layer.activation == "sigmoid":
        return total if layer.name == "controls" else jax.nn.sigmoid(total)
    inside = (total > 0) & (total < design.LARGEST_ACTIVATION)
    ceiling = (total > 0) * design.LARGEST_ACTIVATION
    return jnp.where(inside, total, ceiling) if layer.activation == "relu" else total


def step(
    parameters: Tensors, memory: Tensors, features: Tensors, first: Array, is_grey: Array
) -> Tensors:
    """Every layer's output for one frame. `first` and `is_grey` are 0 or 1 for each crop."""
    known = features | {f"{role}.first": first[:, None] * jnp.eye(4)[0] for role in ROLES}
    for name, value in memory.items():
        known[name] = value * (1 - first).reshape(-1, *[1] * (value.ndim // 2))
    for role, layer in design.in_order(ROLES):
        name = f"{role}.{layer.name}"
        inputs = known
        if name == "luma.gather":
            inputs = known | {"chroma.pooled": known["chroma.pooled"] * (1 - is_grey[:, None])}
        known[name] = applied(layer, role, parameters[name], inputs)
        if layer.name == "heads":
            known[f"{role}.pooled"] = pooled(known[f"{role}.down"], known[name])
        if layer.name == "controls":
            known[f"{role}.logits"], known[name] = known[name], jax.nn.sigmoid(known[name])
            fresh = np.tile([own.startswith("fresh") for own in CONTROLS], design.PLANES[role])
            known[name] += first[:, None, None] * fresh * (1 - known[name])
    return known
