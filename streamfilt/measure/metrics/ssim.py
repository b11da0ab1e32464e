"""Structural similarity, with the windows and constants of FFmpeg's `ssim` filter.

Wang, Bovik, Sheikh and Simoncelli, "Image Quality Assessment: From Error Visibility to
Structural Similarity". The windows are 8x8 and unweighted, and start every 4 samples.
"""

from collections.abc import Callable

import numpy as np

from streamfilt.frame import Plane

_STEP = 4
_WINDOW = 2 * _STEP
_BAND = 32 * _STEP
"""Rows taken at a time, so that the products stay in cache."""


def ssim(clean: Plane, test: Plane, peak: int) -> float:
    """The mean over all windows. A plane too small for a window is its own window."""
    if min(clean.shape) < _WINDOW:
        return float(_similarity(clean, test, peak, np.sum, clean.size))
    bands = [slice(top, top + _BAND + _STEP) for top in range(0, len(clean) - _WINDOW + 1, _BAND)]
    windows = [_similarity(clean[b], test[b], peak, _window_sums, _WINDOW**2) for b in bands]
    return float(np.concatenate(windows).mean())


def _similarity(
    clean: Plane, test: Plane, peak: int, add_up: Callable[[Plane], Plane], count: int
) -> Plane:
    wide = np.int32 if peak < 4096 and count <= _WINDOW**2 else np.int64
    x: Plane = clean.astype(wide)
    y: Plane = test.astype(wide)
    sum_x, sum_y, xx, yy, xy = (add_up(v).astype(float) for v in (x, y, x * x, y * y, x * y))
    means, cross = sum_x**2 + sum_y**2, sum_x * sum_y
    variances, covariance = count * (xx + yy) - means, count * xy - cross
    c1 = (0.01 * peak) ** 2 * count
    c2 = (0.03 * peak) ** 2 * count * max(count - 1, 1)
    score: Plane = (2 * cross + c1) * (2 * covariance + c2) / ((means + c1) * (variances + c2))
    return score


def _window_sums(values: Plane) -> Plane:
    for _ in range(2):  # The transpose makes the second pass horizontal.
        whole = values[: len(values) // _STEP * _STEP]
        blocks = whole[0::4] + whole[1::4] + whole[2::4] + whole[3::4]
        values = (blocks[:-1] + blocks[1:]).T
    return values
