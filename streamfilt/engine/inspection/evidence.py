"""What a repair did to a stretch of frames, as numbers that tell damage from its look-alikes.

A repair is made for damaged video, and errs now and then on anything else. But damage falls
anywhere and in most frames, while a ball keeps to its path and a lamp to its place.
"""

from collections.abc import Sequence

import numpy as np

from streamfilt.frame import Frame, Plane

Evidence = dict[str, float]

_CELLS, _ZONES = 48, 6
"""The picture is cut into about so many cells a side, and into so many zones."""
_SEEN = 8
"""Steps of change that count as a mark."""
_BAND = 0.7
"""The share of the width that a band of dropouts spans."""
_FIELD = 3
"""A round mark in one field changes so much more from row to row than along the rows."""
_EDGE = 0.04
"""The share of the width, at each side, in which a tape has lines of its own."""
_DARK = 4
"""Steps that are added to a brightness, so that black has a logarithm."""


def luma_of(frame: Frame) -> Plane:
    return frame.planes[frame.format.luma_plane]


def in_cells(plane: Plane, counts: tuple[int, int]) -> Plane:
    """As (row of cells, row within it, column of cells, column within it), less the rest."""
    down, across = (
        max(length // count, 1) for length, count in zip(plane.shape, counts, strict=True)
    )
    rows, columns = len(plane) // down, plane.shape[1] // across
    return plane[: rows * down, : columns * across].reshape(rows, down, columns, across)


def change_between(before: Frame, after: Frame) -> Plane:
    """The change of luma, in 8-bit steps."""
    change = np.subtract(luma_of(after), luma_of(before), dtype=np.int32)
    return np.asarray(change >> before.format.bits - 8, np.int16)


def marks(before: Sequence[Frame], after: Sequence[Frame]) -> Evidence:
    hits, sums, is_interlaced = [], np.zeros(4), before[0].format.interlaced
    for change in map(change_between, before, after):
        is_hit = in_cells(np.abs(change), (_CELLS, _CELLS)).max(1).max(2) > _SEEN
        hits.append(is_hit)
        if is_hit.any():
            values = change.astype(np.float32)
            downs = (values[k:] - values[:-k] for k in (1, 2))
            parts = values, values[:, 1:] - values[:, :-1], *downs
            sums += [np.vdot(part, part) / part.size if part.size else 0 for part in parts]
    cells = np.array(hits)
    counts = cells.sum(0)
    # A mark lasts through a frame's repeats, and a band of dropouts may stay in its rows.
    recurs = counts > 4 + 2 * counts.mean(1, keepdims=True)
    cells &= ~recurs
    edge = round(_EDGE * cells.shape[2])
    # For each row of cells in each frame, the share of the zones from side to side with a mark.
    rows = cells.reshape(-1, cells.shape[2])
    widths = in_cells(rows, (len(rows), _ZONES)).max((1, 3)).mean(1).reshape(len(cells), -1)
    energy, across, down, down_in_field = sums.tolist()
    if is_interlaced:
        down = min(down, down_in_field / _FIELD)
    return {
        "energy": energy / len(cells),
        "flatness": down / (across + 1e-9),
        "fields": is_interlaced,
        "frames": cells.any((1, 2)).mean(),
        "spread": in_cells(cells.max(0), (_ZONES, _ZONES)).max((1, 3)).mean(),
        "recurring": counts[recurs].sum() / max(int(counts.sum()), 1),
        "bands": (widths.max(1) > _BAND).mean(),
        "inner frames": np.array(hits)[..., edge : -edge or None].any((1, 2)).mean(),
    }


def light(before: Sequence[Frame], after: Sequence[Frame]) -> Evidence:
    """A wrong correction adds jumps of light, where a right one takes them away."""

    def jumps(frames: Sequence[Frame]) -> float:
        zones = [in_cells(luma_of(frame)[:, ::4], (16, 4)).mean((1, 3)) for frame in frames]
        bends = np.diff(np.log(np.array(zones) / frames[0].format.level + _DARK), 2, 0)
        # The median over the zones, since something may move through a few.
        return float(np.median(np.sqrt(np.mean(bends**2, 0)))) if len(bends) else 0

    return {"calmed": 1 - (jumps(after) + 1e-6) / (jumps(before) + 1e-6)}


def stillness(before: Sequence[Frame], after: Sequence[Frame]) -> Evidence:
    """Snow or a crowd can lead `steady` astray, and the scene behind then shakes more."""

    def shake(frames: Sequence[Frame]) -> float:
        small = [in_cells(luma_of(frame), (90, 120)).sum(1, np.float32).sum(2) for frame in frames]
        return float(np.abs(np.diff(small, 2, 0)).mean())

    return {"calmed": 1 - (shake(after) + 1e-6) / (shake(before) + 1e-6)}


def coverage(before: Sequence[Frame], after: Sequence[Frame]) -> Evidence:
    """A sensor's pattern lies on the whole picture. The bars of a test card ring at a few edges."""
    return {"changed": float(np.mean(luma_of(before[-1]) != luma_of(after[-1])))}
