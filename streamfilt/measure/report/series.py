"""One duration for each frame of a run of any length, kept in bounded memory."""

from dataclasses import dataclass

from streamfilt.engine.stats import Histogram

MAX_POINTS = 600


@dataclass(slots=True)
class Point:
    """A run of consecutive frames. The longest time is kept, so that no spike is averaged away."""

    position: float
    timed: int = 0
    dropped: int = 0
    total_ms: float = 0.0
    max_ms: float = 0.0

    def joined(self, later: "Point") -> "Point":
        return Point(
            self.position,
            self.timed + later.timed,
            self.dropped + later.dropped,
            self.total_ms + later.total_ms,
            max(self.max_ms, later.max_ms),
        )


class Series:
    def __init__(self, budget_ms: float) -> None:
        self.budget_ms = budget_ms
        self.histogram = Histogram()
        self.over_budget = 0
        self.points: list[Point] = []
        self.frames_per_point = 1
        self._previous_ms: float | None = None
        self._total_change_ms = 0.0

    @property
    def jitter_ms(self) -> float:
        """The mean difference between one frame's duration and the next one's."""
        return self._total_change_ms / max(self.histogram.count - 1, 1)

    def add(self, position: float, ms: float) -> None:
        self.histogram.add(ms)
        self.over_budget += ms > self.budget_ms
        if self._previous_ms is not None:
            self._total_change_ms += abs(ms - self._previous_ms)
        self._previous_ms = ms
        point = self._open_point(position)
        point.timed += 1
        point.total_ms += ms
        point.max_ms = max(point.max_ms, ms)

    def drop(self, position: float) -> None:
        self._open_point(position).dropped += 1

    def _open_point(self, position: float) -> Point:
        points = self.points
        if points and points[-1].timed + points[-1].dropped < self.frames_per_point:
            return points[-1]
        if len(points) == MAX_POINTS:
            points[:] = map(Point.joined, points[::2], points[1::2])
            self.frames_per_point *= 2
        points.append(Point(position))
        return points[-1]
