"""What `scratches` does with each frame."""

from collections import deque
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
"""The correlation of a thumbnail with the moved last one, which a cut is below."""


class ScratchRemover(Repair):
    """Looking ahead, it also erases a line from the frames before it proved to be a scratch."""

    def __init__(self, picture: FrameFormat, strength: float, looks_ahead: bool) -> None:
        super().__init__("scratches", strength, _AHEAD * looks_ahead)
        self._picture, self._zoom = picture, 1 + scale_of(picture)
        self._finder = LineFinder(picture.shapes[0], picture.bits, self._zoom, self._run)
        self._thumbnails, self._eraser = Thumbnails(picture, self._run), Eraser(picture, self._run)
        self.reset()

    def reset(self) -> None:
        self._thumbnails.reset()
        self._tracker, self._cadence = Tracker(self._zoom), Cadence()
        self._held: deque[tuple[Sequence[Plane], list[tuple[Line, Track]]]] = deque()

    def push(self, source: Sequence[Plane], target: Sequence[Plane], threads: int) -> int:
        self._run.threads, thumbnails = threads, self._thumbnails
        self._copy(source, target)
        thumbnail = thumbnails.add(source)

        @cache
        def motion() -> Plane | None:
            moves = thumbnails.follow()
            new, old = (
                own[::3, ::3] - own[::3, ::3].mean() for own in (thumbnail, thumbnails.moved())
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
            return max((float(median(own)) for own in beside if own), key=abs, default=0)

        luma = source[self._picture.colour == "rgb"]
        found = self._finder.find(luma, max(self.strength, 0.1))
        self._held.append(
            (target, self._tracker.follow(*found, drift, self._cadence.add(thumbnail)))
        )
        return self._finish(len(self._held) - self.delay)

    def flush(self, threads: int) -> int:
        return self._finish(len(self._held))

    def _finish(self, count: int) -> int:
        share = min(2 * self.strength, 1)
        for _ in range(count):
            target, seen = self._held.popleft()
            lines = [line for line, track in seen if track.is_scratch and share]
            for line in lines:
                self._eraser.erase(target, line, share)
            self._count(len(lines))
        return max(count, 0)

    def _extent(self, mean: float) -> str:
        return f"{mean:.1f} at a time"
