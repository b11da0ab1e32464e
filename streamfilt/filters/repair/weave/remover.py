"""What `steady` does with each frame."""

from collections import deque
from collections.abc import Sequence

import numpy as np

from streamfilt.filters.motion.cadence import Cadence
from streamfilt.filters.motion.resampling import BlockMover
from streamfilt.filters.motion.thumbnails import Thumbnails
from streamfilt.filters.repair.base import Repair
from streamfilt.filters.repair.tuning import WEAVE
from streamfilt.filters.repair.weave.measurement import MotionMeter
from streamfilt.filters.repair.weave.path import weave_of
from streamfilt.frame import FrameFormat, Plane

_AHEAD, _REMEMBERED = 16, 40
_THUMBNAIL_PIXELS = 140_000
_LARGEST = 0.04
"""The furthest that a picture is moved, as a share of its longer side."""
_Held = tuple[Sequence[Plane], Sequence[Plane], int]
"""A source, its target, and the number of its picture, which repeated frames share."""


class Steadier(Repair[_Held]):
    def __init__(self, picture: FrameFormat, strength: float, looks_ahead: bool) -> None:
        super().__init__("weave", "by {:.1f} pixels", strength, _AHEAD * looks_ahead)
        self._thumbnails = thumbnails = Thumbnails(picture, self._run, _THUMBNAIL_PIXELS)
        self._meter = MotionMeter(thumbnails.search, thumbnails.shape, 1 << thumbnails.level)
        self._mover, self._side = BlockMover(picture, self._run), max(picture.shapes[0])
        self._edges = _Edges(picture)
        self._bends = np.zeros(2)
        """The sums of the squared bends of the picture's path, and of each times the one before."""
        self.reset()

    def reset(self) -> None:
        self._thumbnails.reset()
        self._cadence, self._place = Cadence(), np.zeros(4)
        self._places: deque[Plane] = deque(maxlen=_REMEMBERED)
        """Where the picture lay in each frame of this scene, repeats aside."""
        self._pictures = 0
        self._held.clear()
        self._edges.forget()

    def push(self, source: Sequence[Plane], target: Sequence[Plane], threads: int) -> int:
        self._run.threads, finished = threads, 0
        is_repeated = self._cadence.add(self._thumbnails.add(source)[::2, ::2])
        if self._thumbnails.count > 1 and not is_repeated:
            self._thumbnails.follow()
            if (step := self._meter.step()) is None:
                finished = self.flush(threads)
                self._places.clear()
                self._edges.forget()
            else:
                self._place = self._place - step
        if not is_repeated:
            self._places.append(self._place)
            self._pictures += 1
            if len(self._places) > 3:
                last, bend = np.diff([self._places[k][:2] for k in range(-4, 0)], 2, 0)
                self._bends += (last @ last + bend @ bend) / 2, last @ bend
        self._held.append((source, target, self._pictures))
        return finished + self._release(self.delay)

    def _finish(self, held: _Held) -> None:
        source, target, number = held
        places = np.array(self._places)
        index = len(places) - 1 - (self._pictures - number)
        weave, usual = weave_of(places - places[index], index)
        # Weave that cannot be seen is not worth resampling the picture for.
        usual[2:] /= 3  # a shear moves most samples by no more than a third of its size
        share = (usual * self.strength / (WEAVE.unseen * max(self._side / 720, 1)) - 1).clip(0, 1)
        furthest = _LARGEST * self._side
        weave = (weave * share * min(self.strength, 1)).clip(-furthest, furthest)
        if weave.any():
            self._mover.move(source, target, weave)
            self._edges.fill(target, weave, places[index] - weave)
        else:
            self._copy(source, target)
            self._edges.forget()
        self._count(float(np.hypot(*weave[:2])))

    def measures(self) -> dict[str, float]:
        """Weave is new in each frame, so each bend of its path undoes two thirds of the last one.
        A hand's shake goes on for some frames, and its bends undo little or nothing.
        """
        return super().measures() | {"reversal": -self._bends[1] / (self._bends[0] + 1e-6)}


class _Edges:
    """Fills what a move uncovers from the last result, whose own edges came from earlier ones."""

    def __init__(self, picture: FrameFormat) -> None:
        self._shifts = picture.shifts
        self._reach = int(_LARGEST * max(picture.shapes[0])) + 2
        self.forget()

    def forget(self) -> None:
        self._strips: list[list[Plane]] = []
        self._place = np.zeros(4)

    def fill(self, target: Sequence[Plane], weave: Plane, place: Plane) -> None:
        """`place` is where the picture now lies."""
        pan, self._place = (self._place - place)[:2], place
        for channel, strips in enumerate(self._strips):
            scales = 1 / (1 << np.array(self._shifts[channel]))
            for axis, end in np.ndindex(2, 2):
                sign = 1 if end else -1
                scale = scales[axis]
                uncovered = round(sign * weave[axis] * scale + abs(weave[2 + axis]) / 2 * scale)
                # What a pan brings in, no earlier frame has.
                inwards = round(-sign * pan[axis] * scale)
                along = round((pan * scales)[1 - axis])
                strip, side = strips[2 * axis + end], _from_edge(target[channel], axis, end)
                first, depth = max(-inwards, 0), min(uncovered, len(strip) - max(inwards, 0))
                if first < depth:
                    rows = strip[first + inwards : depth + inwards]
                    columns = np.arange(along, strip.shape[1] + along)
                    side[first:depth] = rows.take(columns, 1, mode="clip")
        reach = min(2 * int(np.abs(weave).max()) + 6, self._reach)
        self._strips = [
            [_from_edge(plane, axis, end)[:reach].copy("K") for axis, end in np.ndindex(2, 2)]
            for plane in target
        ]


def _from_edge(plane: Plane, axis: int, end: int) -> Plane:
    """The plane, turned so that its first row is the left, right, top or bottom edge."""
    return (plane if axis else plane.T)[:: -1 if end else 1]
