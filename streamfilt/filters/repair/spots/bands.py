"""Bands of static that no other frame can fill, since a receiver's gain jumps or the camera jerks.

The network sees too few rows to reach across such a band. So it only finds it, and the band is
filled from the sound rows above and below.
"""

from collections.abc import Iterator

import numpy as np

from streamfilt.filters.core.planes.cells import PLACES
from streamfilt.filters.core.planes.runs import runs_in
from streamfilt.filters.repair.spots.design import SAMPLES
from streamfilt.filters.repair.spots.scene import Scene
from streamfilt.filters.repair.spots.view import GREY, Repairs, View, as_pairs
from streamfilt.filters.repair.tuning import DROPOUTS
from streamfilt.frame import Plane

_ZONES, _QUIET_ZONES = 8, 2
_TALLEST = 1 / 14
"""Of the picture."""
_REACH = 4
_AGREES, _DIFFERS = 3, 9
"""Steps from the fill, up to which a sample stays and from which it is replaced."""
_SOUND_ROWS = np.arange(3)


def _bands(repairs: Repairs, height: int, width: int) -> Iterator[tuple[int, int]]:
    places = repairs.rows * _ZONES + repairs.columns * _ZONES // width
    counts = np.bincount(places, repairs.shares.max(1), height * _ZONES).reshape(height, _ZONES)
    shares = np.sort(counts)[:, _QUIET_ZONES] * _ZONES / width
    shares -= 2 * np.sort(shares)[height // 4]  # sparklies all over are no band
    is_struck = shares > DROPOUTS.band_edge
    is_struck[1:-1] |= is_struck[:-2] & is_struck[2:]
    for top, end in runs_in(is_struck):
        if shares[top:end].max() > DROPOUTS.band and end - top <= _TALLEST * height:
            yield max(top - 1, 0), min(end + 1, height)


def with_bands(repairs: Repairs, scene: Scene, view: View) -> Repairs:
    height, width = scene.score.shape
    if len(repairs) < DROPOUTS.band * width:
        return repairs
    changes = (scene.planes[f"{name} change", 2][::4, ::4] for name in scene.neighbours)
    if any(
        np.mean(np.abs(own.astype(np.int16) - GREY) * 2 > DROPOUTS.lost) < 0.5 for own in changes
    ):
        return repairs
    is_filled, parts = np.zeros(height, bool), []
    for top, end in _bands(repairs, height, width):
        is_filled[top:end], rows = True, np.arange(top, end)
        sides = top - 1 - _SOUND_ROWS, end + _SOUND_ROWS
        sides = sides[top == 0], sides[end < height]
        upper, lower = (_along(_samples(view, own.clip(0, height - 1))).mean(0) for own in sides)
        # Where the two sides differ, the band's own rows tell where the edge between them lies.
        given = _samples(view, rows)
        fills = _along(given).clip(np.minimum(upper, lower), np.maximum(upper, lower))
        shares = ((np.abs(given - fills) - _AGREES) / (_DIFFERS - _AGREES)).clip(0, 1)
        ys, xs = np.repeat(rows, width), np.tile(np.arange(width), len(rows))
        parts.append(Repairs(ys, xs, shares.reshape(-1, SAMPLES), fills.reshape(-1, SAMPLES)))
    parts.append(repairs.chosen(~is_filled[repairs.rows]))
    whole = Repairs(*map(np.concatenate, zip(*(vars(own).values() for own in parts), strict=True)))
    return whole.chosen(whole.shares.max(1) > 0)


def _along(samples: Plane) -> Plane:
    """The median of some cells of a row, which are wider than a speck."""
    padded = np.pad(samples, ((0, 0), (_REACH, _REACH), (0, 0)), "reflect")
    windows = np.lib.stride_tricks.sliding_window_view(padded, 2 * _REACH + 1, 1)
    return np.asarray(np.sort(windows)[..., _REACH])


def _samples(view: View, rows: Plane) -> Plane:
    luma = [view.luma[0][2 * rows + y, x::2] for y, x in PLACES]
    return np.dstack([*luma, as_pairs(view.colour)[rows]]).astype(np.float32)
