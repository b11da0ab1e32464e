"""A filter of your own in plain numba. In this folder, time it beside two others:

streamfilt profile ../samples/noisy.mp4 -f py:despeckle.despeckle -f svmf -f ffmpeg:median
"""

import numba
import numpy as np
from numpy.typing import NDArray


@numba.njit(nogil=True)
def despeckle(plane: NDArray[np.uint8], limit: int = 20) -> NDArray[np.uint8]:
    """Replace a sample that is more than `limit` beyond three of its four neighbours."""
    result = plane.copy()
    for y in range(1, plane.shape[0] - 1):
        for x in range(1, plane.shape[1] - 1):
            above, below = plane[y - 1, x], plane[y + 1, x]
            left, right = plane[y, x - 1], plane[y, x + 1]
            # The two middle values of the four, in either order.
            first = max(min(above, below), min(left, right))
            second = min(max(above, below), max(left, right))
            low, high = np.int32(min(first, second)), np.int32(max(first, second))
            if not low - limit <= plane[y, x] <= high + limit:
                result[y, x] = (low + high + 1) // 2
    return result
