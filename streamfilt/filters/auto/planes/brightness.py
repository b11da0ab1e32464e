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
from streamfilt.simd.lang.lanes import Lanes, packed_source, source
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

    def as_byte(value: Lanes) -> Lanes:
        return (value if bits == 8 else average(value >> (bits - 9), 0)).rounded(0, 255)

    if not of_pixels:
        return Kernel(as_byte(cell_mean(cell)))
    cell = [as_byte(sample) for sample in cell]
    return Kernel(cell_mean(cell), *cell_outputs(cell))


class Brightness:
    """Made by `job` from a plane of luma, or from the three of RGB."""

    def __init__(self, planes: Sequence[Plane | Port], bits: int, of_pixels: bool) -> None:
        rows, columns = planes[0].shape
        self.cells = with_margin((rows // 2, columns // 2), np.uint8)
        self._pixels = [with_margin((rows, columns), np.uint8)] if of_pixels else []
        sources: dict[str, Plane | Port] = {}
        for name, plane in zip("rgb", planes, strict=False):
            sources |= as_cells(name, plane)
        outputs = [self.cells, *(rows for plane in self._pixels for rows in cell_rows(plane))]
        self.job = _kernel(len(planes), bits, of_pixels).bind(outputs, sources)

    def taking(self, other: "Brightness") -> Job:
        """Instead of `job`: copy another's cells."""
        return Kernel(source("cells", 0, 255)).bind([self.cells], {"cells": other.cells})

    def pyramid(self) -> tuple[list[Plane], list[Job]]:
        """Ever smaller planes with margins, and the jobs that make them, to be run in order."""
        planes, jobs = [*self._pixels, self.cells], [self.job]
        while max(planes[-1].shape) > _COARSEST and min(planes[-1].shape) >= 16:
            rows, columns = (length & -2 for length in planes[-1].shape)
            halved = Brightness([planes[-1][:rows, :columns]], 8, of_pixels=False)
            planes.append(halved.cells)
            jobs.append(halved.job)
        return planes, jobs


def subsampled(plane: Plane, shift: tuple[int, int]) -> tuple[Plane, Job]:
    """Every so many samples of a plane of bytes, and the job that picks them."""
    across, down = (1 << axis for axis in shift)
    rows = plane[::down]
    result = np.zeros((len(rows), plane.shape[1] // across), np.uint8)
    runs = rows if across == 1 else rows.reshape(len(rows), -1, across)
    return result, Kernel(packed_source("runs", 0, 255, across)[0]).bind([result], {"runs": runs})
