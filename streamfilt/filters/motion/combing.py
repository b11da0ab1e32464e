"""Recognising interlaced video from its pictures, since most captures of tape are not marked.

Where something moves, a frame's two fields fit each other if they were taken at the same time. If
they were not, the first field fits the previous frame's second just as well, which gives the order.
"""

from typing import Literal, NamedTuple

import numpy as np

from streamfilt.filters.motion.tuning import COMBING
from streamfilt.frame import Plane

_GROUPS, _COLUMNS = 32, 240
"""This many groups of four rows are sampled, in about this many columns."""
_FEWEST_SAMPLES, _FEWEST_GROUPS, _GROUP_SAMPLES = 30, 4, 6
_FIRST_LOOKS, _PERIOD = 12, 7
"""All the first frames are examined, and then one in each period. A prime period keeps out of step
with pulldown."""
_ENOUGH, _MOST, _AGAINST, _FADING = 2.5, 4, 0.1, 0.99
"""Each combed frame adds 1 to a score, up to `_MOST`, and above `_ENOUGH` the video is interlaced.
A progressive frame takes far less off, since most frames of film with pulldown are progressive."""


class Look(NamedTuple):
    """What one frame shows of its fields."""

    is_combed: bool
    is_progressive: bool
    """Both are false if the frame does not tell."""
    has_teeth: bool
    """Its rows alternate so plainly that no other frame is needed to tell."""
    order: float
    """Above 0 if the top field seems to come first, and below if the bottom one does."""


def sampled(luma: Plane, bits: int) -> Plane:
    """Groups of four rows in 8-bit steps, as (row of its group, group, column)."""
    if len(luma) < 4:
        return np.zeros((4, 0, 0), np.uint8)
    apart = max(len(luma) // _GROUPS & -2, 4)
    end, step = (len(luma) - 4) // apart * apart + 1, max(luma.shape[1] // _COLUMNS, 1)
    rows = np.array([luma[k : k + end : apart, ::step] for k in range(4)])
    return np.asarray(rows >> bits - 8 if bits > 8 else rows, np.uint8)


def _misfits(top: Plane, bottom: Plane) -> Plane:
    """How far the rows of one frame's top field and another's bottom field lie off each other."""
    upper, lower = top[0] + top[2] - 2 * bottom[1], bottom[1] + bottom[3] - 2 * top[2]
    return np.asarray(np.abs(upper) + np.abs(lower))


def _detail(rows: Plane) -> Plane:
    """The vertical detail within each field."""
    return np.asarray(np.abs(rows[0] - rows[2]) + np.abs(rows[1] - rows[3]))


def look(now: Plane, before: Plane) -> Look | None:
    """Compare what `sampled` took from two frames. The result is None if too little moves."""
    # A dropout changes a row or two, and motion all four.
    moves = np.ones(now.shape[1:], bool)
    for rows in zip(now, before, strict=True):
        moves &= np.maximum(*rows) - np.minimum(*rows) > int(COMBING.motion)
    counts = moves.view(np.uint8).sum(1, np.int16)  # a sum of booleans takes far more memory
    if counts.sum() < _FEWEST_SAMPLES or np.sum(counts > 2) < _FEWEST_GROUPS:
        return None
    new, old = (np.array([row[moves] for row in frame], np.int16) for frame in (now, before))

    # Fine horizontal lines fit no field, and must not drown the rest.
    details = _detail(new)
    weights = 1 / (details + _detail(old) + np.float32(COMBING.plain))

    misfits = [_misfits(*pair) for pair in ((new, new), (new, old), (old, new))]
    same_frame, top_first, bottom_first = (float(misfit @ weights) + 0.01 for misfit in misfits)
    order = np.log(bottom_first / top_first)
    # A band of dropouts can favour one field order too, but only in a group of rows or two.
    counts = counts[counts > 0]
    sums = [
        np.add.reduceat(misfit * weights, counts.cumsum() - counts) + 0.01 for misfit in misfits[1:]
    ]
    leans = np.log(sums[1] / sums[0])[counts >= _GROUP_SAMPLES] * np.sign(order)
    agreeing, opposed = (np.count_nonzero(lean > COMBING.order) for lean in (leans, -leans))
    fits_another = bool(abs(order) > COMBING.order and agreeing > 2 + 2 * opposed)
    has_teeth = bool(misfits[0].mean() > COMBING.teeth * (details.mean() + COMBING.motion))
    fits_itself = same_frame < COMBING.progressive * min(top_first, bottom_first) and not has_teeth
    is_combed = has_teeth or (fits_another and not fits_itself)
    is_progressive = fits_itself and abs(order) < COMBING.order / 3
    return Look(is_combed, is_progressive, has_teeth, float(order))


class Combing:
    """Decides over many frames whether a video is interlaced, and changes only on firm evidence."""

    def __init__(self) -> None:
        self.is_interlaced = False
        self._frames, self._score, self._order = 0, 0.0, 0.0
        self._before: Plane | None = None

    @property
    def order(self) -> Literal["tff", "bff"]:
        return "tff" if self._order >= 0 else "bff"

    def add(self, luma: Plane, bits: int) -> bool:
        """Whether the video is interlaced, as far as is known."""
        self._frames += 1
        is_eager = self._frames <= _FIRST_LOOKS or (self._score > 0.5 and not self.is_interlaced)
        if not (is_eager or self._frames % _PERIOD < 2):
            self._before = None
            return self.is_interlaced
        before, self._before = self._before, sampled(luma, bits)
        if before is None or before.shape != self._before.shape:
            return self.is_interlaced
        found = look(self._before, before)
        if found:
            # Damage can make one field fit another frame, but in either order alike.
            votes = 1 + found.has_teeth if found.has_teeth or found.order * self._order >= 0 else -1
            self._score += votes if found.is_combed else -_AGAINST
            self._score = min(max(self._score, 0), _MOST)
            self._order = (self._order + found.order * found.is_combed) * (self._score > 0)
        elif not self.is_interlaced:
            self._score *= _FADING
        self.is_interlaced = self._score > (0 if self.is_interlaced else _ENOUGH)
        return self.is_interlaced
