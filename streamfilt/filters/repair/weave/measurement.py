"""How the whole picture has moved since the last frame, whatever moves within it."""

import numpy as np

from streamfilt.filters.motion.search import Search
from streamfilt.filters.repair.tuning import WEAVE
from streamfilt.frame import Plane

_ROUNDS, _MOST_BLOCKS = 4, 400
_KEPT_TERMS = [0, 3, 2, 4]
"""The terms of an affine motion that count: the shifts and a turn's two shears, but no zoom."""
_NORMAL = np.block([[np.arange(9).reshape(3, 3) + 9 * k for k in (j, j + 1)] for j in (0, 1)])
"""Where each entry of the normal equations lies among the sums of xx, xy and yy."""
_DAMPING = 1e-2 * np.eye(6)


class MotionMeter:
    def __init__(self, search: Search, shape: tuple[int, ...], zoom: int) -> None:
        """The search is among thumbnails of this shape, which are `zoom` times smaller."""
        self._search, self._zoom = search, zoom
        y, x = (np.indices(search.vectors.shape[:2]) + 0.5) * search.side
        # The outermost blocks may see a black border, or beyond the last frame.
        is_inner = (np.minimum(y, shape[0] - y) > search.side) & (
            np.minimum(x, shape[1] - x) > search.side
        )
        inner = np.flatnonzero(is_inner if is_inner.sum() > 16 else y > 0)
        self._blocks = inner[
            np.linspace(0, len(inner) - 1, min(len(inner), _MOST_BLOCKS)).astype(int)
        ]
        x, y = (
            (centres.ravel()[self._blocks] - length / 2) / max(shape)
            for centres, length in ((x, shape[1]), (y, shape[0]))
        )
        self._terms = np.array([np.ones_like(x), x, y])
        self._products = (self._terms[:, None] * self._terms).reshape(9, -1)

    def step(self) -> Plane | None:
        """Where the last frame had the picture, as `BlockMover` takes it. None after a cut."""
        xx, xy, yy, pull_x, pull_y, across, down = self._search.equations(self._blocks)
        detail = xx + yy
        # A block with strong edges counts for little more than one with any, so that the picture's
        # area decides and not the person in front.
        trust = 1 / (detail + WEAVE.detail * self._search.side**2)
        if not (has_detail := detail * trust > 0.3).any():
            return np.zeros(4)
        motion = np.zeros((2, 3))
        motion[:, 0] = np.sort([across[has_detail], down[has_detail]])[:, has_detail.sum() // 2]
        system = np.array([xx, xy, yy]) * trust
        pulls = np.array([pull_x, pull_y]) * trust
        for left in reversed(range(_ROUNDS)):
            x, y = np.array([across, down]) - motion @ self._terms
            misfit = (system[0] * x * x + 2 * system[1] * x * y + system[2] * y * y) / (
                detail * trust + 0.01
            )
            fits = 1 / (1 + misfit / (WEAVE.outlier * 1.6**left) ** 2) ** 2
            matrix = ((system * fits) @ self._products.T).take(_NORMAL) + _DAMPING
            wanted = ((pulls * fits) @ self._terms.T).ravel() + 1e-2 * motion.ravel()
            motion = np.linalg.solve(matrix, wanted).reshape(2, 3)
        if np.mean(misfit[has_detail] < 1) < WEAVE.least_fitting:
            return None
        return np.asarray(motion.ravel()[_KEPT_TERMS] * self._zoom)
