"""When a filter that adapts to the scene measures it, and how it follows its readings."""

import math
from collections.abc import Mapping
from operator import mul
from typing import Self, cast

from streamfilt.filters.core.registry import PlaneFilter
from streamfilt.filters.core.wrapper import Wrapper
from streamfilt.frame import FrameFormat, Plane
from streamfilt.interface import VideoInfo

_GLANCE = (8, 12)
"""The rows and columns of samples that are taken from each frame."""
_ALIKE, _UNLIKE = 0.75, 0.45
"""At a cut, the correlation with the last frame falls from above the first to below the second.
In a fast pan it is low all along."""
_JUMP = 1.4
"""The mean level changes by more than this factor at a lamp, or a cut between similar scenes."""
_NOISE_STEPS = 3
"""Added to each picture's contrast and level, so that two black ones are alike."""


class SceneWatch:
    """Tells from a few samples of each frame whether a reading is due, and whether a scene began.

    So few samples are quicker in plain Python than in NumPy.
    """

    def __init__(self, picture: FrameFormat, source_bits: int, interval: float) -> None:
        """`interval` is the seconds from one reading to the next."""
        self._black = picture.limits(0)[0] << source_bits - picture.bits
        self._noise, self._interval = _NOISE_STEPS << source_bits - 8, interval
        self.rate = 25.0
        self.reset()

    def reset(self) -> None:
        self._last: tuple[list[int], float, float] | None = None
        self._likeness = 1.0
        self.age = 0
        """Counts frames from the last cut."""

    def glance(self, luma: Plane) -> None:
        rows, columns = (max(n // count, 1) for n, count in zip(luma.shape, _GLANCE, strict=True))
        samples: list[int] = luma[rows // 2 :: rows, columns // 2 :: columns].ravel().tolist()
        mean = sum(samples) / len(samples)
        variance = sum(map(mul, samples, samples)) / len(samples) - mean**2 + self._noise**2
        is_new = self._last is None or self._is_cut(samples, mean, variance, *self._last)
        self._last, self.age = (samples, mean, variance), 0 if is_new else self.age + 1

    @property
    def is_due(self) -> bool:
        """Readings come more often early in a scene, while a denoiser before it still settles."""
        period = max(round(self.rate * self._interval), 1)
        return self.age % period == 0 or (self.age < period and self.age.bit_count() == 1)

    def _is_cut(
        self,
        samples: list[int],
        mean: float,
        variance: float,
        last: list[int],
        last_mean: float,
        last_variance: float,
    ) -> bool:
        common = sum(map(mul, samples, last)) / len(samples) - mean * last_mean + self._noise**2
        before, self._likeness = self._likeness, common / math.sqrt(variance * last_variance)
        darker, brighter = sorted(
            max(level - self._black, 0) + self._noise for level in (mean, last_mean)
        )
        return brighter > _JUMP * darker or (before > _ALIKE and self._likeness < _UNLIKE)

    def share_for(self, seconds: float) -> float:
        """The share of its way that a value goes in this frame, to follow in about that time."""
        return 1 - math.exp(-1 / (seconds * self.rate)) if self.age else 1


class MeteredFilter(PlaneFilter):
    """A filter with a `strength` that sets itself by readings of the scene."""

    def __init__(self, strength: float, watch: SceneWatch) -> None:
        self._strength, self._watch = strength, watch
        self._leader: Self | None = None
        """The filter of the first field, whose settings it takes. Fields with different settings
        would show as lines."""

    def expect(self, video: VideoInfo) -> None:
        self._watch.rate = float(video.rate)

    def follow_field(self, first: PlaneFilter) -> None:
        # Fields can differ in height, so either may be padded while the other is not.
        self._leader = cast(Self, first.inner if isinstance(first, Wrapper) else first)

    def tune(self, values: Mapping[str, float]) -> None:
        self._strength = values.get("strength", self._strength)

    def reset(self) -> None:
        self._watch.reset()
