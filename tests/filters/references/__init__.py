"""Plain NumPy readings of each filter's rule. They share no code with the kernels.

A reference takes an image of shape (rows, columns, channels) in float64, a `Scale`, and the
filter's parameters. It returns the exact result, or a list of results of which each pixel must
match one: the rule worked with every comparison and rounding nudged one way, then the other.
"""

from dataclasses import dataclass
from importlib import import_module
from pkgutil import iter_modules

import numpy as np

NUDGE = 1e-5
REFERENCES = {}


@dataclass
class Scale:
    peak: int
    step: float
    black: int
    white: int


@dataclass
class Reference:
    function: object
    vector: bool
    settings: tuple
    within: float


def reference(name, *settings, vector=False, within=0.0):
    """`settings` are the parameter texts to test besides the defaults.

    With `within`, a share of full scale, the results are not rounded: a sample passes if it is the
    rounding of a value that near.
    """

    def add(function):
        REFERENCES[name] = Reference(function, vector, settings, within)
        return function

    return add


def load_all():
    for module in iter_modules(__path__):
        import_module(f"{__name__}.{module.name}")
    return REFERENCES


def windows(image, size=3):
    """Shape (size * size, rows, columns, channels), in raster order."""
    r, (rows, columns) = size // 2, image.shape[:2]
    wide = np.pad(image, ((r, r), (r, r), (0, 0)), mode="reflect")
    return np.stack([wide[y : y + rows, x : x + columns] for y in range(size) for x in range(size)])


def norm_of(vectors, norm):
    return np.linalg.norm(vectors, np.inf if norm == "inf" else norm, axis=-1)


def nearest(values):
    return np.floor(values + 0.5)


def either_rounding(values, peak):
    return [nearest(values + sign * 2e-6 * peak) for sign in (-1, 1)]


def winners(scores, samples, slack):
    """The sample with the least score: the centre on a tie, then the first in raster order.

    With slack, one picture for each sample, showing it wherever it comes that close to winning.
    """
    middle = len(scores) // 2
    best = np.where(scores[middle] == scores.min(0), middle, scores.argmin(0))
    exact = np.take_along_axis(samples, best[None, ..., None], 0)[0]
    if not np.any(slack):
        return [exact]
    close = scores <= scores.min(0) + slack
    return [np.where(near[..., None], s, exact) for near, s in zip(close, samples, strict=True)]
