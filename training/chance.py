"""The random draws that scenes and cameras are made of."""

import math
from collections.abc import Sequence
from typing import TypeVar

import cv2
import numpy as np

from streamfilt.measure.sensor import Floats, NoiseField, Spectrum

Option = TypeVar("Option")


class Chance(np.random.Generator):
    def __init__(self, *seed: int) -> None:
        super().__init__(np.random.PCG64(seed))

    def happens(self, probability: float) -> bool:
        return bool(self.random() < probability)

    def between(self, low: float, high: float) -> float:
        """Each ratio is as likely as any other."""
        return math.exp(self.uniform(math.log(low), math.log(high)))

    def whole(self, low: int, high: int) -> int:
        return int(self.integers(low, high + 1))

    def pick(self, options: Sequence[Option]) -> Option:
        return options[self.whole(0, len(options) - 1)]

    def smooth(self, side: int, knots: int) -> Floats:
        """A square that varies slowly, with a deviation of about 1."""
        coarse = self.standard_normal((knots, knots), np.float32)
        return np.asarray(cv2.resize(coarse, (side, side), interpolation=cv2.INTER_CUBIC))

    def grain(self, side: int, spectrum: Spectrum) -> Floats:
        return NoiseField((side, side), spectrum, 0).draw(self)

    def drift(self, frames: int, count: int, memory: float) -> Floats:
        """`count` values that wander from frame to frame, each with a deviation of 1."""
        values = self.standard_normal((frames, count), np.float32)
        for frame in range(1, frames):
            values[frame] = memory * values[frame - 1] + math.sqrt(1 - memory**2) * values[frame]
        return values
