"""What `scratches` does with each frame."""

from collections.abc import Sequence
from functools import cache
from statistics import median

import numpy as np

from streamfilt.filters.core.planes.scale import scale_of
from streamfilt.filters.motion.cadence import Cadence
from streamfilt.filters.motion.thumbnails import Thumbnails
from streamfilt.filters.repair.base import Repair
from streamfilt.filters.repair.scratches.erasing import Eraser
from streamfilt.filters.repair.scratches.lines import Line, LineFinder
from streamfilt.filters.repair.scratches.tracks import Track, Tracker
from streamfilt.frame import FrameFormat, Plane

_AHEAD = 10
_CUT = 0.6
"""After a cut, a thumbnail's correlation with the moved previous one is below this."""

_Held = tuple[Sequence[Plane], list[tuple[Line, Track]]]


class ScratchRemover(Repair[_Held]):
    """Looking ahead, it also erases a line from the frames before it proved to be a scratch."""

    def __init__(self, picture: FrameFormat, strength: float, looks_ahead: bool) -> None:
        super().__init__("scratches", "{:.1f} at a time", strength, _AHEAD * looks_ahead)
        self._picture, self._zoom = picture, 1 + scale_of(picture)
        self._finder = LineFinder(picture.shapes[0], picture.bits, self._zoom, self._run)
        self._thumbnails, self._eraser = Thumbnails(picture, self._run), Eraser(picture, self._run)
        self.reset()

    def reset(self) -> None:
        self._thumbnails.reset()
        self._tracker, self._cadence = Tracker(self._zoom), Cadence()
        self._held.clear()

    def push(self, source: Sequence[Plane], target: Sequence[Plane], threads: int) -> int:
        self._run.threads, thumbnails = threads, self._thumbnails
        self._copy(source, target)
        thumbnail = thumbnails.add(source)

        @cache
        def motion() -> Plane | None:
            moves = thumbnails.follow()
            new, old = (
                picture[::3, ::3] - picture[::3, ::3].mean()
                for picture in (thumbnail, thumbnails.moved())
            )
            # A plain picture has no cuts to speak of.
            alike, *spreads = (
                float((a * b).mean()) + 9 for a, b in ((new, old), (new, new), (old, old))
            )
            return moves if alike > _CUT * max(spreads) else None

        def drift(line: Line) -> float | None:
            if (moves := motion()) is None:
                return None
            # A line drags the vectors beside it along, but far ones may lie in a plain sky.
            apart = np.abs(np.arange(moves.shape[1]) - line.curve[2] // thumbnails.block_side)
            beside = (moves[:, (apart >= k) & (apart <= k + 1)].ravel().tolist() for k in (1, 3))
            medians = (float(median(vectors)) for vectors in beside if vectors)
            return max(medians, key=abs, default=0)

        luma = source[self._picture.luma_plane]
        found = self._finder.find(luma, max(self.strength, 0.1))
        tracked = self._tracker.follow(*found, drift, self._cadence.add(thumbnail))
        self._held.append((target, tracked))
        return self._release(self.delay)

    def _finish(self, held: _Held) -> None:
        target, tracked = held
        share = min(2 * self.strength, 1)
        lines = [line for line, track in tracked if track.is_scratch and share]
        for line in lines:
            self._eraser.erase(target, line, share)
        self._count(len(lines))
