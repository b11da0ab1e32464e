"""8-bit brightness of pixels and of cells: what motion is found in, and what noise varies with."""

from collections.abc import Sequence

import numpy as np

from streamfilt.filters.core.planes.cells import (
    all_as_cells,
    as_cells,
    cell_mean,
    cell_outputs,
    cell_rows,
    cell_source,
)
from streamfilt.filters.core.planes.margins import with_margin
from streamfilt.filters.core.planes.q14 import to_bytes
from streamfilt.frame import Plane
from streamfilt.simd.lang.lanes import Lanes
from streamfilt.simd.lang.maths import average
from streamfilt.simd.lang.memo import once
from streamfilt.simd.runtime.job import Job, Port
from streamfilt.simd.runtime.kernel import Kernel

_COARSEST = 64


@once
def _kernel(channels: int, bits: int, of_pixels: bool) -> Kernel:
    cell, *others = (cell_source(name, (1 << bits) - 1) for name in "rgb"[:channels])
    if others:
        cell = [average(g, average(r, b)) for r, g, b in zip(cell, *others, strict=True)]
    return Kernel(*brightness_of(cell, bits, of_pixels))


def brightness_of(
    cell: Sequence[Lanes], bits: int, of_pixels: bool = True
) -> list[Lanes | Sequence[Lanes]]:
    """A kernel's outputs for `Brightness.outputs`."""
    if not of_pixels:
        return [to_bytes(cell_mean(cell), bits)]
    cell = [to_bytes(sample, bits) for sample in cell]
    return [cell_mean(cell), *cell_outputs(cell)]


def level_shapes(shape: tuple[int, ...]) -> list[tuple[int, ...]]:
    """The shapes of a search pyramid: pixels, cells, and so on to the coarsest level."""
    shapes = [shape]
    while len(shapes) < 2 or (max(shape) > _COARSEST and min(shape) >= 16):
        shapes.append(shape := (shape[0] // 2, shape[1] // 2))
    return shapes


def pyramid(plane: Plane, count: int, fill: int = 0) -> tuple[list[Plane], list[Job]]:
    """`count` planes of bytes, each half the last one's size, and the jobs that make them in turn.

    A plane that is too small to be halved is used for the remaining levels too.
    """
    levels, jobs = [], []
    for _ in range(count):
        rows, columns = (length // 2 for length in plane.shape)
        if rows and columns:
            sources = as_cells("r", plane[: 2 * rows, : 2 * columns])
            plane = with_margin((rows, columns), np.uint8, fill)
            jobs.append(_kernel(1, 8, of_pixels=False).bind([plane], sources))
        levels.append(plane)
    return levels, jobs


class Brightness:
    """A picture's brightness in ever smaller planes, with margins."""

    def __init__(self, shape: tuple[int, ...], of_pixels: bool) -> None:
        rows, columns = shape
        cells = with_margin((rows // 2, columns // 2), np.uint8)
        pixels = [with_margin(shape, np.uint8)] if of_pixels else []
        self.outputs = [cells, *(rows for plane in pixels for rows in cell_rows(plane))]
        self.levels, self._of_pixels = [*pixels, cells], of_pixels
        smaller, self.halving = pyramid(cells, len(level_shapes(shape)) - 2)
        """Run in order, these make the other levels from the `outputs`."""
        self.levels += smaller

    def reading(self, planes: Sequence[Plane | Port], bits: int) -> Job:
        """Makes the `outputs` from a plane of luma, or from the three of RGB."""
        sources = all_as_cells("rgb"[: len(planes)], planes)
        return _kernel(len(planes), bits, of_pixels=self._of_pixels).bind(self.outputs, sources)
