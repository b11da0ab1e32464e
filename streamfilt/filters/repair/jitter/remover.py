"""What `dejitter` does with each frame."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from streamfilt.filters.motion.resampling import RowMover
from streamfilt.filters.repair.base import Repair
from streamfilt.filters.repair.jitter.measurement import LineGauge
from streamfilt.filters.repair.spots.scaling import Reducer, halvings_of
from streamfilt.frame import FrameFormat, Plane

_WINDOW, _FINISHED = 24, 16
"""Looking ahead, so many frames are measured again from last to first, and so many then leave."""


@dataclass(frozen=True)
class _Held:
    source: Sequence[Plane]
    target: Sequence[Plane]
    luma: Plane
    shifts: Plane
    age: int


class Dejitterer(Repair):
    """A large picture is measured at a smaller size, since a tape has no more than 576 lines."""

    def __init__(self, picture: FrameFormat, strength: float, looks_ahead: bool) -> None:
        super().__init__("jitter", strength, _WINDOW * looks_ahead)
        self._picture, self._zoom = picture, 1 << halvings_of(picture)
        shape = picture.height // self._zoom & -2, picture.width // self._zoom & -2
        self._whole = np.s_[: shape[0] * self._zoom, : shape[1] * self._zoom]
        luma = FrameFormat(shape[1] * self._zoom, shape[0] * self._zoom, "grey", picture.bits)
        self._reducer = Reducer(luma, halvings_of(picture), self._run)
        self._gauges = [LineGauge(shape, self._run) for _ in range(1 + looks_ahead)]
        self._mover = RowMover(picture, self._run)
        self._rows = (np.arange(picture.height) + 0.5) / self._zoom - 0.5
        self.reset()

    def reset(self) -> None:
        self._gauges[0].reset()
        self._held: list[_Held] = []
        self._age = 0

    def push(self, source: Sequence[Plane], target: Sequence[Plane], threads: int) -> int:
        self._run.threads = threads
        (luma,) = self._reducer.reduced([source[self._picture.colour == "rgb"][self._whole]])
        if self._picture.bits > 8 or (self.delay and self._zoom > 1):
            luma = (luma >> self._picture.bits - 8).astype(np.uint8)
        shifts = self._gauges[0].shifts(luma, self.strength)
        if not self.delay:
            self._undo(shifts, source, target)
            return 1
        self._held.append(_Held(source, target, luma, shifts, self._age))
        self._age += 1
        return self._finish(_FINISHED) if len(self._held) == _WINDOW else 0

    def flush(self, threads: int) -> int:
        return self._finish(len(self._held))

    def _finish(self, count: int) -> int:
        """Each direction's error is that of the frames behind it, so their mean errs less."""
        gauge = self._gauges[-1]
        gauge.reset()
        backwards = [gauge.shifts(own.luma, self.strength) for own in reversed(self._held)][::-1]
        for number, (own, shifts) in enumerate(zip(self._held[:count], backwards, strict=False)):
            before, after = (
                min(frames, 4) + 0.01 for frames in (own.age, len(self._held) - 1 - number)
            )
            self._undo(
                (before * own.shifts + after * shifts) / (before + after), own.source, own.target
            )
        del self._held[:count]
        return count

    def _undo(self, shifts: Plane, source: Sequence[Plane], target: Sequence[Plane]) -> None:
        shifts = (
            np.interp(self._rows, np.arange(len(shifts)), shifts)
            * self._zoom
            * min(self.strength, 1)
        )
        if shifts.any():
            self._mover.move(source, target, shifts)
        else:
            self._copy(source, target)
        self._count(float(np.sqrt(np.mean(shifts**2))))

    def _extent(self, mean: float) -> str:
        return f"by {mean:.1f} pixels"
