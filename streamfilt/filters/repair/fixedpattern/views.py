"""Noticing that the camera has moved, which is when a pixel shows what it adds to any scene."""

import numpy as np

from streamfilt.frame import Plane

_PLACES, _BLOCK, _TILES = 36, 4, 3
_ALIKE = 0.6
"""The correlation of a tile's slopes with those of the last view, from which it has not moved."""
_MOVED_TILES = 6


class ViewChanges:
    """Compares the slopes between small blocks. A change of light leaves them alike."""

    def __init__(self, shape: tuple[int, int]) -> None:
        starts = (np.linspace(0, max(n - 2 * _BLOCK, 0), _PLACES).astype(int) for n in shape)
        self._rows, self._columns = (
            (start[:, None] + np.arange(2 * _BLOCK)).ravel().clip(0, n - 1)
            for start, n in zip(starts, shape, strict=True)
        )
        self._last: Plane | None = None

    def is_new(self, plane: Plane) -> bool:
        samples = plane[self._rows].take(self._columns, 1).astype(np.float32)
        halves = np.repeat(np.array([1, -1], np.float32), _BLOCK)
        # Diagonal, so that stripes of either kind cancel.
        slopes = halves @ (samples.reshape(-1, 2 * _BLOCK) @ halves).reshape(_PLACES, -1, _PLACES)
        new = slopes.reshape(_TILES, -1, _TILES, _PLACES // _TILES)
        old = new if self._last is None else self._last
        common, new_energy, old_energy = (x.sum((1, 3)) for x in (new * old, new * new, old * old))
        is_unlike = common < _ALIKE * np.sqrt(new_energy * old_energy)
        has_moved = np.count_nonzero(is_unlike) >= _MOVED_TILES
        if has_moved or self._last is None:
            self._last = new
        return bool(has_moved)
