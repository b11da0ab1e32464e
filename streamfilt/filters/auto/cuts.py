"""Noticing a scene cut, from the features of the blocks of luma.

A cut changes both the layout of the picture and its detail. A pan changes only the layout, since
the past is warped; a key frame changes only the detail; and a flash changes neither, since both
are judged by correlation.
"""

import numpy as np

from streamfilt.filters.auto.grain.design import ENERGY_FLOOR
from streamfilt.filters.auto.grain.features import BRIGHTNESS, COARSE_DETAIL
from streamfilt.filters.auto.tuning import CUTS
from streamfilt.frame import Plane
from streamfilt.simd.codegen.dense import VALUE_BITS

_SAMPLED_BLOCKS = 1000
# In 8-bit steps, for each value of a feature as an unsigned number.
_ENERGIES = np.arange(1 << 16).astype(np.int16) * np.float32(2 / (1 << VALUE_BITS))
_ENERGIES = np.exp2(_ENERGIES + 1) - ENERGY_FLOOR


class CutDetector:
    def __init__(self, features: Plane) -> None:
        """`features` are as `BlockPlanes.grids`."""
        _, rows, columns, side = features.shape
        every = max(round((rows * columns / _SAMPLED_BLOCKS) ** 0.5), 1)
        sampled = features.view(np.uint16)[:, ::every, ::every]
        self._features = {
            k: sampled[k // side, ..., k % side] for k in (BRIGHTNESS, *COARSE_DETAIL)
        }
        self._slopes: Plane | None = None

    def _energy(self, feature: int) -> Plane:
        return np.asarray(_ENERGIES.take(self._features[feature]))

    def is_cut(self, sigma: float | None) -> bool:
        """Ask once for each frame. `sigma` is the last frame's noise, if there was one."""
        levels = self._energy(BRIGHTNESS)
        new = np.concatenate([levels[1:] - levels[:-1], levels[:, 1:] - levels[:, :-1]], axis=None)
        old, self._slopes = self._slopes, new
        if sigma is None or old is None or not len(new):
            return False
        # With a floor, two flat pictures are alike. With a ceiling, a few edges cannot decide.
        unit = CUTS.floor + CUTS.floor_sigmas * sigma
        both = np.maximum(np.minimum([new, old], CUTS.ceiling * unit), -CUTS.ceiling * unit)
        (own, common), (_, other) = (both @ both.T + len(new) * unit**2).tolist()
        return common < CUTS.layout * (own * other) ** 0.5 and self._detail() < CUTS.detail

    def _detail(self) -> float:
        """The correlation of the frame's bands with the warped past's, by the law of cosines."""
        new, old, change = (float(np.square(self._energy(k)).sum()) + 1e-3 for k in COARSE_DETAIL)
        return (new + old - change) / (2 * float(np.sqrt(new * old)))
