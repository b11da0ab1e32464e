"""Percentiles of any number of durations, in bounded memory."""

import math
from collections import defaultdict
from dataclasses import dataclass
from typing import Any

_BINS_PER_DOUBLING = 128  # a percentile is within 0.3% of the exact one
_SHORTEST_MS = 1e-4


@dataclass(frozen=True)
class Times:
    """A summary of durations, in milliseconds."""

    mean: float = 0.0
    p50: float = 0.0
    p95: float = 0.0
    p99: float = 0.0
    max: float = 0.0


class Histogram:
    """Counts durations in bins of equal ratio: 5,100 bins span 0.1 microsecond to a day."""

    def __init__(self) -> None:
        self._bins: defaultdict[int, int] = defaultdict(int)
        self.count = 0
        self._total = 0.0
        self._longest = 0.0

    def add(self, ms: float) -> None:
        self._bins[round(math.log2(max(ms, _SHORTEST_MS)) * _BINS_PER_DOUBLING)] += 1
        self.count += 1
        self._total += ms
        if ms > self._longest:
            self._longest = ms

    def as_json(self) -> list[Any]:
        return [self._total, self._longest, list(self._bins.items())]

    def merge(self, as_json: list[Any]) -> None:
        total, longest, bins = as_json
        self._total, self._longest = self._total + total, max(self._longest, longest)
        for key, count in bins:
            self._bins[key] += count
            self.count += count

    def percentile(self, percent: float) -> float:
        """The shortest duration that at least `percent` of all do not exceed."""
        remaining = self.count * percent / 100
        for key, count in sorted(self._bins.items()):
            remaining -= count
            if remaining <= 0:
                return min(math.exp2(key / _BINS_PER_DOUBLING), self._longest)
        return self._longest

    def times(self) -> Times:
        if not self.count:
            return Times()
        p50, p95, p99 = (self.percentile(percent) for percent in (50, 95, 99))
        return Times(self._total / self.count, p50, p95, p99, self._longest)
