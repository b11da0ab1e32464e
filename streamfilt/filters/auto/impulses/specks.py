"""Telling specks of dust from what resembles them, by a close look at a few candidates."""

import numpy as np
from numpy.typing import NDArray

from streamfilt.filters.auto.tuning import DUST
from streamfilt.frame import Plane

RADIUS = 6
"""Of the square that is looked at. A speck lies inside its outer two rings."""
_OFFSETS = np.arange(-RADIUS, RADIUS + 1)
_IS_RING = np.maximum(*np.abs(np.meshgrid(_OFFSETS, _OFFSETS))) >= RADIUS - 1


def patches(plane: Plane, rows: Plane, columns: Plane, radius: int = RADIUS) -> NDArray[np.float32]:
    offsets = np.arange(-radius, radius + 1)
    ys = (rows[:, None] + offsets).clip(0, plane.shape[0] - 1)
    xs = (columns[:, None] + offsets).clip(0, plane.shape[1] - 1)
    return np.asarray(plane[ys[:, :, None], xs[:, None]], np.float32)


def find_spots(current: Plane, past: Plane) -> tuple[NDArray[np.bool_], NDArray[np.bool_]]:
    """Which patches changed in a compact spot of one sign, and which of those spots are new."""
    change = current - past
    change -= _ring_median(change)
    change *= np.sign(change[:, RADIUS, RADIUS])[:, None, None]
    contrast = change.max((1, 2))
    # A streak crosses the ring. A codec's ripple, or a thing that moved, leaves the other sign too.
    unrest = np.maximum(np.abs(change[:, _IS_RING]).max(1), -change.min((1, 2)))
    core = change > contrast[:, None, None] / 2
    area = np.maximum(core.sum((1, 2)), 1)
    # A star that twinkles was there before, brighter or fainter.
    before = past - _ring_median(past)
    is_new = np.abs((before * core).sum((1, 2))) / area < contrast / 4
    is_round = _elongation(core, area) < DUST.elongation
    return (contrast > DUST.clearance * unrest) & (area > 2) & is_round, is_new


def _ring_median(squares: Plane) -> Plane:
    """Not `np.median`, whose first call imports for half a frame's time."""
    ring = np.sort(squares[:, _IS_RING])
    middle = ring.shape[1] // 2
    return np.asarray((ring[:, middle - 1] + ring[:, middle])[:, None, None] / 2)


def _elongation(core: NDArray[np.bool_], area: Plane) -> Plane:
    """Length over width, from the second moments."""

    def mean(values: Plane) -> Plane:
        return np.asarray((core * values).sum((1, 2)) / area)

    places = _OFFSETS + 1j * _OFFSETS[:, None]
    places = places - mean(places)[:, None, None]
    # A pixel has a variance of its own: a twelfth each way.
    spread, lean = mean(np.abs(places) ** 2) + 1 / 6, np.abs(mean(places**2))
    return np.asarray(np.sqrt((spread + lean) / (spread - lean)))
