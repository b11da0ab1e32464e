"""Trains the noise meter, on the features that the trained controller leads to."""

from itertools import product
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from streamfilt.filters.auto.grain import design
from streamfilt.filters.core.effort import Effort
from streamfilt.frame import Plane
from streamfilt.simd.codegen.dense import VALUE_BITS
from training import network, soap
from training.batches import Batch, Batches
from training.chance import Chance
from training.dataset import SIDE
from training.fit import Parameters
from training.network import Tensors
from training.unrolled import Unrolled

_CROPS, _FRAMES, _BATCH, _RATE = 16, 4, 48, 0.004
_STEPS_FOR_A_BATCH, _WHITE_SHARE, _LETTERBOX_SHARE = 16, 0.35, 0.1
Examples = tuple[Plane, Plane]
"""Features as (example, rows, columns, channels), and the reading that each should give."""


def _wanted(noisy: Plane, clean: Plane) -> Plane:
    """For planes as (rows, crop, columns). Rows with no noise at all are bars, and do not count."""
    rows = np.square(noisy.astype(np.float32) - clean).mean(2)
    variances = rows.sum(0) / np.maximum(np.count_nonzero(rows, 0), len(rows) / 4)
    return np.asarray(np.log2(variances + design.VARIANCE_FLOOR) / 2)


def _with_white_noise(batch: Batch, sigmas: Plane, chance: Chance) -> None:
    """In the crops whose sigma is not 0. People check a meter with such noise."""
    for crop in np.flatnonzero(sigmas):
        for planes in batch.planes:
            clean = planes[:, 1, :, crop]
            noisy = clean + sigmas[crop] * chance.standard_normal(clean.shape, np.float32)
            planes[:, 0, :, crop] = np.rint(noisy).clip(0, 255)


def _with_bars(batch: Batch, shares: Plane) -> None:
    """A letterbox, which covers a share of each crop from above and as much from below."""
    for crop in np.flatnonzero(shares):
        for planes, level in zip(batch.planes, (16 * (crop % 2), 128, 128), strict=True):
            rows = round(planes.shape[2] * shares[crop])
            planes[:, :, :rows, crop] = planes[:, :, -rows:, crop] = level


def _recorded(
    effort: Effort, controller: Parameters, paths: list[Path], count: int, chance: Chance
) -> list[Examples]:
    """Of luma, and of a plane of chroma, from each batch's first frame and one more."""
    model = Unrolled(SIDE, _CROPS, _FRAMES, effort)
    sigmas, bars = np.zeros((2, _CROPS), np.float32)
    batches = Batches(paths, SIDE, _CROPS, _FRAMES, chance)
    found: list[list[Examples]] = [[], []]
    for _ in range(count):
        batch = batches.take()
        for crop in np.flatnonzero(batch.starting):
            sigmas[crop] = chance.between(1, 25) * chance.happens(_WHITE_SHARE)
            bars[crop] = chance.uniform(0.05, 0.3) * chance.happens(_LETTERBOX_SHARE)
        _with_white_noise(batch, sigmas, chance)
        _with_bars(batch, bars)
        model.forward(jax.device_put(controller), batch)
        for frame, plane in product((0, chance.pick([1, 1, 2, 3])), (0, 1)):
            planes = model.features[frame][plane]
            grids = np.concatenate(planes, -1).reshape(planes.shape[1], _CROPS, -1, design.FEATURES)
            found[plane].append((grids.swapaxes(0, 1), _wanted(*batch.planes[plane][frame])))
    pairs = (zip(*own, strict=True) for own in found)
    return [(np.concatenate(features), np.concatenate(wanted)) for features, wanted in pairs]


def readings(parameters: Tensors, features: Array) -> Array:
    known = {"meter.features": features.swapaxes(0, 1) / (1 << VALUE_BITS)}
    for layer in design.METER:
        known[f"meter.{layer.name}"] = network.applied(
            layer, "meter", parameters[layer.name], known
        )
        if layer.name == "heads":
            known["meter.pooled"] = network.pooled(known["meter.values"], known["meter.heads"])
    return known["meter.reading"][:, 0]


@jax.jit
@jax.grad
def _gradient(parameters: Tensors, batches: list[tuple[Array, Array]]) -> Array:
    # Close to the absolute error: where texture and grain look alike, choose and do not average.
    errors = jnp.concatenate([readings(parameters, x) - y for x, y in batches])
    return jnp.sqrt(errors**2 + 0.05**2).mean()


def fit_meter(
    controllers: dict[Effort, Parameters], paths: list[Path], steps: int, seed: int
) -> Parameters:
    chance, count = Chance(seed, steps), -(-steps // _STEPS_FOR_A_BATCH)
    examples = [
        own
        for effort, controller in controllers.items()
        for own in _recorded(effort, controller, paths, count, chance)
    ]
    parameters = {layer.name: network.initial_matrix(layer, chance) for layer in design.METER}
    states = {name: soap.initial_state(matrix) for name, matrix in parameters.items()}
    for step in range(1, steps + 1):
        picks = chance.integers(0, len(examples[0][1]), _BATCH)
        gradients = _gradient(parameters, [(x[picks], y[picks]) for x, y in examples])
        rate = _RATE * min(step / 100, 1 - step / steps)
        for name, matrix in parameters.items():
            change = soap.direction(states[name], np.asarray(gradients[name]), step)
            parameters[name] = (matrix - rate * change).clip(
                -design.LARGEST_WEIGHT, design.LARGEST_WEIGHT
            )
    return parameters
