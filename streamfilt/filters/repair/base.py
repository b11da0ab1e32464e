"""What the repairs of damage have in common."""

from abc import abstractmethod
from collections.abc import Mapping, Sequence

import numpy as np

from streamfilt.filters.core.registry import HoldingFilter
from streamfilt.frame import Plane
from streamfilt.simd.runtime.pool import Schedules


class Repair(HoldingFilter):
    def __init__(self, damage: str, strength: float, delay: int) -> None:
        self.damage, self.strength, self.delay = damage, strength, delay
        self._run = Schedules()
        self.frames = self.repaired = 0
        self.amount = 0.0
        """Summed over the frames, in the filter's own unit."""

    @abstractmethod
    def _extent(self, mean: float) -> str:
        """The amount in a repaired frame, in words."""

    def tune(self, values: Mapping[str, float]) -> None:
        self.strength = values.get("strength", self.strength)

    def notes(self) -> list[str]:
        if not self.repaired:
            return [f"found no {self.damage}"] * bool(self.frames)
        extent = self._extent(self.amount / self.repaired)
        return [f"repaired {self.damage} in {self.repaired} of {self.frames} frames, {extent}"]

    def measures(self) -> dict[str, float]:
        frames = max(self.frames, 1)
        return {self.damage: self.amount / frames, "repaired": self.repaired / frames}

    def _count(self, amount: float) -> None:
        """Once for each finished frame."""
        self.frames, self.repaired = self.frames + 1, self.repaired + (amount > 0)
        self.amount += amount

    @staticmethod
    def _copy(source: Sequence[Plane], target: Sequence[Plane]) -> None:
        for old, new in zip(source, target, strict=True):
            np.copyto(new, old)
