"""A large picture is judged at a smaller size, and repaired at its own.

Marks grow with the picture, since tape has no more than 576 lines however it was scaled. So they
keep the size that the networks know, and there are a quarter as many cells to judge.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import cache

import numpy as np

from streamfilt.filters.core.planes.cells import as_cells, cell_source
from streamfilt.filters.core.ports import ports
from streamfilt.filters.repair.spots.repairs import Repairs
from streamfilt.filters.repair.spots.windows import Windows
from streamfilt.frame import FrameFormat, Plane
from streamfilt.simd.lang.maths import total
from streamfilt.simd.lang.memo import once
from streamfilt.simd.runtime.job import Job, Port, connect
from streamfilt.simd.runtime.kernel import Kernel
from streamfilt.simd.runtime.pool import Schedules

_HALVED_FROM = (600_000, 4_500_000)
"""Pixels: more than any standard-definition picture has, and more than 1440p."""
_SPARED = 0.3
"""A pixel with less than about this share of its sample's damage is replaced only in part."""


def halvings_of(picture: FrameFormat) -> int:
    return sum(picture.width * picture.height >= own for own in _HALVED_FROM)


def halved(picture: FrameFormat, times: int) -> FrameFormat:
    width, height = picture.width >> times, picture.height >> times
    return replace(picture, width=width, height=height, chroma_height=None)


@once
def _halving_kernel(bits: int) -> Kernel:
    return Kernel(total(cell_source("plane", (1 << bits) - 1)) + 2 >> 2)


class Reducer:
    def __init__(self, picture: FrameFormat, times: int, run: Schedules) -> None:
        self.small = halved(picture, times)
        self._source, self._run = ports(picture), run
        self._planes: Sequence[Plane] = ()
        self._phases: list[list[Job]] = []
        for number in range(1, times + 1):
            olds: Sequence[Plane | Port] = self._planes or self._source
            self._planes, kernel = halved(picture, number).allocate(), _halving_kernel(picture.bits)
            pairs = zip(olds, self._planes, strict=False)
            self._phases.append([kernel.bind([new], as_cells("plane", old)) for old, new in pairs])

    def reduced(self, source: Sequence[Plane]) -> Sequence[Plane]:
        if not self._phases:
            return source
        connect(self._source, source)
        self._run(*self._phases)
        return self._planes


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
    """For `planes`, from the repairs of the small picture and the extended luma that they gave."""
    if (zoom := picture.height // len(repaired)) == 1:
        return repairs
    repeated, slopes = _enlarging(zoom)
    around = Windows(repaired, 2 * repairs.rows - 1, 2 * repairs.columns - 1, (4, 4)).read()
    shares, fills = (
        np.hstack([own[:, :4] @ repeated, own[:, 4:]]) for own in (repairs.shares, repairs.fills)
    )
    fills[:, :-2] += around @ slopes
    large = Repairs(repairs.rows, repairs.columns, shares, fills)
    # A thin mark covers a part of a small sample, and the sound pixels beside it must stay.
    damage = large.luma_in(planes, picture) - fills[:, :-2]
    means = damage @ (repeated.T @ repeated / zoom**2)
    shares[:, :-2] *= (damage * means / (_SPARED * means**2 + 1) - _SPARED).clip(0, 1)
    return large
