"""8-bit brightness of pixels and of cells: what motion is found in, and what noise varies with."""

from collections.abc import Sequence

import numpy as np

from streamfilt.filters.auto.planes.cells import (
    as_cells,
    cell_mean,
    cell_outputs,
    cell_rows,
    cell_source,
)
from streamfilt.filters.auto.planes.margins import with_margin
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

    def as_byte(value: Lanes) -> Lanes:
        return (value if bits == 8 else average(value >> (bits - 9), 0)).rounded(0, 255)

    if not of_pixels:
        return [as_byte(cell_mean(cell))]
    cell = [as_byte(sample) for sample in cell]
    return [cell_mean(cell), *cell_outputs(cell)]


class Brightness:
    """A picture's brightness in ever smaller planes, with margins."""

    def __init__(self, shape: tuple[int, ...], of_pixels: bool) -> None:
        rows, columns = shape
        cells = with_margin((rows // 2, columns // 2), np.uint8)
        pixels = [with_margin(shape, np.uint8)] if of_pixels else []
        self.outputs = [cells, *(rows for plane in pixels for rows in cell_rows(plane))]
        self.levels, self._of_pixels = [*pixels, cells], of_pixels
        self.halving: list[Job] = []
        """Run in order, these make the other levels from the `outputs`."""
        while max(cells.shape) > _COARSEST and min(cells.shape) >= 16:
            rows, columns = (length // 2 for length in cells.shape)
            sources = as_cells("r", cells[: 2 * rows, : 2 * columns])
            self.levels.append(cells := with_margin((rows, columns), np.uint8))
            self.halving.append(_kernel(1, 8, of_pixels=False).bind([cells], sources))

    def reading(self, planes: Sequence[Plane | Port], bits: int) -> Job:
        """Makes the `outputs` from a plane of luma, or from the three of RGB."""
        sources: dict[str, Plane | Port] = {}
        for name, plane in zip("rgb", planes, strict=False):
            sources |= as_cells(name, plane)
        return _kernel(len(planes), bits, of_pixels=self._of_pixels).bind(self.outputs, sources)
