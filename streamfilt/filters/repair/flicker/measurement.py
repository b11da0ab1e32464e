"""How much brighter a frame is than the last, where both show the same.

Van Roosmalen and others, "Correction of Intensity Flicker in Old Film Sequences".
"""

import numpy as np

from streamfilt.filters.repair.tuning import FLICKER
from streamfilt.frame import Plane

KNOTS = (9, 13)
"""The knots between which the gain's smooth part is interpolated, down and across."""
_COLUMNS, _ROUNDS = 40, 3
_DARK = 3
"""Steps that are added to a brightness, so that black has a logarithm."""
_FIT, _LEAST_FITTING = 0.06, 0.3
"""After a cut, less than `_LEAST_FITTING` of the picture lies within `_FIT` of the fitted gain."""


def bells(count: int, places: int, deviation: float) -> Plane:
    """Gaussian weights round `count` even centres. The deviation is a share of the whole."""
    apart = np.linspace(0, 1, count)[:, None] - np.linspace(0, 1, places)
    return np.asarray(np.exp(-np.minimum((apart / deviation) ** 2 / 2, 30)), np.float32)


def tents(places: int, count: int) -> Plane:
    """The matrix that interpolates linearly from `count` knots."""
    apart = np.linspace(0, count - 1, places)[:, None] - np.arange(count)
    return np.asarray(np.maximum(1 - np.abs(apart), 0), np.float32)


class GainMeter:
    """Measures a step: the change of light between two frames, as one vector of log gains.

    Its four parts are the level, the tilt, the rows and the patches.
    """

    def __init__(self, shape: tuple[int, ...], limits: tuple[float, float]) -> None:
        rows, columns = shape[0], min(shape[1], _COLUMNS)
        edges = -(np.arange(columns + 1) * -shape[1] // columns)
        self._starts, self._widths = edges[:-1], np.diff(edges).astype(np.float32)
        self._limits = limits
        self._near = bells(columns, columns, 1.2 / columns)
        self._near /= self._near.sum(0)
        self._along = bells(rows, rows, FLICKER.row_blur / rows)
        self._bells = [
            bells(k, n, FLICKER.patch_blur / k) for k, n in zip(KNOTS, (rows, columns), strict=True)
        ]
        self._tents = [tents(n, k) for k, n in zip(KNOTS, (rows, columns), strict=True)]
        self._y, self._x = (np.linspace(-1, 1, n, dtype=np.float32) for n in (rows, KNOTS[1]))
        self._slope = np.linspace(-1, 1, columns, dtype=np.float32)
        ends = np.cumsum([0, 1, 2, rows, KNOTS[0] * KNOTS[1]])
        self.parts = [slice(*ends[k : k + 2]) for k in range(4)]

    def step(self, now: Plane, before: Plane) -> Plane | None:
        """The step from one thumbnail to the next, or None if they show different scenes."""
        black, white = self._limits
        sums = (np.add.reduceat(plane, self._starts, 1, np.int32) for plane in (now, before))
        means = (np.float32(total) / self._widths for total in sums)
        new, old = (np.maximum(mean - black, 0) + _DARK for mean in means)
        ratios = np.log(new / old)
        # Lost motion makes the ratios rough. Black bars and burnt-out parts tell nothing.
        rough = np.square(ratios - ratios @ self._near) @ self._near
        trust = 1 / (rough + np.square(FLICKER.grain / old) + FLICKER.precision**2)
        is_lit = (np.minimum(new, old) > _DARK + 1) & (np.maximum(new, old) < white - black)
        if not is_lit.any():
            return None
        trust *= is_lit / trust[is_lit].mean()
        fit = np.median(ratios[is_lit][:: 1 + ratios.size // 500])
        across = np.zeros_like(ratios)
        for left in reversed(range(_ROUNDS)):
            weights = trust / (1 + np.square((ratios - fit) / (FLICKER.outlier * 2**left))) ** 2
            profile = self._profile(ratios - across, weights)
            knots = self._knots(ratios - profile[:, None], weights)
            across = self._tents[0] @ knots @ self._tents[1].T
            fit = profile[:, None] + across
        if np.mean(np.abs(ratios - fit)[is_lit] < _FIT + 2 / old[is_lit]) < _LEAST_FITTING:
            return None
        return self._in_parts(profile, knots)

    def _profile(self, ratios: Plane, weights: Plane) -> Plane:
        sums, counts = (ratios * weights).sum(1), weights.sum(1) + 1e-6
        y = self._y - counts @ self._y / counts.sum()
        line = sums.sum() / counts.sum() + y * (sums @ y) / (counts @ y**2 + 1e-3 * counts.sum())
        rest, known = self._along @ (sums - line * counts), self._along @ counts
        return np.asarray(line + rest / (known + FLICKER.doubt * known.mean()))

    def _knots(self, ratios: Plane, weights: Plane) -> Plane:
        (down, across), counts = self._bells, weights.sum(0) + 1e-6
        mean = counts @ self._slope / counts.sum()
        x = self._slope - mean
        slope = (ratios * weights).sum(0) @ x / (counts @ x**2 + 1e-3 * counts.sum())
        rest = down @ ((ratios - slope * x) * weights) @ across.T
        known = down @ weights @ across.T
        return np.asarray(
            slope * (self._x - mean) + rest / (known + FLICKER.doubt * known.mean() + 1e-9)
        )

    def _in_parts(self, profile: Plane, knots: Plane) -> Plane:
        means = knots.mean(1)
        profile, knots = profile + self._tents[0] @ means, knots - means[:, None]
        level, down = profile.mean(), profile @ self._y / np.maximum(self._y @ self._y, 1)
        right = knots.mean(0) @ self._x / (self._x @ self._x)
        rest = profile - level - down * self._y, (knots - right * self._x).ravel()
        return np.concatenate([[level, down, right], *rest], dtype=np.float32)

    def fields(self, vector: Plane) -> tuple[Plane, Plane]:
        """A step's log gain for each row, and what the knots add to it."""
        level, (down, right), rows, patches = (vector[part] for part in self.parts)
        return level + down * self._y + rows, right * self._x + patches.reshape(KNOTS)
