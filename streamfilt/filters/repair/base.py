"""What the repairs of damage have in common."""

from abc import abstractmethod
from collections import deque
from collections.abc import Mapping, Sequence
from typing import Generic, TypeVar

import numpy as np

from streamfilt.filters.core.registry import HoldingFilter
from streamfilt.frame import Plane
from streamfilt.simd.runtime.pool import Schedules

Held = TypeVar("Held")


class Repair(HoldingFilter, Generic[Held]):
    """Holds pictures back while it looks ahead, and counts what it has repaired."""

    def __init__(self, damage: str, extent: str, strength: float, delay: int) -> None:
        """`extent` is a format string that puts the mean amount of a repair into words."""
        self.damage, self.strength, self.delay = damage, strength, delay
        self._extent, self._run = extent, Schedules()
        self._held: deque[Held] = deque()
        self.frames = self.repaired = 0
        self.amount = 0.0
        """The damage repaired in all frames, in the filter's own unit."""

    @abstractmethod
    def _finish(self, held: Held) -> None:
        """Repair a picture that has just left the queue."""

    def _release(self, keep: int) -> int:
        """Finish all held pictures but the latest `keep`, and return how many that were."""
        count = max(len(self._held) - keep, 0)
        for _ in range(count):
            self._finish(self._held.popleft())
        return count

    def flush(self, threads: int) -> int:
        return self._release(0)

    def tune(self, values: Mapping[str, float]) -> None:
        self.strength = values.get("strength", self.strength)

    def notes(self) -> list[str]:
        if not self.repaired:
            return [f"found no {self.damage}"] * bool(self.frames)
        extent = self._extent.format(self.amount / self.repaired)
        return [f"repaired {self.damage} in {self.repaired} of {self.frames} frames, {extent}"]

    def measures(self) -> dict[str, float]:
        frames = max(self.frames, 1)
        return {self.damage: self.amount / frames, "repaired": self.repaired / frames}

    def _count(self, amount: float) -> None:
        """Record a finished frame and the amount of damage repaired in it."""
        self.frames, self.repaired = self.frames + 1, self.repaired + (amount > 0)
        self.amount += amount

    @staticmethod
    def _copy(source: Sequence[Plane], target: Sequence[Plane]) -> None:
        for old, new in zip(source, target, strict=True):
            np.copyto(new, old)
