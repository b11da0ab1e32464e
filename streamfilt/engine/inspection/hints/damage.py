"""Noticing dropouts, dirt and scratches, from a few frames and their moved pasts.

It goes by marks that motion hardly ever makes, and so misses damage in a busy scene.
"""

from collections import Counter, deque
from collections.abc import Iterator

import numpy as np

from streamfilt.filters.core.planes import q14
from streamfilt.filters.core.planes.scale import scale_of
from streamfilt.frame import FrameFormat, Plane

_MOST_APART = 61
"""Looks grow rarer, up to so many frames apart. A prime keeps out of step with any lamp."""
_FEWEST, _SHARE = 3, 0.4
"""The looks that must show a kind of damage, and their share of all."""
_QUIET_PERIOD = 3
"""While nothing is seen, only one look in so many is taken."""
_REMEMBERED = 8
_PLAIN, _QUIET = 28, 12
"""A change of more steps than the first is a mark. One of fewer than the second is none."""
_BLOCK, _ALONE = 8, 3
"""A blotch has no other change within so many blocks."""
_NEAR = np.mgrid[-_ALONE : _ALONE + 1, -_ALONE : _ALONE + 1].reshape(2, -1)
_RING = _NEAR[:, np.abs(_NEAR).max(0) > 1]
_ZONES = 16
_REACH = 3
"""The rows from a dropout to undamaged ones."""


def _crowds(is_mark: Plane) -> Plane:
    """The rows that have many short marks from side to side, unlike most others."""
    zones = np.arange(_ZONES) * is_mark.shape[1] // _ZONES
    counts = (is_mark[:, 1:] > is_mark[:, :-1]).view(np.uint8).sum(1, np.uint16)
    busy = np.flatnonzero(counts > _ZONES + 4 * np.sort(counts)[len(counts) // 2])
    return np.compress(np.logical_or.reduceat(is_mark[busy], zones, 1).sum(1) > 0.6 * _ZONES, busy)


def _are_flat(is_mark: Plane, rows: Plane) -> bool:
    """The marks in some rows are wider than they are high, as letters are not."""
    marks = is_mark[rows]
    tops, starts = marks > is_mark[rows - 1], marks[:, 1:] > marks[:, :-1]
    return bool(np.count_nonzero(tops) > 1.5 * np.count_nonzero(starts))


def _thin_runs(change: Plane, is_mark: Plane, along: int, across: int) -> int:
    """Marks in lines one way, without the opposite change beside them that a moving wire has."""
    marks, reach = is_mark.reshape(-1), _REACH * (along + across)
    at = np.flatnonzero(marks[reach:-reach]) + reach
    at = at[marks[at - along] & marks[at + along]]
    beside = change.take(at + across * np.arange(-_REACH, _REACH + 1)[:, None])
    beside *= np.sign(beside[_REACH])
    return int(np.sum((beside.min(0) > -_QUIET) & (np.maximum(beside[0], beside[-1]) < _QUIET)))


def _has_streaks(change: Plane, is_mark: Plane) -> bool:
    """Much of what changed lies along the rows. Snow and rain also lie along the columns."""
    count, width = np.count_nonzero(is_mark), change.shape[1]
    if not 12 < count < change.size / 10:
        return False
    level, upright = _thin_runs(change, is_mark, 1, width), _thin_runs(change, is_mark, width, 1)
    return bool(level > 12 + count / 8 + 2 * upright)


def _furthest(change: Plane, extreme: np.ufunc) -> Plane:
    """Each block's highest or lowest change, with a rim of zeros."""
    rows, columns = (length // _BLOCK for length in change.shape)
    lines = extreme.reduce(change[: rows * _BLOCK, : columns * _BLOCK].reshape(rows, _BLOCK, -1), 1)
    return np.pad(extreme.reduce(lines.T.reshape(columns, _BLOCK, -1).copy(), 1).T, _ALONE)


def _blotches(change: Plane) -> set[tuple[int, ...]]:
    """Where something came or went. What moves changes two places, side by side or nearby."""
    brighter, darker = _furthest(change, np.maximum), -_furthest(change, np.minimum)
    blocks = np.maximum(brighter, darker)
    places = np.argwhere((blocks > 1.5 * _PLAIN) & (2 * np.minimum(brighter, darker) < blocks))
    places = places[:: 1 + len(places) // 64]
    is_alone = blocks[*(places.T[..., None] + _RING[:, None])].max(1, initial=0) < 1.5 * _QUIET
    # Among many such places it is chance.
    is_alone &= 12 * is_alone.sum() >= len(places)
    return set(map(tuple, (places[is_alone] // _ALONE).tolist()))


def _has_scratch(change: Plane) -> bool:
    """A column changed in most rows, and those a little way off did not."""
    rows = change[:: max(len(change) // 24, 1)]
    middle, usual = rows[:, 6:-6], np.maximum(np.abs(rows[:, :-12]), np.abs(rows[:, 12:]))
    votes = (middle > usual + _QUIET // 2).sum(0) - (-middle > usual + _QUIET // 2).sum(0)
    return bool(np.abs(votes).max() > 0.55 * len(rows))


def _gains(change: Plane, now: Plane) -> Plane:
    """By how much the light changed, in zones from top to bottom."""
    rows = np.arange(_ZONES) * (len(now) - 1) // (_ZONES - 1)
    ratios = np.sort(change[rows, ::3] / (now[rows, ::3] + np.float32(16)))
    return np.asarray(ratios[:, ratios.shape[1] // 2])


class DamageHint:
    def __init__(self, picture: FrameFormat) -> None:
        self._bits, self._scale = picture.bits, scale_of(picture)
        self._frames, self._due, self._looks = 0, 2, 0
        self._places: deque[set[tuple[int, ...]]] = deque(maxlen=_REMEMBERED)
        self._quiet_looks = 0
        """How many of the latest looks saw nothing."""
        self._steps: Iterator[None] = iter(())
        self._seen = Counter[str]()

    def add(self, luma: Plane, past: Plane | None) -> None:
        if past is None or min(luma.shape) < 64:
            return
        self._frames += 1
        if self._frames == self._due:
            self._due += min(2 + self._frames // 5, _MOST_APART)
            self._looks += 1
            # A look that is left out counts as one that saw nothing, so it adds no false alarm.
            if self._quiet_looks < _FEWEST or self._looks % _QUIET_PERIOD == 0:
                self._finish_look()
                self._steps = self._look(luma, past)
        next(self._steps, None)

    def _finish_look(self) -> None:
        for _ in self._steps:
            pass

    def kinds(self) -> list[str]:
        enough = max(_FEWEST, _SHARE * self._looks)
        return [kind for kind, count in list(self._seen.items()) if count >= enough]

    def _look(self, luma: Plane, past: Plane) -> Iterator[None]:
        """It takes a step in each frame, so that none is slow. Only the first reads the planes."""
        apart = slice(None, None, min(1 << self._scale, min(luma.shape) // 32))
        now = luma[apart, apart] >> self._bits - 8
        change = np.right_shift(past[apart, apart], q14.BITS - 8, order="C").view(np.int16)
        np.subtract(now, change, out=change, dtype=np.int16)
        lights = np.sort(np.abs(_gains(change, now)))
        del now  # it would be held for as long as the steps last
        yield
        limit = _PLAIN + int(255 * lights[-_ZONES // 4])
        is_mark = change > limit  # in two steps, since np.abs would take twice the memory
        is_mark |= change < -limit
        crowds = _crowds(is_mark)
        is_mistracked = len(crowds) < len(change) / 4 and _are_flat(is_mark, crowds)
        is_mark[crowds] = False
        # A ticker keeps to its rows, and a light blinks in one place.
        bands = {(row // _BLOCK,) for row in crowds.tolist() if len(crowds) < len(change) / 4}
        yield
        blotches, known = _blotches(change), set().union(*self._places)
        self._places.append(bands | blotches)
        yield
        has_dropouts = is_mistracked or bool(bands - known) or _has_streaks(change, is_mark)
        found = {
            "dropouts": has_dropouts,
            "dirt": bool(blotches - known) and not has_dropouts,
            "scratches": _has_scratch(change),
        }
        self._seen.update(kind for kind, is_seen in found.items() if is_seen)
        self._quiet_looks = 0 if any(found.values()) else self._quiet_looks + 1
