"""Black bars that stay through a whole video."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from streamfilt.engine.inspection.evidence import luma_of
from streamfilt.frame import Frame, Plane

_AVERAGED = 5
"""Frames, in whose mean a dropout or a speck fades and a subtitle does not."""
_BLACK, _LIT = 24, 7
"""The most steps by which a bar lies above black, and anything in it above the bar."""
_UNEVEN = 2.5
"""The steps by which a bar may vary along and across. A dark wall or a gradient varies more."""
_STRAY = (0.015, 0.04)
"""The share of a row, and of a column, that may be lit. A tape's last rows cross its bars."""
_RIM, _RIM_STRAY = 0.02, 0.3
"""In this outermost share, so much of a truly black line may be lit: a tape's edge wobbles."""
_EDGE, _EDGE_SHARE = 4, 0.5
"""Within so many lines of a bar, this share of the picture must be lit. Shadows fade out slowly."""
_NARROW, _UNEQUAL = 0.06, 0.3
"""A bar wider than this share of the picture has a partner, which differs by no more than that."""


class Borders(NamedTuple):
    """The width of each bar, in pixels."""

    left: int = 0
    right: int = 0
    top: int = 0
    bottom: int = 0


class BorderGauge:
    """Keeps the brightest that each pixel has been, so a dark scene or a fade changes nothing."""

    def __init__(self) -> None:
        self._brightest: Plane | None = None
        self._has_one_size = True

    def add(self, frames: Sequence[Frame]) -> None:
        form = frames[0].format
        if self._brightest is None:
            self._brightest = np.zeros(form.shapes[0], np.float32)
        self._has_one_size &= self._brightest.shape == form.shapes[0]
        for first in range(0, max(len(frames) - _AVERAGED + 1, 1) * self._has_one_size, _AVERAGED):
            mean = np.mean(
                [luma_of(frame) for frame in frames[first : first + _AVERAGED]], 0, np.float32
            )
            np.maximum(
                self._brightest, (mean - form.limits(0)[0]) / form.level, out=self._brightest
            )

    def borders(self) -> Borders:
        if self._brightest is None or not self._has_one_size:
            return Borders()
        picture = self._brightest
        # Each pair is judged between the other pair, which would pass for a dark part of its edge.
        top, bottom = (_black_lines(lines, _STRAY[0]) for lines in (picture, picture[::-1]))
        left, right = _pair(picture[top : len(picture) - bottom].T, _STRAY[1])
        return Borders(left, right, *_pair(picture[:, left : picture.shape[1] - right], _STRAY[0]))


def _lit_shares(lines: Plane) -> Plane:
    level = float(np.median(lines[: 1 + len(lines) // 200]))
    return np.asarray((lines > level + _LIT).mean(1) if level < _BLACK else np.ones(len(lines)))


def _black_lines(lines: Plane, stray: float) -> int:
    """How many lines at the start are black. It is 0 if all are, as in a black picture."""
    is_rim = np.arange(len(lines)) < _RIM * len(lines) * (np.median(lines[0]) < _LIT)
    return int(np.argmax(_lit_shares(lines) > np.where(is_rim, _RIM_STRAY, stray)))


def _bar(lines: Plane, stray: float) -> int:
    width = _black_lines(lines, stray)
    if not width or _lit_shares(lines)[width : width + _EDGE + 1].max() < _EDGE_SHARE:
        return 0
    rise = np.median(lines[max(width - _EDGE, 0)]) - np.median(lines[0])
    if max(rise, np.ptp(np.percentile(lines[0], (25, 75)))) > _UNEVEN:
        return 0
    # An analogue edge rises over a few lines, which would stay as a dark rim.
    means = lines[width : width + _EDGE + 1].mean(1) - lines[:width].mean()
    return width + int(np.argmax(means > 0.7 * means[-1]))


def _pair(lines: Plane, stray: float) -> tuple[int, int]:
    first, last = _bar(lines, stray), _bar(lines[::-1], stray)
    narrow = _NARROW * len(lines)
    if first + last < len(lines) and abs(first - last) <= max(_UNEQUAL * max(first, last), narrow):
        return first, last
    return first * (first <= narrow), last * (last <= narrow)
