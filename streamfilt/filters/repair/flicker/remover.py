"""What `deflicker` does with each frame."""

from collections import deque
from collections.abc import Sequence

import numpy as np

from streamfilt.filters.motion.cadence import Cadence
from streamfilt.filters.motion.thumbnails import Thumbnails
from streamfilt.filters.repair.base import Repair
from streamfilt.filters.repair.flicker.gains import Gains
from streamfilt.filters.repair.flicker.measurement import Gauge
from streamfilt.filters.repair.flicker.smoothing import AHEAD, Follower, Parts, flicker_within
from streamfilt.filters.repair.flicker.steady import SteadyParts
from streamfilt.frame import FrameFormat, Plane

_UNSEEN = 0.002
"""A log gain that would move no 8-bit sample."""
_LARGEST = 0.6


class FlickerRemover(Repair):
    def __init__(self, picture: FrameFormat, strength: float, looks_ahead: bool) -> None:
        super().__init__("flicker", strength, AHEAD * looks_ahead)
        self._thumbnails, self._gains = Thumbnails(picture, self._run), Gains(picture, self._run)
        black, white = (own >> picture.bits - 8 for own in picture.limits(0))
        self._gauge = Gauge(self._thumbnails.shape, (black, white))
        self._picture, self._parts = picture, Parts(self._gauge.parts)
        self.reset()

    def reset(self) -> None:
        self._thumbnails.reset()
        self._follower, self._cadence = Follower(self._parts), Cadence()
        self._steady = SteadyParts(self._picture, self._thumbnails.level)
        self._steps: deque[Plane] = deque(maxlen=2 * AHEAD)
        self._held: deque[tuple[Sequence[Plane], Sequence[Plane], Plane | None]] = deque()

    def push(self, source: Sequence[Plane], target: Sequence[Plane], threads: int) -> int:
        self._run.threads, step, finished = threads, None, 0
        thumbnail = self._thumbnails.add(source)
        is_repeated = not self.delay and self._cadence.add(thumbnail)
        if self._thumbnails.count > 1:
            self._thumbnails.follow()
            step = self._gauge.step(thumbnail, self._thumbnails.moved())
        if step is None:
            finished, self._follower = self.flush(threads), Follower(self._parts)
            self._steady = SteadyParts(self._picture, self._thumbnails.level)
        self._steady.add(thumbnail, None if step is None else self._gauge.fields(step)[0])
        if not self.delay:
            flicker = None
            if step is not None and self.strength > 0:
                flicker = self._follower.flicker(step, is_repeated, self.strength)
            self._undo(flicker, source, target, self._steady.mask)
            return 1
        self._steps += [] if step is None else [step]
        self._held.append((source, target, self._steady.mask))
        return finished + self._finish(len(self._held) - AHEAD)

    def flush(self, threads: int) -> int:
        finished = self._finish(len(self._held))
        self._steps.clear()
        return finished

    def _finish(self, count: int) -> int:
        for _ in range(count):
            flicker, index = None, len(self._steps) + 1 - len(self._held)
            if self._steps and self.strength > 0:
                flicker = flicker_within(self._parts, np.array(self._steps), index, self.strength)
            # A scene's first frames take the steady parts that later ones have shown.
            steady = next((own for *_, own in self._held if own is not None), None)
            self._undo(flicker, *self._held.popleft()[:2], steady)
        return max(count, 0)

    def _undo(
        self,
        flicker: Plane | None,
        source: Sequence[Plane],
        target: Sequence[Plane],
        steady: Plane | None,
    ) -> None:
        if flicker is None or np.abs(flicker).max() < _UNSEEN:
            self._copy(source, target)
            self._count(0)
            return
        rows, knots = (
            np.exp(-own.clip(-_LARGEST, _LARGEST)) for own in self._gauge.fields(flicker)
        )
        self._gains.apply(source, target, rows, knots)
        if steady is not None:
            self._steady.restore(steady, source, target)
        self._count(float(self._parts.energies(flicker).sum() ** 0.5))

    def _extent(self, mean: float) -> str:
        return f"by {mean:.1%} of the light"
