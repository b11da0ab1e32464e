"""Following lines from frame to frame, to tell scratches from wires and door frames.

A line that moves with the scene is scene: Newson and others, "Robust Automatic Line Scratch
Detection in Films". A scratch comes from nowhere, or jitters, or stands while the scene moves.
"""

from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from statistics import fmean

import numpy as np

from streamfilt.filters.repair.scratches.lines import BANDS, Line
from streamfilt.filters.repair.tuning import SCRATCHES
from streamfilt.frame import Plane

Drift = Callable[[Line], float | None]
"""How far right the scene beside a line has come since the last frame. None after a cut."""

_WANDER, _SWEEP = 4, 30
"""Pixels of a small picture that a scratch, and a thing in the scene, may move in a frame."""
_MOST_MISSED, _REMEMBERED = 2, 8


@dataclass(eq=False)
class Track:
    line: Line
    is_scratch: bool = False
    missed: int = 0
    moves: deque[tuple[float, float]] = field(default_factory=lambda: deque(maxlen=_REMEMBERED))
    """How far the line and the scene beside it moved in each recent frame."""


def _shift(new: Line, old: Line) -> float:
    both = slice(max(new.seen.start, old.seen.start), min(new.seen.stop, old.seen.stop))
    return fmean((new.columns - old.columns)[both if both.start < both.stop else new.seen].tolist())


def _may_meet(new: Line, old: Line, drift: float | None, zoom: int) -> bool:
    """A quick bound on `_shift`, which most pairs fail."""
    bow, slant, middle = (abs(a - b) for a, b in zip(new.curve, old.curve, strict=True))
    return middle - slant - bow - abs(drift or 0) < _SWEEP * zoom


def _jitter(moves: Sequence[float]) -> float:
    return fmean(abs(new - old) for old, new in pairwise(moves))


class Tracker:
    def __init__(self, zoom: int) -> None:
        self._zoom = zoom
        self._tracks: list[Track] = []
        self._ridges: Plane | None = None

    def follow(
        self, lines: list[Line], ridges: Plane, drift: Drift, is_repeated: bool
    ) -> list[tuple[Line, Track]]:
        drifts = [None if self._ridges is None else drift(line) for line in lines]
        pairs = sorted(
            (min(abs(shift), abs(shift - (drifts[k] or 0))), k, number, shift)
            for k, line in enumerate(lines)
            for number, track in enumerate(self._tracks)
            if line.sign == track.line.sign and _may_meet(line, track.line, drifts[k], self._zoom)
            for shift in [_shift(line, track.line)]
        )
        found, lost = dict[int, Track](), dict(enumerate(self._tracks))
        for distance, k, number, shift in pairs:
            if distance < _WANDER * self._zoom and k not in found and number in lost:
                found[k] = track = lost.pop(number)
                self._judge(track, lines[k], shift, None if is_repeated else drifts[k])
        # A thing that passes quickly would otherwise look new in each frame.
        swept = {
            k
            for far, k, n, _ in pairs
            if n in lost and not lost[n].is_scratch and far < _SWEEP * self._zoom
        }
        for k, (line, scene) in enumerate(zip(lines, drifts, strict=True)):
            if k not in found:
                found[k] = Track(
                    line, scene is not None and k not in swept and self._is_new(line, scene)
                )
        for track in lost.values():
            track.missed += 1
        self._tracks = [
            *found.values(),
            *(track for track in lost.values() if track.missed <= _MOST_MISSED),
        ]
        self._ridges = ridges
        return [(track.line, track) for track in found.values()]

    def _is_new(self, line: Line, scene: float) -> bool:
        """Whether the last frame had nothing like it, there or where the scene came from."""
        assert self._ridges is not None
        reach, width = _WANDER * self._zoom, self._ridges.shape[1]
        shifts = np.arange(round(min(-scene, 0)) - reach, round(max(-scene, 0)) + reach + 1)
        columns = np.rint(line.columns).astype(int)[:, None] + shifts
        if columns.min() < reach or columns.max() >= width - reach:  # it may have come in
            return False
        before = self._ridges[np.arange(BANDS)[:, None], columns][line.seen] * line.sign
        medians = np.sort(before, 0)[len(before) // 2]
        is_new = bool(medians.max() < SCRATCHES.trace * line.depth)
        return is_new and line.is_long and not line.is_ruled

    def _judge(self, track: Track, line: Line, shift: float, scene: float | None) -> None:
        if scene is not None and not track.missed:
            track.moves.append((shift / self._zoom, scene / self._zoom))
        track.line, track.missed = line, 0
        if not track.moves:
            return
        line_moves, scenes = zip(*track.moves, strict=True)
        apart, travel = [a - b for a, b in track.moves], sum(map(abs, scenes))
        if travel > 2 * _WANDER and sum(map(abs, apart)) < travel / 5:
            track.is_scratch = False  # it moves with the scene
        elif len(line_moves) > 1 and line.is_long:
            calm = SCRATCHES.jitter + _jitter(scenes) / 2 + abs(fmean(line_moves)) / 4
            jitters = min(_jitter(line_moves), _jitter(apart)) > calm
            stands = abs(sum(scenes)) > _WANDER + 4 * abs(sum(line_moves))
            track.is_scratch |= jitters or (stands and not (line.is_drawn or line.is_ruled))
