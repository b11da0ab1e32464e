"""The meter of `sharpen`: which unsharp mask brings a picture closest to a sharp one.

It takes short runs of samples from all over the picture, and measures the detail in each at three
scales. A small trained network picks the runs that tell most, such as those across an edge or on a
flat wall, and reads the blur and the noise from them.
"""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from streamfilt.filters.core import weights
from streamfilt.filters.enhance.unsharp import MOST_GAINS, Mask
from streamfilt.frame import Plane
from streamfilt.simd.codegen.dense import WEIGHT_BITS

WEIGHTS = Path(__file__).with_name("weights.npz")
_LAGS, _RUN_LENGTH, _RUNS = (1, 2, 4), 32, 400
FEATURES, VIEWS = 5 * len(_LAGS), 4
"""Each view is a weighted mean over the runs, with weights of its own."""
_GAIN_UNITS = np.array(MOST_GAINS, np.float32) / 6


def _runs(luma: Plane) -> Plane:
    """Runs along the rows, indexed by (sample, run). Their starts follow the golden ratio, so that
    a vertical edge cannot hide between them."""
    (rows, columns), places = luma.shape, np.arange(_RUNS)
    tops = (2 * places + 1) * rows // (2 * _RUNS)
    lefts = (places * 0.618 % 1 * max(columns - _RUN_LENGTH + 1, 0)).astype(int)
    along = np.minimum(lefts + np.arange(_RUN_LENGTH)[:, None], columns - 1)
    return np.asarray(luma[tops, along])


def features(luma: Plane, step: int, is_field: bool = False) -> Plane:
    """The features, indexed by (run, feature). `step` is one 8-bit step in the samples' units."""
    runs = np.hstack([_runs(luma), _runs(luma.T)]) if not is_field else _runs(luma)
    runs, energies = runs * np.float32(1 / step), []
    for lag in _LAGS:
        difference = runs
        for order in range(1, 5):
            difference = difference[lag:] - difference[:-lag]
            if order != 3:
                squares = difference * difference
                energies += [squares.mean(0), squares.max(0)] if order < 3 else [squares.mean(0)]
    return np.asarray(np.log(np.array(energies).T + 0.1) / 3 - 1)


def masks(layers: Mapping[str, Any], measured: Any) -> tuple[Any, Any]:
    """The gains and the threshold. Training passes JAX's arrays of many pictures."""

    def layer(name: str, values: Any) -> Any:
        return values @ layers[name][:-1] + layers[name][-1]

    hidden = layer("second", layer("first", measured).clip(0)).clip(0)
    attention = 2 ** layer("attention", hidden).clip(-30, 30)
    views = (attention / attention.sum(-2, keepdims=True)).mT @ hidden
    outputs = layer("mask", layer("views", views.reshape(*views.shape[:-2], -1)).clip(0))
    return outputs[..., :-1].clip(-5, 5) * _GAIN_UNITS, 2 ** outputs[..., -1].clip(-4, 6)


class SharpnessMeter:
    def __init__(self, bits: int, is_field: bool) -> None:
        self._step, self._is_field = 1 << bits - 8, is_field
        stored = weights.shipped(WEIGHTS, "sharpen")
        scale = np.float32(2**-WEIGHT_BITS)
        self._layers = {name: scale * matrix for name, matrix in stored.items()}

    def read(self, luma: Plane) -> Mask:
        gains, threshold = masks(self._layers, features(luma, self._step, self._is_field))
        return Mask(*map(float, [*gains, threshold]))
