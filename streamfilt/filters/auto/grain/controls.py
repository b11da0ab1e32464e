"""The controller's outputs, as the blend and the shrinkage read them."""

import numpy as np

from streamfilt.filters.auto.grain.design import CONTROLS
from streamfilt.filters.core.planes import q14
from streamfilt.frame import Plane, new_plane
from streamfilt.simd.lang.groups import block_source
from streamfilt.simd.lang.lanes import Lanes, parameter
from streamfilt.simd.layouts import BLOCK_MARGINS

ONE = 32767
"""In Q15. A control at its largest value is stored as this."""

Controls = dict[str, Lanes]


def control_sources(side: int) -> Controls:
    planes = (block_source(f"controls{k}", 0, ONE, side) for k in range(len(CONTROLS) // side))
    return dict(zip(CONTROLS, (control for plane in planes for control in plane), strict=True))


def limited(removed: Lanes, halvings: int = 0) -> Lanes:
    """Neither the blend nor the shrinkage may move a sample further than `largest_change`."""
    limit = parameter("largest_change").rounded(0, q14.PEAK) >> halvings
    return removed.clip(-limit, limit).within(-q14.PEAK >> halvings, q14.PEAK >> halvings)


class BlockPlanes:
    """Several values for each block, stored `side` to a plane."""

    def __init__(self, channels: int, blocks: tuple[int, int], side: int) -> None:
        rows, columns = blocks
        self.planes = new_plane(
            (channels // side, rows, columns * side + sum(BLOCK_MARGINS)), np.int16
        )
        self.planes[:] = 0
        self.inside: Plane = self.planes[..., BLOCK_MARGINS[0] : -BLOCK_MARGINS[1]]
        self.grids: Plane = self.inside.reshape(-1, rows, columns, side)
        """The values, indexed by (plane, row, column, channel)."""
