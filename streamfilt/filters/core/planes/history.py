"""What one plane carries from frame to frame."""

import numpy as np

from streamfilt.filters.core.effort import PlaneEffort, is_lean
from streamfilt.filters.core.planes import q14
from streamfilt.filters.core.planes.brightness import Brightness
from streamfilt.filters.core.planes.margins import with_margin
from streamfilt.frame import FrameFormat, Plane
from streamfilt.simd.lang.lanes import Lanes, constant, source

FULL_VARIANCE = 32767
"""The variance of an estimate that is as noisy as one frame."""
# From this many pixels, what a frame leaves has gone from the cache before the next one reads it.
_UNCACHED_PIXELS = 1_500_000


def variance_source(effort: PlaneEffort) -> Lanes:
    """Each cell's variance. At low effort it is not tracked, and counts as that of one frame."""
    return constant(FULL_VARIANCE) if is_lean(effort) else source("variance", 0, FULL_VARIANCE)


def outlasts_cache(picture: FrameFormat) -> bool:
    return picture.width * picture.height >= _UNCACHED_PIXELS


def rescale(plane: Plane, factor: float, offset: float) -> None:
    """Scale and shift bytes or Q14 samples in place. `offset` is a share of their range."""
    whole = 256 if plane.itemsize == 1 else q14.PEAK + 1
    plane[:] = np.rint(plane * np.float32(factor) + np.float32(offset * whole)).clip(0, whole - 1)


class History:
    """The estimate in Q14 samples and each cell's variance, both as the previous frame left them
    and warped onto the current frame."""

    def __init__(self, shape: tuple[int, int], keeps_brightness: bool = False) -> None:
        cells = (shape[0] // 2, shape[1] // 2)
        self.estimate, self.warped = (with_margin(shape, np.uint16) for _ in range(2))
        self.variance, self.warped_variance = (with_margin(cells, np.uint16) for _ in range(2))
        self.brightness = Brightness(shape, of_pixels=True) if keeps_brightness else None
        """The estimate's brightness. Writing it along with the estimate saves a pass."""
