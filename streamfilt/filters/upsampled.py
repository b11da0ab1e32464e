"""RGB that a decoder made from 4:2:0, filtered at the resolution that its colour really has.

OpenCV hands over files and streams so. It halves `auto`'s work.
"""

from collections.abc import Sequence

import numpy as np

from streamfilt.filters.auto.planes.cells import (
    as_cells,
    cell_mean,
    cell_outputs,
    cell_rows,
    cell_source,
)
from streamfilt.filters.chain import FrameChain
from streamfilt.frame import FrameFormat, Plane
from streamfilt.simd.lang.lanes import Lanes, source, stage, where
from streamfilt.simd.lang.memo import once
from streamfilt.simd.runtime.job import Port
from streamfilt.simd.runtime.kernel import Kernel
from streamfilt.simd.runtime.pool import Schedule

_SAMPLED_CELLS = 4000
_ROUNDING = 3
"""Steps by which rounding may make the channels of two pixels of one colour disagree."""
_STRAY_SHARE = 0.002
_REPAIR = 32
"""A pixel whose luma moves further was an impulse, and its clipped colour is not kept."""


def is_upsampled(image: Plane) -> bool:
    """Whether the pixels of each 2x2 cell of packed 8-bit RGB differ in brightness alone."""
    every = 2 * max(round((image.size / 12 / _SAMPLED_CELLS) ** 0.5), 1)
    first, last = (
        image[k::every, k::every].reshape(-1, 3).T.astype(np.int16, order="C") for k in (0, 1)
    )
    change, is_free = last - first, (first % 255 > 0) & (last % 255 > 0)
    low, high = np.where(is_free, change, 255).min(0), np.where(is_free, change, -255).max(0)
    # A clipped channel may change less than the others, but no more.
    excess = np.maximum(high - low, abs(change).max(0) - np.maximum(abs(low), abs(high)))
    return bool(np.mean(excess > _ROUNDING) < _STRAY_SHARE)


def _pixels() -> list[tuple[Lanes, ...]]:
    return list(zip(*(cell_source(name, 255) for name in "rgb"), strict=True))


@once
def _entering() -> Kernel:
    """To YCoCg, which treats RGB and BGR alike."""
    luma = [((r + 2 * g + b + 2) >> 2).within(0, 255) for r, g, b in _pixels()]
    red, green, blue = (cell_mean(cell_source(name, 255)) for name in "rgb")
    colours = ((red - blue + 256) >> 1, (2 * green - red - blue + 514) >> 2)
    return Kernel(*cell_outputs(luma), *(colour.rounded(0, 255) for colour in colours))


@once
def _leaving() -> Kernel:
    """Only the change is converted back, so what was not changed stays as it was."""

    def shares(when: str) -> list[Lanes]:
        orange, green = (source(f"{when}{k}", 0, 255) - 128 for k in "og")
        return [stage(share) for share in (orange - green, green, -orange - green)]

    results = []
    for pixel, old, new in zip(
        _pixels(), cell_source("old", 255), cell_source("new", 255), strict=True
    ):
        is_kept = abs(new - old) <= _REPAIR
        results.append(
            [
                (new + after + where(is_kept, sample - old - before, 0)).rounded(0, 255)
                for sample, before, after in zip(pixel, shares("old"), shares("new"), strict=True)
            ]
        )
    return Kernel(*(rows for cell in zip(*results, strict=True) for rows in cell_outputs(cell)))


class Subsampler:
    """Between two fixed sets of RGB planes of even size."""

    def __init__(self, before: Sequence[Plane], after: Sequence[Plane], chain: FrameChain) -> None:
        rows, columns = before[0].shape
        self._chain, self._format = chain, FrameFormat(columns, rows, "yuv", 8, (1, 1))
        self._old, self._new = self._format.allocate(), self._format.allocate()
        sources: dict[str, Plane | Port] = {}
        for name, plane in zip("rgb", before, strict=True):
            sources |= as_cells(name, plane)
        for name, (luma, orange, green) in (("old", self._old), ("new", self._new)):
            sources |= as_cells(name, luma) | {f"{name}o": orange, f"{name}g": green}
        entered = [*cell_rows(self._old[0]), *self._old[1:]]
        self._enter = Schedule([_entering().bind(entered, sources)])
        left = [rows for plane in after for rows in cell_rows(plane)]
        self._leave = Schedule([_leaving().bind(left, sources)])

    def filter(self) -> None:
        self._enter.run(self._chain.threads)
        self._chain.fill(self._format, self._old, self._new)
        self._leave.run(self._chain.threads)
