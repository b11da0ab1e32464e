"""What `deflicker` does with each frame."""

from collections import deque
from collections.abc import Sequence

import numpy as np

from streamfilt.filters.motion.cadence import Cadence
from streamfilt.filters.motion.thumbnails import Thumbnails
from streamfilt.filters.repair.base import Repair
from streamfilt.filters.repair.flicker.gains import Gains
from streamfilt.filters.repair.flicker.measurement import GainMeter
from streamfilt.filters.repair.flicker.smoothing import (
    AHEAD,
    GainParts,
    LiveFlicker,
    flicker_within,
)
from streamfilt.filters.repair.flicker.steady import SteadyParts
from streamfilt.frame import FrameFormat, Plane

_UNSEEN = 0.002
"""A log gain that would move no 8-bit sample."""
_LARGEST = 0.6
_Held = tuple[Sequence[Plane], Sequence[Plane], Plane | None]
"""A source, its target, and the mask of the steady parts when it came."""


class FlickerRemover(Repair[_Held]):
    def __init__(self, picture: FrameFormat, strength: float, looks_ahead: bool) -> None:
        super().__init__("flicker", "by {:.1%} of the light", strength, AHEAD * looks_ahead)
        self._thumbnails, self._gains = Thumbnails(picture, self._run), Gains(picture, self._run)
        black, white = (limit >> picture.bits - 8 for limit in picture.limits(0))
        self._meter = GainMeter(self._thumbnails.shape, (black, white))
        self._picture, self._parts = picture, GainParts(self._meter.parts)
        self.reset()

    def reset(self) -> None:
        self._thumbnails.reset()
        self._live, self._cadence = LiveFlicker(self._parts), Cadence()
        self._steady = SteadyParts(self._picture, self._thumbnails.level)
        self._steps: deque[Plane] = deque(maxlen=2 * AHEAD)
        self._held.clear()

    def push(self, source: Sequence[Plane], target: Sequence[Plane], threads: int) -> int:
        self._run.threads, step, finished = threads, None, 0
        thumbnail = self._thumbnails.add(source)
        is_repeated = not self.delay and self._cadence.add(thumbnail)
        if self._thumbnails.count > 1:
            self._thumbnails.follow()
            step = self._meter.step(thumbnail, self._thumbnails.moved())
        if step is None:
            finished, self._live = self.flush(threads), LiveFlicker(self._parts)
            self._steady = SteadyParts(self._picture, self._thumbnails.level)
        self._steady.add(thumbnail, None if step is None else self._meter.fields(step)[0])
        if not self.delay:
            flicker = None
            if step is not None and self.strength > 0:
                flicker = self._live.flicker(step, is_repeated, self.strength)
            self._undo(flicker, source, target, self._steady.mask)
            return 1
        self._steps += [] if step is None else [step]
        self._held.append((source, target, self._steady.mask))
        return finished + self._release(AHEAD)

    def flush(self, threads: int) -> int:
        finished = self._release(0)
        self._steps.clear()
        return finished

    def _finish(self, held: _Held) -> None:
        source, target, steady = held
        flicker, index = None, len(self._steps) - len(self._held)
        if self._steps and self.strength > 0:
            flicker = flicker_within(self._parts, np.array(self._steps), index, self.strength)
        if steady is None:  # a scene's first frames take the steady parts that later ones show
            steady = next((mask for *_, mask in self._held if mask is not None), None)
        self._undo(flicker, source, target, steady)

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
            np.exp(-gain.clip(-_LARGEST, _LARGEST)) for gain in self._meter.fields(flicker)
        )
        self._gains.apply(source, target, rows, knots)
        if steady is not None:
            self._steady.restore(steady, source, target)
        self._count(float(self._parts.energies(flicker).sum() ** 0.5))
