"""Bands of static that no other frame can fill, since a receiver's gain jumps or the camera jerks.

The network sees too few rows to reach across such a band. So it only finds it, and the band is
filled from the sound rows above and below.
"""

from collections.abc import Iterator

import numpy as np

from streamfilt.filters.core.planes.cells import PLACES
from streamfilt.filters.core.planes.runs import runs_in
from streamfilt.filters.repair.spots.design import PLACE_BITS, SAMPLES, rows_and_columns
from streamfilt.filters.repair.spots.repairs import GREY, Repairs
from streamfilt.filters.repair.spots.scene import Scene
from streamfilt.filters.repair.spots.view import View, as_pairs
from streamfilt.filters.repair.tuning import DROPOUTS
from streamfilt.frame import Plane

_ZONES, _QUIET_ZONES = 8, 2
_TALLEST = 1 / 14
"""Of the picture."""
_REACH = 4
_AGREES, _DIFFERS = 3, 9
"""Steps from the fill, up to which a sample stays and from which it is replaced."""
_TINT = 10
"""Steps of colour."""
_BAND_CELLS, _UNLIKE_THE_PAST = 150, 12
"""A mark of so many cells is a band. In it, a cell is judged if it has changed by so many steps."""
_SOUND_ROWS = np.arange(3)


def _bands(
    rows: Plane, columns: Plane, struck: Plane, shape: tuple[int, ...]
) -> Iterator[tuple[int, int]]:
    """Runs of rows with damage from side to side. `struck` is what each cell counts for."""
    height, width = shape
    places = rows * _ZONES + columns * _ZONES // width
    counts = np.bincount(places, struck, height * _ZONES).reshape(height, _ZONES)
    shares = np.sort(counts)[:, _QUIET_ZONES] * _ZONES / width
    shares -= 2 * np.sort(shares)[height // 4]  # sparklies all over are no band
    is_struck = shares > DROPOUTS.band_edge
    is_struck[1:-1] |= is_struck[:-2] & is_struck[2:]
    for top, end in runs_in(is_struck):
        if shares[top:end].max() > DROPOUTS.band:
            yield max(top - 1, 0), min(end + 1, height)


def is_in_static(verdicts: Repairs, scene: Scene) -> Plane:
    """For each cell: whether it lies in a band of specks of opposite colours.

    That needs no other frame to prove it, since a wire or a line of print has one colour.
    """
    rows, columns, shape = verdicts.rows, verdicts.columns, scene.score.shape
    colours = as_pairs(scene.planes["colour", 1])[rows, columns].astype(np.float32)
    is_likely, votes = verdicts.shares.max(1) > 0.5, np.zeros((2, 2, shape[0]), bool)
    for channel, side in np.ndindex(2, 2):
        own, others = colours[:, channel], (GREY, verdicts.fills[:, 4 + channel])
        tint = np.minimum(*((own - other) * (2 * side - 1) for other in others))
        for top, end in _bands(rows, columns, 2 * (is_likely & (tint > _TINT)), shape):
            votes[channel, side, top:end] = True
    return np.asarray(votes.all(1).any(0))[rows]


def hidden_in_bands(marks: Plane, judged: Plane, scene: Scene) -> Plane:
    """The places in bands that the screen has passed, since the next frame is struck there too.

    They still differ from the past, which has been repaired.
    """
    if not len(bands := marks[marks["area"] > _BAND_CELLS]):
        return judged[:0]
    misfit = scene.planes["past misfit", 1]
    is_hidden = np.zeros(misfit.shape, bool)
    for top, left, height, width in bands[["top", "left", "height", "width"]].tolist():
        box = np.s_[int(top) : int(top + height), int(left) : int(left + width)]
        is_hidden[box] = misfit[box] > _UNLIKE_THE_PAST
    is_hidden[rows_and_columns(judged)] = False
    rows, columns = np.divmod(np.flatnonzero(is_hidden), misfit.shape[1])
    return np.asarray(rows << PLACE_BITS | columns, np.int32)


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
    struck = repairs.rows, repairs.columns, repairs.shares.max(1)
    for top, end in _bands(*struck, scene.score.shape):
        if end - top > _TALLEST * height + 2:
            continue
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
