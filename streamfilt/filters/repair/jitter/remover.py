"""What `dejitter` does with each frame."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from streamfilt.filters.motion.resampling import RowMover
from streamfilt.filters.repair.base import Repair
from streamfilt.filters.repair.jitter.measurement import LineMeter
from streamfilt.filters.repair.reduction import Reducer, halvings_of
from streamfilt.frame import FrameFormat, Plane

_WINDOW, _FINISHED = 24, 16
"""Looking ahead, `_WINDOW` frames are measured again from last to first. Then `_FINISHED` leave."""


@dataclass
class _Held:
    source: Sequence[Plane]
    target: Sequence[Plane]
    luma: Plane
    shifts: Plane
    age: int


class Dejitterer(Repair[_Held]):
    """A large picture is measured at a smaller size, since a tape has no more than 576 lines."""

    def __init__(self, picture: FrameFormat, strength: float, looks_ahead: bool) -> None:
        super().__init__("jitter", "by {:.1f} pixels", strength, _WINDOW * looks_ahead)
        self._picture, self._zoom = picture, 1 << halvings_of(picture)
        shape = picture.height // self._zoom & -2, picture.width // self._zoom & -2
        self._whole = np.s_[: shape[0] * self._zoom, : shape[1] * self._zoom]
        luma = FrameFormat(shape[1] * self._zoom, shape[0] * self._zoom, "grey", picture.bits)
        self._reducer = Reducer(luma, halvings_of(picture), self._run)
        self._meters = [LineMeter(shape, self._run) for _ in range(1 + looks_ahead)]
        self._mover = RowMover(picture, self._run)
        self._rows = (np.arange(picture.height) + 0.5) / self._zoom - 0.5
        self.reset()

    def reset(self) -> None:
        self._meters[0].reset()
        self._held.clear()
        self._age = 0

    def push(self, source: Sequence[Plane], target: Sequence[Plane], threads: int) -> int:
        self._run.threads = threads
        (luma,) = self._reducer.reduced([source[self._picture.luma_plane][self._whole]])
        if self._picture.bits > 8 or (self.delay and self._zoom > 1):
            luma = (luma >> self._picture.bits - 8).astype(np.uint8)
        shifts = self._meters[0].shifts(luma, self.strength)
        self._held.append(_Held(source, target, luma, shifts, self._age))
        self._age += 1
        if not self.delay:
            return self._release(0)
        return self._measure_backwards(_WINDOW - _FINISHED) if len(self._held) == _WINDOW else 0

    def flush(self, threads: int) -> int:
        return self._measure_backwards(0)

    def _measure_backwards(self, keep: int) -> int:
        """Release all but `keep` frames, with the mean of their shifts in both directions of time.

        Each direction inherits the errors of the frames behind it, so the mean errs less.
        """
        meter = self._meters[-1]
        meter.reset()
        for later, held in enumerate(reversed(self._held)):
            backwards = meter.shifts(held.luma, self.strength)
            if later >= keep:
                before, after = (min(frames, 4) + 0.01 for frames in (held.age, later))
                held.shifts = (before * held.shifts + after * backwards) / (before + after)
        return self._release(keep)

    def _finish(self, held: _Held) -> None:
        shifts = np.interp(self._rows, np.arange(len(held.shifts)), held.shifts)
        shifts = shifts * self._zoom * min(self.strength, 1)
        if shifts.any():
            self._mover.move(held.source, held.target, shifts)
        else:
            self._copy(held.source, held.target)
        self._count(float(np.sqrt(np.mean(shifts**2))))
