"""Bands of static that no other frame can fill, since a receiver's gain jumps or the camera jerks.

The network sees too few rows to reach across such a band. So it only finds it, and the band is
filled from the undamaged rows above and below.
"""

from collections.abc import Iterator

import numpy as np

from streamfilt.filters.core.planes.cells import PLACES
from streamfilt.filters.core.planes.runs import runs_in
from streamfilt.filters.repair.spots.design import GREY, PLACE_BITS, SAMPLES, rows_and_columns
from streamfilt.filters.repair.spots.repairs import Repairs
from streamfilt.filters.repair.spots.scene import Scene
from streamfilt.filters.repair.spots.view import View, as_pairs
from streamfilt.filters.repair.tuning import DROPOUTS
from streamfilt.frame import Plane

_ZONES, _QUIET_ZONES = 8, 2
"""A row is cut into zones. All but the quietest few must be damaged for it to lie in a band."""
_TALLEST = 1 / 14
"""The tallest band that is filled, as a share of the picture's height."""
_REACH = 4
_AGREES, _DIFFERS = 3, 9
"""Steps from the fill, up to which a sample stays and from which it is replaced."""
_TINT = 10
"""The steps of colour by which a speck must differ from grey and from its fill."""
_BAND_CELLS, _UNLIKE_THE_PAST = 150, 12
"""The cells that make a mark a band, and the steps of change for which a cell in it is judged."""
_SIDE_ROWS = np.arange(3)


def _bands(
    rows: Plane, columns: Plane, damage: Plane, shape: tuple[int, ...]
) -> Iterator[tuple[int, int]]:
    """Runs of rows with damage from side to side. `damage` is what each cell counts for."""
    height, width = shape
    places = rows * _ZONES + columns * _ZONES // width
    counts = np.bincount(places, damage, height * _ZONES).reshape(height, _ZONES)
    shares = np.sort(counts)[:, _QUIET_ZONES] * _ZONES / width
    shares -= 2 * np.sort(shares)[height // 4]  # sparklies all over are no band
    is_damaged = shares > DROPOUTS.band_edge
    is_damaged[1:-1] |= is_damaged[:-2] & is_damaged[2:]
    for top, end in runs_in(is_damaged):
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
        colour, others = colours[:, channel], (GREY, verdicts.fills[:, 4 + channel])
        tint = np.minimum(*((colour - other) * (2 * side - 1) for other in others))
        for top, end in _bands(rows, columns, 2 * (is_likely & (tint > _TINT)), shape):
            votes[channel, side, top:end] = True
    return np.asarray(votes.all(1).any(0))[rows]


def hidden_in_bands(marks: Plane, judged: Plane, scene: Scene) -> Plane:
    """Cells in bands that the screen missed, because the next frame is damaged there too.

    They still differ from the previous frame, which has been repaired.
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
    """Fill whole bands from the rows beside them, if the light has jumped in every neighbour."""
    height, width = scene.score.shape
    if len(repairs) < DROPOUTS.band * width:
        return repairs
    changes = (scene.planes[f"{name} change", 2][::4, ::4] for name in scene.neighbours)
    if any(
        np.mean(np.abs(change.astype(np.int16) - GREY) * 2 > DROPOUTS.gain_jump) < 0.5
        for change in changes
    ):
        return repairs
    is_filled, parts = np.zeros(height, bool), []
    damage = repairs.rows, repairs.columns, repairs.shares.max(1)
    for top, end in _bands(*damage, scene.score.shape):
        if end - top > _TALLEST * height + 2:
            continue
        is_filled[top:end], rows = True, np.arange(top, end)
        sides = top - 1 - _SIDE_ROWS, end + _SIDE_ROWS
        sides = sides[top == 0], sides[end < height]
        upper, lower = (
            _median_along(_samples(view, side.clip(0, height - 1))).mean(0) for side in sides
        )
        # Where the two sides differ, the band's own rows tell where the edge between them lies.
        given = _samples(view, rows)
        fills = _median_along(given).clip(np.minimum(upper, lower), np.maximum(upper, lower))
        shares = ((np.abs(given - fills) - _AGREES) / (_DIFFERS - _AGREES)).clip(0, 1)
        ys, xs = np.repeat(rows, width), np.tile(np.arange(width), len(rows))
        parts.append(Repairs(ys, xs, shares.reshape(-1, SAMPLES), fills.reshape(-1, SAMPLES)))
    parts.append(repairs.chosen(~is_filled[repairs.rows]))
    arrays = zip(*(vars(part).values() for part in parts), strict=True)
    whole = Repairs(*map(np.concatenate, arrays))
    return whole.chosen(whole.shares.max(1) > 0)


def _median_along(samples: Plane) -> Plane:
    """A running median along each row, over more cells than a speck covers."""
    padded = np.pad(samples, ((0, 0), (_REACH, _REACH), (0, 0)), "reflect")
    windows = np.lib.stride_tricks.sliding_window_view(padded, 2 * _REACH + 1, 1)
    return np.asarray(np.sort(windows)[..., _REACH])


def _samples(view: View, rows: Plane) -> Plane:
    luma = [view.luma[0][2 * rows + y, x::2] for y, x in PLACES]
    return np.dstack([*luma, as_pairs(view.colour)[rows]]).astype(np.float32)
