"""The network in floats, its loss, and the descent."""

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
_HARM = 2.5
"""The factor on an error in a sound sample: erasing is worse than leaving."""
_UNIT = 1 << VALUE_BITS - PATCH_SCALE_BITS
"""The steps of an input that the shipped layer takes for 1."""


def untrained(design: Design) -> dict[str, Plane]:
    """Weights that repair nothing."""
    sizes = enumerate(pairwise((design.inputs, *_HIDDEN, OUTPUTS)))
    weights = {str(k): np.zeros((old + 1, new), np.int16) for k, (old, new) in sizes}
    weights[str(len(_HIDDEN))][-1] = -2 << WEIGHT_BITS
    return weights


def _loss(design: Design, whitening: Plane, mean: Plane) -> Callable[..., Any]:
    recipes, own = design.recipes, np.array(design.own_samples)
    is_used = np.arange(8) < recipes[:, 3:4]
    weight_places = np.minimum(recipes[:, 2:3] + np.arange(8), OUTPUTS - 1)

    def loss(matrices: Matrices, patch: Any, clean: Any, damaged: Any, weight: Any) -> Any:
        values = (patch - mean) @ (whitening @ matrices[0][:-1]) + matrices[0][-1]
        for matrix in matrices[1:]:
            values = jax.nn.relu(values) @ matrix[:-1] + matrix[-1]
        outputs, logits, given = jax.nn.sigmoid(values), values[:, recipes[:, 0]], patch[:, own]
        shares = (outputs[:, weight_places] + 1 / 32767) * is_used
        fills = (shares * patch[:, recipes[:, 4:]]).sum(-1) / shares.sum(-1)
        fills += (
            (outputs[:, recipes[:, 1]] - 0.5) * (4096 >> PATCH_SCALE_BITS) * (recipes[:, 1] >= 0)
        )
        wanted, care = given + damaged * (clean - given), _HARM - (_HARM - 1) * damaged

        def cost(error: Any) -> Any:
            return error**2 / (jnp.abs(error) + 40)

        result = given + jax.nn.sigmoid(logits) * (fills - given)
        doubt = jax.nn.softplus(logits) - damaged * logits
        costs = care * (cost(result - wanted) + 0.5 * doubt) + 0.15 * damaged * cost(fills - clean)
        return (costs.sum(1) * weight).sum() / _BATCH + 1e-5 * (values**2).mean()

    return loss


def fitted(design: Design, examples: Plane, steps: int, seed: int) -> dict[str, Plane]:
    """As the package stores them."""
    random, is_varied = np.random.default_rng(seed), design.kind == "dirt"
    some = examples["patch"][random.integers(len(examples), size=100_000)].astype(np.float32)
    mean, (powers, basis) = some.mean(0), np.linalg.eigh(np.cov(some.T))
    whitening = (basis / np.sqrt(powers + _NOISE_FLOOR**2) @ basis.T).astype(np.float32)
    matrices = [
        np.vstack([random.normal(0, old**-0.5, (old, new)), np.zeros(new)]).astype(np.float32)
        for old, new in pairwise((design.inputs, *_HIDDEN, OUTPUTS))
    ]
    loss = _loss(design, whitening, mean)

    def loss_of(matrices: Matrices, weight: Any, draws: Any, patch: Any, *truth: Any) -> Any:
        batch = patch.astype(jnp.float32), *truth
        return loss(matrices, *(varied(design, draws, *batch) if is_varied else batch), weight)

    gradient = jax.jit(jax.value_and_grad(loss_of))
    scale = 1 / examples["weight"].astype(np.float32).mean()

    def gradients() -> Any:
        batch = examples.take(random.integers(len(examples), size=_BATCH))
        weight, *truth = (batch[name].astype(np.float32) for name in ("weight", "clean", "damaged"))
        draws = random.random((DRAWS * is_varied, _BATCH), np.float32)
        return gradient(matrices, weight * scale, draws, batch["patch"].copy(), *truth)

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
