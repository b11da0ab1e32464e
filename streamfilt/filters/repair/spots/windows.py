"""Small rectangles all over a plane, by flat indices, which NumPy follows faster than pairs."""

import numpy as np
from numpy.lib.stride_tricks import as_strided

from streamfilt.frame import Plane
from streamfilt.simd.layouts import MARGIN


class Windows:
    """They start at `rows` and `columns`, and may reach into the margins of a plane with some."""

    def __init__(self, plane: Plane, rows: Plane, columns: Plane, shape: tuple[int, int]) -> None:
        size = plane.itemsize
        stride, step = (own // size for own in plane.strides)
        # Index 0 must be the lowest address, also of a plane that is upside down.
        origin = (len(plane) * (stride < 0) + MARGIN) * abs(stride) + MARGIN
        lowest = as_strided(plane, (2,), (-origin * size,))[1:]
        self._samples = as_strided(lowest, (2 * origin + len(plane) * abs(stride),), (size,))
        offsets = origin + np.arange(shape[0])[:, None] * stride + np.arange(shape[1]) * step
        self._places = (rows.astype(np.intp) * stride + columns * step)[:, None] + offsets.ravel()

    def read(self) -> Plane:
        """A row of floats for each."""
        return np.asarray(self._samples.take(self._places), np.float32)

    def write(self, values: Plane, peak: int) -> None:
        self._samples[self._places] = np.rint(values).clip(0, peak).astype(self._samples.dtype)
