"""A frame of any format as the networks see it."""

from collections.abc import Sequence

import numpy as np

from streamfilt.filters.core.planes import q14
from streamfilt.filters.core.planes.brightness import brightness_of, pyramid
from streamfilt.filters.core.planes.cells import as_cells, cell_mean, cell_rows, cell_source
from streamfilt.filters.core.planes.margins import extend, with_margin
from streamfilt.filters.core.planes.opponent import q14_planes, to_opponent
from streamfilt.filters.core.ports import ports
from streamfilt.filters.repair.spots.design import GREY
from streamfilt.filters.repair.spots.repairs import Repairs
from streamfilt.frame import FrameFormat, Plane
from streamfilt.simd.lang.lanes import packed_source
from streamfilt.simd.lang.memo import once
from streamfilt.simd.layouts import MARGIN
from streamfilt.simd.runtime.job import Job, Port, connect
from streamfilt.simd.runtime.kernel import Kernel
from streamfilt.simd.runtime.pool import Schedules


def as_pairs(colour: Plane) -> Plane:
    return colour.view(np.uint8).reshape(*colour.shape, 2)


class View:
    """Bytes of luma in a pyramid, and of each cell's colour. It starts out grey."""

    def __init__(self, shape: tuple[int, int], depth: int) -> None:
        cells = (shape[0] // 2, shape[1] // 2)
        self.luma = [with_margin(size, np.uint8, GREY) for size in (shape, cells)]
        smaller, halving = pyramid(self.luma[1], depth - 1, GREY)
        self.luma += smaller
        self.colour = with_margin(cells, np.uint16, GREY * 0x101)
        self.outputs = [self.luma[1], *cell_rows(self.luma[0])]
        self.extensions = [extend(plane, MARGIN) for plane in (self.luma[0], self.colour)]
        self.finishing = [[job] for job in halving]
        self.finishing.append([*self.extensions, *(extend(level, 24) for level in self.luma[1:])])
        self._form = FrameFormat(*shape[::-1], "yuv", 8, (1, 1))
        self.unrepaired, self.is_repaired = with_margin(shape, np.uint8), False
        """`unrepaired` keeps the original luma once the view has been repaired."""
        self._keeping = [extend(self.unrepaired, MARGIN), *self.extensions]

    def repair(self, repairs: Repairs, run: Schedules) -> None:
        """Repair the full-size luma and the colour. The rest of the pyramid stays as it is."""
        np.copyto(self.unrepaired, self.luma[0])
        colour, self.is_repaired = as_pairs(self.colour), True
        repairs.write([self.luma[0], colour[..., 0], colour[..., 1]], self._form)
        run(self._keeping)


@once
def _luma_kernel(bits: int) -> Kernel:
    return Kernel(*brightness_of(cell_source("luma", (1 << bits) - 1), bits))


@once
def _colour_kernel(bits: int, rows: int, columns: int) -> Kernel:
    """Each cell's mean colour. A cell covers `rows` by `columns` samples of a chroma plane."""
    cells = [
        [
            sample
            for y in range(rows)
            for sample in packed_source(f"{n}{y}", 0, (1 << bits) - 1, columns)
        ]
        for n in "br"
    ]
    return Kernel([q14.to_bytes(cell_mean(cell), bits) for cell in cells])


class Reader:
    """Converts pictures, which must consist of whole cells, into views."""

    def __init__(self, picture: FrameFormat) -> None:
        self._source, self._shift = ports(picture), picture.chroma_shift
        self._opponent = q14_planes(picture) if picture.colour == "rgb" else []
        self._enter = (
            [to_opponent(self._source, picture.bits, self._opponent)] if self._opponent else []
        )
        self._bits = q14.BITS if self._opponent else picture.bits
        self._counts = [2 if shift == 0 else 1 for shift in self._shift[::-1]]
        shape = (picture.height // 2, picture.width // 2) + (2,) * (self._counts[1] - 1)
        self._colour = {
            f"{name}{y}": Port(shape, np.uint16 if self._bits > 8 else np.uint8)
            for name in "br"[: picture.channels - 1]
            for y in range(self._counts[0])
        }

    def reading(self, view: View) -> list[list[Job]]:
        """The phases that fill a view from whatever is connected."""
        luma = as_cells("luma", (self._opponent or self._source)[0])
        jobs = [_luma_kernel(self._bits).bind(view.outputs, luma)]
        if self._colour:
            kernel = _colour_kernel(self._bits, *self._counts)
            jobs.append(kernel.bind([as_pairs(view.colour)], self._colour))
        return [self._enter, jobs, *view.finishing]

    def connect(self, source: Sequence[Plane]) -> None:
        connect(self._source, source)
        for name, plane in zip("br", (self._opponent or source)[1:], strict=False):
            for axis, shift in enumerate(self._shift[::-1]):
                plane = plane.repeat(1 << shift - 1, axis) if shift > 1 else plane
            for y in range(rows := self._counts[0]):
                port = self._colour[f"{name}{y}"]
                port.connect(plane[y::rows].reshape(port.shape))
