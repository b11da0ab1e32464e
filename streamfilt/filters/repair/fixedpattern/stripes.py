"""The offset of each column, from the steps between neighbouring columns.

A sensor's step is the same in every band of rows. The scene's steps are not, or they are few and
large. Measurements are averaged for as long as they agree: a thermal camera's stripes drift, and
jump at each calibration. Rows are measured as the columns of the transposed plane.
"""

from itertools import combinations

import numpy as np

from streamfilt.filters.repair.tuning import PATTERN
from streamfilt.frame import Plane

_BANDS, _BAND_ROWS, _QUARTERS = 32, 9, 4
_FEWEST_COLUMNS, _SECTION_COLUMNS = 24, 100
_MEMORY = 0.8
"""The weight that earlier measurements keep at each new one."""
_FAINTEST = 0.15
"""Offsets below this many 8-bit steps would round to nothing."""
_SIGNIFICANCE = 0.25
"""The least share of a quarter's variance that all quarters must have in common."""
_CHANGE = 0.25
"""A change of the offsets that counts, as a share of their size."""
_SIGMA_PER_MAD = 1.4826
_GLANCED_ROWS = 64


def sampled_bands(plane: Plane) -> Plane | None:
    """A copy of bands of rows as (band, row, column), or None for too small a plane."""
    rows, columns = plane.shape
    height = min(_BAND_ROWS, rows // (2 * _QUARTERS))
    if height < 3 or columns < _FEWEST_COLUMNS:
        return None
    count = min(rows // height, _BANDS)
    tops = np.linspace(0, rows - height, count).astype(int)
    return np.asarray(plane[tops[:, None] + np.arange(height)])


def glance(plane: Plane) -> Plane:
    """The steps in the upper and the lower half: rough, but cheap enough for every frame."""
    rows = plane[:: max(len(plane) // _GLANCED_ROWS, 1)]
    halves = rows[: len(rows) & -2].reshape(2, -1, plane.shape[1]).mean(1, np.float32)
    return np.asarray(np.diff(halves, 2))


def have_changed(now: Plane, before: Plane) -> bool:
    """Whether two glances differ alike in both halves, and by enough to matter."""
    upper, lower = now - before
    common = float(upper @ lower)
    is_alike = common > _SIGNIFICANCE * float(upper @ upper + lower @ lower) / 2
    return is_alike and common > _CHANGE**2 * float(before[0] @ before[1])


class Stripes:
    def __init__(self, level: float) -> None:
        """`level` is the number of sample values in an 8-bit step."""
        self._level = level
        self.sigma = 0.0
        """The offsets' deviation in 8-bit steps, or 0 if there are none."""
        self.is_changing = False
        """The last measurement overturned the earlier ones."""
        self._sums: Plane | None = None
        self._weights: Plane = np.zeros(0)
        self._is_live: Plane = np.zeros(0, bool)
        self.is_lit = self._is_live

    def measure(self, bands: Plane) -> None:
        lowest, highest = bands.min(1), bands.max(1)
        self.is_lit = lowest.min(0) < highest.max(0)
        """Whether each column shows picture and not a plain bar. Noise-free stripes do."""
        steps = np.subtract(bands[..., 1:], bands[..., :-1], dtype=f"i{2 * bands.itemsize}")
        low, high = steps.min(1), steps.max(1)
        is_flat = (low == 0) & (high == 0)
        self.is_lit[1:-1] |= ~is_flat[:, 1:].all(0) & ~is_flat[:, :-1].all(0)
        middle = steps.sum(1, np.float32) - low - high
        middle /= np.float32(self._level * (bands.shape[1] - 2))
        weights = 1 / (np.square((high - low) / np.float32(self._level)) + 9)
        # Bars and burnt-out parts have no pattern, and must not speak against one.
        is_live = ~_in_a_flat_run(is_flat)
        weights *= is_live + np.float32(1e-4)
        self._is_live, sums = is_live, middle * weights
        self.is_changing = True
        if self._sums is not None:
            change = self._quarters(sums, weights) - self._quarters(self._sums, self._weights)
            self.is_changing = _common_sigma(change, _SIGNIFICANCE / 2) > _CHANGE * self.sigma
            if not self.is_changing:
                sums, weights = self._sums * _MEMORY + sums, self._weights * _MEMORY + weights
        self._sums, self._weights = sums, weights
        # The lower bar for carrying on keeps the correction from switching to and fro.
        bar = _SIGNIFICANCE / 2 if self.sigma else _SIGNIFICANCE
        self.sigma = _common_sigma(self._quarters(sums, weights), bar)

    def _quarters(self, sums: Plane, weights: Plane) -> Plane:
        """The steps in each quarter of the bands that hold a picture."""
        bands = np.flatnonzero(self._is_live.mean(1) > 0.3)
        columns = np.flatnonzero(self._is_live.mean(0) > 0.3)
        if len(bands) < _QUARTERS or len(columns) < _FEWEST_COLUMNS:
            return np.zeros((_QUARTERS, 0))
        quarters = np.array_split(bands, _QUARTERS)
        return np.array([sums[rows].sum(0) / weights[rows].sum(0) for rows in quarters])[:, columns]

    def offsets(self) -> Plane:
        """The offsets, in sample values, that best explain the steps and yet stay near 0."""
        assert self._sums is not None
        bands, weights = self._sums / self._weights, self._weights
        total = weights.sum(0)
        steps = self._sums.sum(0) / total
        spread = (weights * np.square(bands - steps)).sum(0) / total
        count = np.square(total) / np.square(weights).sum(0)
        errors = PATTERN.band_correlation * spread / count / self.sigma**2 + PATTERN.reach**-2
        usual = max(_SIGMA_PER_MAD * np.median(np.abs(steps)), self.sigma)
        trust = 1 / (1 + (steps / (PATTERN.edge_sigmas * usual)).clip(-99, 99) ** 16) / errors
        offsets = _integrated(steps, trust)
        # An edge that was taken for a step leaves a misfit, since offsets return to 0.
        for _ in range(3):
            misfit = np.square(np.diff(offsets) - steps) / (errors * self.sigma**2)
            offsets = _integrated(steps, trust / (1 + misfit / 2))
        return np.asarray(offsets * self._level * self.is_lit)


def _in_a_flat_run(is_flat: Plane) -> Plane:
    """The flat places that also have flat ones one, two and four columns to each side."""
    padded, width = np.pad(is_flat, ((0, 0), (4, 4)), "edge"), is_flat.shape[1]
    return np.asarray(np.all([padded[:, k : k + width] for k in (0, 2, 3, 4, 5, 6, 8)], 0))


def _common_sigma(quarters: Plane, significance: float) -> float:
    """The deviation of the offsets that all quarters share, all across the picture."""
    if not quarters.size:
        return 0.0
    # Two steps less the next two: blind to a gradient, yet not to stripes that scaling has blurred.
    new = quarters[:, :-3] + quarters[:, 1:-2] - quarters[:, 2:-1] - quarters[:, 3:]
    first, second = np.transpose(list(combinations(range(_QUARTERS), 2)))
    sections = min(max(new.shape[1] // _SECTION_COLUMNS, 1), 3)
    width = new.shape[1] // sections
    pairs = np.abs([new[first] + new[second], new[first] - new[second]])[..., : sections * width]
    pairs = np.partition(pairs.reshape(2, len(first), sections, width), width // 2)
    alike, unlike = np.square(_SIGMA_PER_MAD * pairs[..., width // 2])
    shares = (alike - unlike) / (alike + unlike + 1e-9)
    # That difference has six times the variance of white offsets.
    sigma = float(np.sqrt(max(np.median(alike - unlike) / 4 / 6, 0)))
    return sigma if shares.mean(0).min() > significance and sigma > _FAINTEST else 0.0


def _integrated(steps: Plane, trust: Plane) -> Plane:
    """Minimises `sum(x**2) + sum(trust * (diff(x) - steps)**2)`, by parallel cyclic reduction."""
    left, right = -np.pad(trust, (1, 0)), -np.pad(trust, (0, 1))
    middle, wanted = 1 - left - right, -np.diff(trust * steps, prepend=0, append=0)
    system, gap = np.array([left, middle, right, wanted], np.float64), 1
    while gap < min(len(middle), 16 * PATTERN.reach):
        system /= system[1].copy()
        (left, _, right, _), old = system, system
        system = old * [[0], [1], [0], [1]]
        system[[0, 1, 3], gap:] -= left[gap:] * old[[0, 2, 3], :-gap]
        system[[1, 2, 3], :-gap] -= right[:-gap] * old[[0, 2, 3], gap:]
        gap *= 2
    return np.asarray(system[3] / system[1])
