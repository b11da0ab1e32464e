"""Parts of a picture that do not flicker with the rest, such as a sprocket hole or a caption."""

from collections.abc import Sequence

import numpy as np
from numpy.lib.stride_tricks import as_strided

from streamfilt.filters.repair.tuning import FLICKER
from streamfilt.frame import FrameFormat, Plane

_RATE, _FEWEST_STEPS = 0.2, 3
_LEAST_STEP = 0.006
"""The mean log gain between two frames, below which they tell nothing."""


class SteadyParts:
    def __init__(self, picture: FrameFormat, level: int) -> None:
        """`level` says how often the thumbnails are halved."""
        self._black = picture.limits(0)[0] >> picture.bits - 8
        self._blocks = [
            (1 << level >> down, 1 << level >> across) for across, down in picture.shifts
        ]
        self._last: Plane | None = None
        self._observed = self._expected = np.zeros((1, 1), np.float32)
        self._steps = 0
        self.mask: Plane | None = None
        """Which samples of a thumbnail are steady. None until there was enough flicker to tell."""

    def add(self, thumbnail: Plane, row_gains: Plane | None) -> None:
        """`row_gains` are log gains since the last frame, whose thumbnail must still be intact."""
        last, self._last = self._last, thumbnail
        if last is None or row_gains is None:
            return
        if np.abs(row_gains).mean() < _LEAST_STEP:
            return
        self._steps += 1
        rate, light = np.float32(max(_RATE, 1 / self._steps)), thumbnail.astype(np.float32)
        self._observed = self._observed + rate * (np.abs(light - last) - self._observed)
        expected = (light - self._black) * np.abs(row_gains[:, None], dtype=np.float32)
        self._expected = self._expected + rate * (expected - self._expected)
        if self._steps >= _FEWEST_STEPS:
            self.mask = self._observed < FLICKER.steady * (self._expected - FLICKER.steady_floor)

    def restore(self, mask: Plane, source: Sequence[Plane], target: Sequence[Plane]) -> None:
        """Give the steady parts their own samples back."""
        if not len(places := np.flatnonzero(mask)):
            return
        rows, columns = np.divmod(places, mask.shape[1])
        for planes, block in zip(zip(source, target, strict=True), self._blocks, strict=True):
            if min(block):
                old, new = (_in_blocks(plane, mask.shape, block) for plane in planes)
                new[rows, columns] = old[rows, columns]


def _in_blocks(plane: Plane, count: tuple[int, ...], block: tuple[int, int]) -> Plane:
    steps = [stride * side for stride, side in zip(plane.strides, block, strict=True)]
    return as_strided(plane, (*count, *block), (*steps, *plane.strides))
