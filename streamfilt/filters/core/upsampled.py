"""RGB that was made from 4:2:0 or 4:2:2, filtered at the resolution that its colour really has.

OpenCV delivers files, streams and raw webcams in this form. It saves up to half of `auto`'s work.
"""

from collections.abc import Sequence

import numpy as np

from streamfilt.filters.core.planes.cells import (
    all_as_cells,
    as_cells,
    cell_outputs,
    cell_rows,
    cell_source,
)
from streamfilt.filters.core.planes.dither import dither_for, roundings
from streamfilt.filters.core.planewise import Planewise
from streamfilt.frame import FrameFormat, Plane
from streamfilt.simd.lang.lanes import Lanes, minimum, source, stage, where
from streamfilt.simd.lang.maths import total
from streamfilt.simd.lang.memo import once
from streamfilt.simd.runtime.kernel import Kernel
from streamfilt.simd.runtime.pool import Schedule

_SAMPLED_CELLS = 4000
_ROUNDING = 3
"""Steps by which rounding may make the channels of two pixels of one colour disagree."""
_STRAY_SHARE = 0.002
_REPAIR = 32
"""A pixel whose luma moves further was an impulse, and its clipped colour is not kept."""
_BITS, _PEAK, _GREY = 10, 1023, 512
"""YCoCg counts in quarter steps. Rounding it to whole ones would add noise of its own."""


def repeated_rows(image: Plane, most: int = 2) -> int:
    """The height of the blocks, two pixels wide, in which packed 8-bit RGB has one colour, or 0."""
    # The test is strict, since halving the colour of BGR from a JPEG loses 0.1 to over 1 dB.
    every = 2 * max(round((image.size / 12 / _SAMPLED_CELLS) ** 0.5), 1)
    first = image[::every, ::every]
    heights = range(most, 0, -1)
    return next((k for k in heights if _same_colour(first, image[k - 1 :: every, 1::every])), 0)


def _same_colour(*pixels: Plane) -> bool:
    """Whether two sets of pixels differ in brightness alone."""
    first, last = (rgb.reshape(-1, 3).T.astype(np.int16, order="C") for rgb in pixels)
    change, is_free = last - first, (first % 255 > 0) & (last % 255 > 0)
    low, high = np.where(is_free, change, 255).min(0), np.where(is_free, change, -255).max(0)
    # A clipped channel may change less than the others, but no more.
    excess = np.maximum(high - low, abs(change).max(0) - np.maximum(abs(low), abs(high)))
    return bool(np.mean(excess > _ROUNDING) < _STRAY_SHARE)


def _pixels() -> list[tuple[Lanes, ...]]:
    return list(zip(*(cell_source(name, 255) for name in "rgb"), strict=True))


@once
def _entering(rows: int) -> Kernel:
    """The kernel that converts to YCoCg, which treats RGB and BGR alike."""
    pixels, size = _pixels(), 2 * rows
    blocks = [
        [total(channel) * (4 // size) for channel in zip(*pixels[k : k + size], strict=True)]
        for k in range(0, 4, size)
    ]
    orange = [((r - b + 1) >> 1) + _GREY for r, _, b in blocks]
    green = [((2 * g - r - b + 2) >> 2) + _GREY for r, g, b in blocks]
    return Kernel(*cell_outputs([r + 2 * g + b for r, g, b in pixels]), *orange, *green)


@once
def _leaving(rows: int) -> Kernel:
    """Only the change is converted back, so what was not changed stays as it was."""

    def shares(when: str, block: int) -> list[Lanes]:
        orange, green = (source(f"{when}_{k}{block}", 0, _PEAK) - _GREY for k in "og")
        return [stage(share) for share in (orange - green, green, -orange - green)]

    def restored(sample: Lanes, old: Lanes, new: Lanes, is_repaired: Lanes, point: Lanes) -> Lanes:
        # What the conversion to YCoCg lost is mostly rounding error. It is dropped, but by no more
        # than the filter has changed the sample.
        rest, rounding = 4 * sample - old, minimum(abs(new - old), 4)
        kept = where(is_repaired, 0, rest - rest.clip(-rounding, rounding))
        return ((new + kept + point) >> 2).rounded(0, 255)

    results = []
    lumas = cell_source("old", _PEAK), cell_source("new", _PEAK)
    for place, (pixel, old, new) in enumerate(zip(_pixels(), *lumas, strict=True)):
        is_repaired, block = abs(new - old) > 4 * _REPAIR, place // (2 * rows)
        point = roundings(2)[place]
        channels = zip(pixel, shares("old", block), shares("new", block), strict=True)
        results.append(
            [restored(sample, old + a, new + b, is_repaired, point) for sample, a, b in channels]
        )
    return Kernel(*(half for cell in zip(*results, strict=True) for half in cell_outputs(cell)))


class Subsampler:
    """Filters the RGB planes `before` into `after`. Their size is even, and `rows` is what
    `repeated_rows` found."""

    def __init__(
        self, before: Sequence[Plane], after: Sequence[Plane], chain: Planewise, rows: int
    ) -> None:
        height, width = before[0].shape
        self._chain = chain
        self._format = FrameFormat(
            width, height, "yuv", _BITS, (1, rows - 1), matrix="ycocg", is_from_bytes=True
        )
        self._old, self._new = self._format.allocate(), self._format.allocate()
        sources = all_as_cells("rgb", before)
        blocks = 2 // rows  # in a cell
        for when, (luma, *colours) in (("old", self._old), ("new", self._new)):
            sources |= as_cells(when, luma)
            for name, plane in zip("og", colours, strict=True):
                sources |= {f"{when}_{name}{k}": plane[k::blocks] for k in range(blocks)}
        entered = cell_rows(self._old[0])
        entered += [plane[k::blocks] for plane in self._old[1:] for k in range(blocks)]
        self._enter = Schedule([_entering(rows).bind(entered, sources)])
        left = [half for plane in after for half in cell_rows(plane)]
        self._leaving = _leaving(rows).bind(left, sources)
        self._leave = Schedule([self._leaving])

    def filter(self) -> None:
        self._enter.run(self._chain.threads)
        self._chain.fill(self._format, self._old, self._new)
        # Quarter steps can express only half of the dither pattern or all of it, and all of it
        # costs too much quality.
        sigma, *_ = self._chain.sigmas or [0]
        self._leaving.set(dither=min(dither_for(sigma), 0.5))
        self._leave.run(self._chain.threads)
