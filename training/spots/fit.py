"""The networks in floats, their losses, and the descent."""

from collections.abc import Callable
from itertools import pairwise
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from streamfilt.filters.repair.spots.design import OUTPUTS, PATCH_SCALE_BITS, Design
from streamfilt.frame import Plane
from streamfilt.simd.codegen.dense import VALUE_BITS, WEIGHT_BITS
from training import soap
from training.spots.variations import DRAWS, varied

Matrices = list[Any]
"""For each layer, a row for each input and then the bias."""

_HIDDEN = (64, 64, 64)
_BATCH, _RATE = 4096, 5e-3
_DECAYS = {"dropouts": 0.02, "dirt": 0.2}
_NOISE_FLOOR = 14
"""Steps. Whitening the patches does not magnify what is weaker."""
HARM = 2.5
"""The factor on an error in an undamaged sample: erasing is worse than leaving."""
_FAR = 0.04
"""The weight of the gates of a cell far from dirt, which a mark seldom takes in."""
_MARK_HIDDEN, _MARK_BATCH, _MARK_RATE, _MARK_DECAY = (48, 32), 1024, 1e-2, 0.25
_MARK_NOISE = 0.08
"""Added to the features, so that the network cannot know a frame by its own measures."""
_UNIT = 1 << VALUE_BITS - PATCH_SCALE_BITS
"""The steps of an input that the shipped layer takes for 1."""


def untrained(design: Design) -> dict[str, Plane]:
    """Weights that repair nothing."""
    sizes = enumerate(pairwise((design.inputs, *_HIDDEN, OUTPUTS)))
    weights = {str(k): np.zeros((old + 1, new), np.int16) for k, (old, new) in sizes}
    weights[str(len(_HIDDEN))][-1] = -5 << WEIGHT_BITS
    return weights


def cost(error: Any) -> Any:
    return error**2 / (abs(error) + 40)


def _loss(design: Design, whitening: Plane, mean: Plane) -> Callable[..., Any]:
    recipes, own = design.recipes, np.array(design.cell_inputs)
    is_used = np.arange(8) < recipes[:, 3:4]
    weight_places = np.minimum(recipes[:, 2:3] + np.arange(8), OUTPUTS - 1)

    def loss(matrices: Matrices, patch: Any, clean: Any, damaged: Any, *weights: Any) -> Any:
        is_near, weight = weights
        values = (patch - mean) @ (whitening @ matrices[0][:-1]) + matrices[0][-1]
        for matrix in matrices[1:]:
            values = jax.nn.relu(values) @ matrix[:-1] + matrix[-1]
        outputs, logits, given = jax.nn.sigmoid(values), values[:, recipes[:, 0]], patch[:, own]
        shares = (outputs[:, weight_places] + 1 / 32767) * is_used
        fills = (shares * patch[:, recipes[:, 4:]]).sum(-1) / shares.sum(-1)
        fills += (
            (outputs[:, recipes[:, 1]] - 0.5) * (4096 >> PATCH_SCALE_BITS) * (recipes[:, 1] >= 0)
        )
        wanted, care = given + damaged * (clean - given), HARM - (HARM - 1) * damaged
        result = given + jax.nn.sigmoid(logits) * (fills - given)
        doubt = jax.nn.softplus(logits) - damaged * logits
        costs = care * (cost(result - wanted) + 0.5 * doubt) + 0.15 * damaged * cost(fills - clean)
        costs = costs.sum(1)
        if design.repairs_whole_marks:
            doubt = jax.nn.softplus(values[:, -1]) - damaged.max(1) * values[:, -1]
            stake = 3 + jax.lax.stop_gradient(cost(fills - given).sum(1)) / 3
            costs = costs * jnp.maximum(is_near, _FAR) + stake * doubt
        return (costs * weight).sum() / _BATCH + 1e-5 * (values**2).mean()

    return loss


def _drawn(random: np.random.Generator, *sizes: int) -> Matrices:
    return [
        np.vstack([random.normal(0, old**-0.5, (old, new)), np.zeros(new)]).astype(np.float32)
        for old, new in pairwise(sizes)
    ]


def fitted(design: Design, examples: Plane, steps: int, seed: int) -> dict[str, Plane]:
    """As the package stores them."""
    random, is_varied = np.random.default_rng(seed), design.kind == "dirt"
    some = examples["patch"][random.integers(len(examples), size=100_000)].astype(np.float32)
    mean, (powers, basis) = some.mean(0), np.linalg.eigh(np.cov(some.T))
    whitening = (basis / np.sqrt(powers + _NOISE_FLOOR**2) @ basis.T).astype(np.float32)
    matrices = _drawn(random, design.inputs, *_HIDDEN, OUTPUTS)
    loss = _loss(design, whitening, mean)

    def loss_of(matrices: Matrices, weights: Any, draws: Any, patch: Any, *truth: Any) -> Any:
        batch = patch.astype(jnp.float32), *truth
        return loss(matrices, *(varied(design, draws, *batch) if is_varied else batch), *weights)

    gradient = jax.jit(jax.value_and_grad(loss_of))
    scale = 1 / examples["weight"].astype(np.float32).mean()

    def gradients() -> Any:
        batch = examples.take(random.integers(len(examples), size=_BATCH))
        names = "is_near", "weight", "clean", "damaged"
        is_near, weight, *truth = (batch[name].astype(np.float32) for name in names)
        draws = random.random((DRAWS * is_varied, _BATCH), np.float32)
        return gradient(matrices, (is_near, weight * scale), draws, batch["patch"].copy(), *truth)

    soap.minimise(matrices, gradients, steps, _RATE, _DECAYS[design.kind], design.name)
    return _whole(matrices, whitening, mean)


def _whole(matrices: Matrices, whitening: Plane, mean: Plane) -> dict[str, Plane]:
    def rounded(matrix: Plane) -> Plane:
        return np.asarray(np.rint(matrix * (1 << WEIGHT_BITS)) / (1 << WEIGHT_BITS))

    first = whitening @ matrices[0][:-1] * _UNIT
    first = np.vstack([first, matrices[0][-1] - mean / _UNIT @ first])
    # A unit that is too strong for 16 bits is made weaker, and the next layer makes up for it.
    excess = np.maximum(np.abs(first).max(0) / (soap.LARGEST - 0.5), 1)
    first = rounded(first / excess)
    first[-1] = matrices[0][-1] / excess - mean / _UNIT @ first[:-1]
    layers = [first, matrices[1] * np.r_[excess, 1][:, None], *matrices[2:]]
    return {
        str(k): (rounded(own.clip(-soap.LARGEST, soap.LARGEST)) * (1 << WEIGHT_BITS)).astype(
            np.int16
        )
        for k, own in enumerate(layers)
    }


def fitted_to_marks(name: str, examples: Plane, steps: int, seed: int) -> dict[str, Plane]:
    """As `MarkJudge` takes them."""
    random, mean = np.random.default_rng(seed), examples["features"].mean(0)
    matrices = _drawn(random, len(mean), *_MARK_HIDDEN, 1)

    def loss(matrices: Matrices, features: Any, is_worthwhile: Any) -> Any:
        values = (features - mean) @ matrices[0][:-1] + matrices[0][-1]
        for matrix in matrices[1:]:
            values = jax.nn.relu(values) @ matrix[:-1] + matrix[-1]
        return (jax.nn.softplus(values[:, 0]) - is_worthwhile * values[:, 0]).mean()

    gradient, ends = (
        jax.jit(jax.value_and_grad(loss)),
        np.abs(examples["worth"]).cumsum(dtype=float),
    )

    def gradients() -> Any:
        batch = examples[ends.searchsorted(random.random(_MARK_BATCH) * ends[-1])]
        features = batch["features"] + _MARK_NOISE * random.normal(size=batch["features"].shape)
        return gradient(matrices, features.astype(np.float32), batch["worth"] > 0)

    soap.minimise(matrices, gradients, steps, _MARK_RATE, _MARK_DECAY, name)
    stored = (own.clip(-soap.LARGEST, soap.LARGEST) for own in (mean[None], *matrices))
    return {
        str(k): np.rint(own * (1 << WEIGHT_BITS)).astype(np.int16) for k, own in enumerate(stored)
    }
