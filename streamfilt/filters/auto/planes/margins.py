"""Planes with room round them, which block loops may reach into."""

from numpy.typing import DTypeLike

from streamfilt.frame import Plane, new_plane
from streamfilt.simd.codegen.routines.margins import extension_function
from streamfilt.simd.codegen.tables import MARGIN
from streamfilt.simd.runtime.binding import bind
from streamfilt.simd.runtime.job import Job


def with_margin(shape: tuple[int, ...], dtype: DTypeLike) -> Plane:
    """A zeroed plane with room on every side for blocks to reach into."""
    rows, columns = shape
    # Rows start on cache lines, an odd number apart so that a block spreads over the cache's sets.
    stride = ((columns + 128 + 63) // 64 | 1) * 64
    whole = new_plane((rows + 2 * MARGIN, stride), dtype)
    whole[:] = 0
    return whole[MARGIN:-MARGIN, 64 : 64 + columns]


def extend(plane: Plane, reach: int) -> Job:
    """Fill so much of the margin with the nearest edge samples."""
    assert reach <= MARGIN
    function = extension_function(plane.itemsize, -(-reach // 8) * 8)
    return bind("extend", function, plane=plane, cost_per_pixel=0.05)
