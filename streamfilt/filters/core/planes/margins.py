"""Planes with room round them, which block loops may reach into."""

from numpy.typing import DTypeLike

from streamfilt.frame import Plane, new_plane
from streamfilt.simd.layouts import MARGIN
from streamfilt.simd.runtime.job import Job, Port
from streamfilt.simd.runtime.routine import Routine


def with_margin(shape: tuple[int, ...], dtype: DTypeLike, fill: int = 0) -> Plane:
    """A plane with room on every side for blocks to reach into."""
    rows, columns = shape
    # Rows start on cache lines, an odd number apart so that a block spreads over the cache's sets.
    stride = ((columns + 128 + 63) // 64 | 1) * 64
    whole = new_plane((rows + 2 * MARGIN, stride), dtype)
    whole[:] = fill
    return whole[MARGIN:-MARGIN, 64 : 64 + columns]


def extend(plane: Plane | Port, reach: int) -> Job:
    """The job that fills `reach` samples of the margin with the nearest edge samples."""
    assert reach <= MARGIN
    return Routine("planes.extend").bind(
        plane=plane, sample_bytes=plane.itemsize, reach=-(-reach // 8) * 8, cost_per_pixel=0.05
    )
