"""Learning the weights of oslms and swvf.

Equation numbers are those of Smolka, "Nonlinear Techniques of Noise Reduction in Digital Color
Images". Its rules take one pixel at a time; here they take batches, which removes the step size
that it tunes for each image.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from streamfilt.engine.filtering.chain import FrameChain
from streamfilt.errors import UsageError
from streamfilt.filters.core.params import Choice
from streamfilt.filters.trained import OSLMS_RANKS
from streamfilt.filters.vector.ranking import KAPPA
from streamfilt.frame import Frame, Plane
from streamfilt.measure.metrics.scores import psnr
from streamfilt.measure.train.examples import Examples, draw_examples

Weights = tuple[float, ...]

_BATCH = 500
_FIRST, _SECOND = np.triu_indices(9, 1)

_FILTER = Choice("the filter", None, "", ("oslms", "swvf"))
_METHOD = Choice("--method", "sigmoidal", "", ("sigmoidal", "linear"))


@dataclass(frozen=True)
class Trained:
    chain: str
    frames: int
    before: float
    """The PSNR of the last noisy frame."""
    after: float


class Trainer:
    """Checks its settings at once, so that a mistake shows before any clip is read."""

    def __init__(self, name: str, method: str | None = None, kappa: str | None = None) -> None:
        self.name: str = _FILTER.parse(name, "train")
        if self.name == "oslms" and (method, kappa) != (None, None):
            raise UsageError("--method and --kappa are for swvf: leave them out for oslms")
        self._method = _METHOD.default if method is None else _METHOD.parse(method, "train")
        self._kappa = KAPPA.default if kappa is None else KAPPA.parse(kappa, "train")

    def train(self, pairs: Iterable[Sequence[Frame]]) -> Trained:
        """Learn from pairs of (clean, noisy) frames."""
        examples = draw_examples(pairs, in_rgb=self.name == "swvf")
        if np.array_equal(examples.windows[:, 4], examples.truth):
            raise UsageError("there is no noise to learn from: give a clip that has some")
        if self.name == "oslms":
            weights, more = oslms_weights(examples), ""
        else:
            learn = sigmoidal_weights if self._method == "sigmoidal" else linear_weights
            weights, more = learn(examples, self._kappa), f":kappa={KAPPA.spell(self._kappa)}"
        # Even default values are written out, since a later release may change the defaults.
        chain = f"{self.name}:weights={'|'.join(f'{weight:g}' for weight in weights)}{more}"
        clean, noisy = examples.last
        after = psnr([clean], [FrameChain(chain).process(noisy)])
        return Trained(chain, examples.frames, psnr([clean], [noisy]), after)


def oslms_weights(examples: Examples) -> Weights:
    """The least-squares weights, to which Meher's LMS rule converges.

    They are held to a sum of 1: any other would shift brightness, and in YUV colour too.
    """
    windows, truth = examples.windows[..., 0].astype(float), examples.truth[:, 0]
    ranks, centre = np.sort(windows, 1), windows[:, 4]
    means = np.stack([ranks[:, 4 - n // 2 : 5 + n // 2].mean(1) for n in OSLMS_RANKS], 1)
    others = np.linalg.lstsq(means - centre[:, None], truth - centre, rcond=1e-3)[0].round(4)
    return _rounded(np.array([1 - others.sum(), *others]), 4)


def sigmoidal_weights(examples: Examples, kappa: float) -> Weights:
    """Equation 7.16: a tap gains weight when its pixel pulls the output towards the truth."""
    weights, history = np.ones(9), []
    for windows, truth in _batches(examples):
        by_angle, by_distance = _pairs(windows)
        scores = (by_angle @ weights) ** kappa * (by_distance @ weights) ** (1 - kappa)
        best = np.where(scores[:, 4] <= scores.min(1), 4, scores.argmin(1))
        output = windows[np.arange(len(windows)), best][:, None]
        error = _signed_gap(truth[:, None], output, kappa)
        # tanh(x / 2) is the sigmoid of 7.8.
        pulls = error * np.tanh(_signed_gap(windows, output, kappa) / 2)
        if pulls.any():
            weights = np.maximum(weights + 0.2 * pulls.mean(0) / abs(pulls).mean(), 0)
            weights /= weights.mean()
        history.append(weights)
    return _relative(np.mean(history[len(history) // 2 :], 0))


def linear_weights(examples: Examples, kappa: float) -> Weights:
    """The fixed point of 7.9, whose update is linear in the weights and so can be averaged first.

    The window's range is taken as the largest gap between two of its pixels, as it is in 2.42.
    """
    matrix, wanted = np.zeros((9, 9)), np.zeros(9)
    for windows, truth in _batches(examples):
        by_angle, by_distance = _pairs(windows)
        gaps = by_angle**kappa * by_distance ** (1 - kappa)
        reach = gaps.max((1, 2)).sum()
        matrix += reach - 2 * gaps.sum(0)
        wanted += reach - 2 * abs(_signed_gap(truth[:, None], windows, kappa)).sum(0)
    weights, step = np.full(9, 1 / 9), 1 / max(float(np.linalg.norm(matrix, 2)), 1e-9)
    for _ in range(5000):
        weights = np.maximum(weights + step * (wanted - matrix @ weights), 0)
    return _relative(weights)


def _batches(examples: Examples) -> Iterator[tuple[Plane, Plane]]:
    for start in range(0, len(examples.truth), _BATCH):
        yield examples.windows[start : start + _BATCH], examples.truth[start : start + _BATCH]


def _length(vectors: Plane) -> Plane:
    lengths: Plane = np.sqrt(np.einsum("...c,...c", vectors, vectors))
    return lengths


def _angle_and_distance(a: Plane, b: Plane) -> tuple[Plane, Plane]:
    angle = np.arctan2(_length(np.cross(a, b)), np.einsum("...c,...c", a, b))
    return np.where((_length(a) > 0) == (_length(b) > 0), angle, np.pi / 2), _length(a - b)


def _pairs(windows: Plane) -> Plane:
    """The angles and the distances within each window: shape (2, count, 9, 9)."""
    pairs = np.zeros((2, len(windows), 9, 9))
    pairs[..., _FIRST, _SECOND] = _angle_and_distance(windows[:, _FIRST], windows[:, _SECOND])
    return pairs + pairs.swapaxes(2, 3)


def _signed_gap(a: Plane, b: Plane, kappa: float) -> Plane:
    """Equation 7.12. It is positive where `a` is the longer vector."""
    angle, distance = _angle_and_distance(a, b)
    gap = angle**kappa * distance ** (1 - kappa)
    return np.where(_length(a) >= _length(b), gap, -gap)


def _relative(weights: Plane) -> Weights:
    """Scale the largest weight to 1, since only their ratios matter."""
    return _rounded(weights / weights.max(), 2) if weights.any() else (1.0,) * 9


def _rounded(weights: Plane, decimals: int) -> Weights:
    # Adding 0.0 turns -0.0 into 0.0.
    return tuple(round(float(weight), decimals) + 0.0 for weight in weights)
