"""Following one plane's grain from frame to frame, and noticing a scene cut."""

import math

import numpy as np
from numpy.typing import NDArray

from streamfilt.filters.auto.grain.estimation import (
    CURVE_LIMITS,
    NO_GRAIN,
    SHARES,
    Grain,
    brightness_curve,
    in_one_picture,
    over_time,
)
from streamfilt.filters.auto.grain.strips import ROWS, Blocks, Floats, Strips
from streamfilt.filters.auto.planes import q14
from streamfilt.frame import Plane
from streamfilt.simd.job import Port

# Interpolation smooths the previous estimate, and its error_std covers more than noise.
_NOISE_IN_ERROR_STD = 0.75


class GrainMeter:
    def __init__(
        self,
        current: Port | Plane,
        bits: int,
        warped: Plane,
        error_std: Plane,
        brightness: Plane,
        limits: tuple[int, int],
    ) -> None:
        """`error_std` and `brightness` are of cells. `limits` are black and white in 8 bits."""
        self._strips = Strips(current, warped, bits)
        self.job = self._strips.job
        self._error_std, self._brightness, self._limits = error_std, brightness, limits
        self._measurable = min(warped.shape) >= ROWS
        self.reset()

    def reset(self) -> None:
        self.grain, self._readings = NO_GRAIN, 0

    def shows_cut(self) -> bool:
        """Whether most of what stands out from the noise is missing from the previous frame."""
        blocks, noise = self._strips.blocks(), self.grain.bands[2:].sum() + 2
        own, change = blocks.own[2:].sum(axis=0), blocks.change[2:].sum(axis=0)
        jumped = np.abs(blocks.mean_change) > 20 + math.sqrt(noise) / 2
        telling = np.count_nonzero(jumped | (np.maximum(own, change) > 4 * noise))
        changed = np.count_nonzero(jumped | (change > np.maximum(0.5 * own, 4 * noise)))
        return bool(changed > 0.65 * max(own.size / 3, telling))

    def update(self, has_past: bool) -> None:
        """Take in what `job` measured."""
        blocks, brightness = self._strips.blocks(), self._strips.sample(self._brightness)
        usable = self._usable(blocks, brightness)
        if not self._measurable or np.count_nonzero(usable) < 0.05 * len(usable):
            self._follow(NO_GRAIN)
            return
        blocks, brightness = Blocks(blocks.table[:, usable]), brightness[usable] / 127.5 - 1
        # The previous estimate has noise of its own, which adds to the change.
        error_std = self._strips.sample(self._error_std)[usable] / q14.ERROR_STD_UNIT
        own, change = blocks.own, blocks.change / (1 + _NOISE_IN_ERROR_STD * error_std**2)
        curve = self.grain.curve
        # The curve changes slowly, and costs as much as all the rest.
        if self._readings < 4 or self._readings % 4 == 0:
            energy = np.minimum(SHARES @ own, SHARES @ change) if has_past else SHARES @ own
            curve = brightness_curve(energy, brightness)
        factor = (curve[0] + brightness * (curve[1] + brightness * curve[2])).clip(*CURVE_LIMITS)
        own, change = own / factor**2, change / factor**2
        if has_past:
            bands = over_time(own, change, blocks.structure)
        else:
            bands = in_one_picture(own, blocks.sameness)
        self._follow(Grain(bands, curve))

    def _usable(self, blocks: Blocks, brightness: Floats) -> NDArray[np.bool_]:
        """Bars and blown highlights are flat whatever the noise, and near them it is clipped."""
        black, white = self._limits
        usable: NDArray[np.bool_] = SHARES @ blocks.own > 0.05
        usable |= (brightness > black + 4) & (brightness < white - 4)
        unclipped = usable & (np.abs(blocks.mean - 127.5) < 127.5 - 1.5 * self.grain.sigma)
        return unclipped if np.count_nonzero(unclipped) > 0.25 * len(usable) else usable

    def _follow(self, measured: Grain) -> None:
        """Average small changes away, so that the picture does not pump, and follow large ones."""
        self._readings += 1
        apart = abs(math.log((measured.sigma + 0.5) / (self.grain.sigma + 0.5)))
        rate = max(1 / self._readings, min(0.3 + 2 * max(apart - 0.05, 0), 0.9))
        old, new = np.sqrt(self.grain.bands), np.sqrt(measured.bands)
        curve = self.grain.curve + rate * (measured.curve - self.grain.curve)
        self.grain = Grain((old + rate * (new - old)) ** 2, curve)
