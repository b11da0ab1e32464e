"""Carrying the repairs that were found in a halved picture over to the full-size one."""

from collections.abc import Sequence
from functools import cache

import numpy as np

from streamfilt.filters.repair.spots.repairs import Rectangles, Repairs
from streamfilt.frame import FrameFormat, Plane

_SPARED = 0.3
"""A pixel with less than about this share of its sample's damage is replaced only in part."""


@cache
def _enlarging(zoom: int) -> tuple[Plane, Plane]:
    """Matrices that give a cell's pixels its samples, and the slopes in the 4x4 round those."""
    repeated = np.eye(4, dtype=np.float32)[1:3].repeat(zoom, 0)
    offsets = np.tile((np.arange(zoom, dtype=np.float32) + 0.5) / zoom - 0.5, 2)[:, None]
    sloped = repeated + offsets * (np.roll(repeated, 1, 1) - np.roll(repeated, -1, 1)) / 2
    inner = repeated[:, 1:3]
    return np.kron(inner, inner).T, (np.kron(sloped, sloped) - np.kron(repeated, repeated)).T


def enlarged(
    repairs: Repairs, repaired: Plane, planes: Sequence[Plane], picture: FrameFormat
) -> Repairs:
    """The repairs for `planes`. `repaired` is the small picture's repaired luma, with margins."""
    if (zoom := picture.height // len(repaired)) == 1:
        return repairs
    repeated, slopes = _enlarging(zoom)
    around = Rectangles(repaired, 2 * repairs.rows - 1, 2 * repairs.columns - 1, (4, 4)).read()
    shares, fills = (
        np.hstack([values[:, :4] @ repeated, values[:, 4:]])
        for values in (repairs.shares, repairs.fills)
    )
    fills[:, :-2] += around @ slopes
    large = Repairs(repairs.rows, repairs.columns, shares, fills)
    # A thin mark covers a part of a small sample, and the undamaged pixels beside it must stay.
    damage = large.luma_in(planes, picture) - fills[:, :-2]
    means = damage @ (repeated.T @ repeated / zoom**2)
    shares[:, :-2] *= (damage * means / (_SPARED * means**2 + 1) - _SPARED).clip(0, 1)
    return large
