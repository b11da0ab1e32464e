"""A frame of any format as the networks see it, and their repairs back in that format."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from streamfilt.filters.core.planes import q14
from streamfilt.filters.core.planes.brightness import brightness_of, pyramid
from streamfilt.filters.core.planes.cells import as_cells, cell_mean, cell_rows, cell_source
from streamfilt.filters.core.planes.margins import extend, with_margin
from streamfilt.filters.core.planes.opponent import q14_planes, to_opponent
from streamfilt.filters.core.ports import ports
from streamfilt.frame import FrameFormat, Plane
from streamfilt.simd.lang.lanes import packed_source
from streamfilt.simd.lang.memo import once
from streamfilt.simd.layouts import MARGIN
from streamfilt.simd.runtime.job import Job, Port, connect
from streamfilt.simd.runtime.kernel import Kernel

GREY = 128
_TO_YCOCG = np.array([[1, 2, 1], [2, 0, -2], [-1, 2, -1]], np.float32) / 4
_TO_RGB = np.array([[1, 1, -1], [1, 0, 1], [1, -1, -1]], np.float32)
_WITHIN = {
    (across, down): np.indices((1 + down, 1 + across)).reshape(2, -1)
    for across in (False, True)
    for down in (False, True)
}


def as_pairs(colour: Plane) -> Plane:
    return colour.view(np.uint8).reshape(*colour.shape, 2)


@dataclass(frozen=True)
class Repairs:
    """Cells, and how far each of their samples moves to its fill, which is in 8-bit steps."""

    rows: Plane
    columns: Plane
    shares: Plane
    fills: Plane

    def __len__(self) -> int:
        return len(self.rows)

    def chosen(self, which: Plane) -> "Repairs":
        return Repairs(*(own[which] for own in vars(self).values()))

    def write(self, planes: Sequence[Plane], picture: FrameFormat) -> None:
        step = np.float32(1 << picture.bits - 8)
        if picture.colour == "rgb":
            self._write_rgb(planes, picture, step)
            return
        for index, plane in enumerate(planes):
            places = self._places(picture.chroma_shift if index else (0, 0))
            own = slice(3 + index, 4 + index) if index else slice(4)
            old = plane[places]
            new = old + self.shares[:, own] * (self.fills[:, own] * step - old)
            plane[places] = np.rint(new).clip(0, picture.peak)

    def _write_rgb(self, planes: Sequence[Plane], picture: FrameFormat, step: np.float32) -> None:
        places, spread = self._places((0, 0)), [[0, 1, 2, 3], [4] * 4, [5] * 4]
        old = np.stack([plane[places] for plane in planes], 1)
        fills = (self.fills[:, spread] - np.array([[0], [GREY], [GREY]], np.float32)) * step
        change = self.shares[:, spread] * (fills - _TO_YCOCG @ old)
        new = np.rint(old + _TO_RGB @ change).clip(0, picture.peak)
        for index, plane in enumerate(planes):
            plane[places] = new[:, index]

    def _places(self, shift: tuple[int, int]) -> tuple[Plane, Plane]:
        """Each cell's samples in a plane, in raster order."""
        down, across = _WITHIN[shift[0] == 0, shift[1] == 0]
        rows, columns = 2 * self.rows >> shift[1], 2 * self.columns >> shift[0]
        return rows[:, None] + down, columns[:, None] + across


class View:
    """Bytes of luma in a pyramid, and of each cell's colour. It starts out grey."""

    def __init__(self, shape: tuple[int, int], depth: int) -> None:
        cells = (shape[0] // 2, shape[1] // 2)
        self.luma = [with_margin(own, np.uint8, GREY) for own in (shape, cells)]
        smaller, halving = pyramid(self.luma[1], depth - 1, GREY)
        self.luma += smaller
        self.colour = with_margin(cells, np.uint16, GREY * 0x101)
        self.outputs = [self.luma[1], *cell_rows(self.luma[0])]
        self.extensions = [extend(plane, MARGIN) for plane in (self.luma[0], self.colour)]
        self.finishing = [[job] for job in halving]
        self.finishing.append([*self.extensions, *(extend(own, 24) for own in self.luma[1:])])
        self._form = FrameFormat(*shape[::-1], "yuv", 8, (1, 1))

    def repair(self, repairs: Repairs) -> None:
        """Only its finest planes, which must then be extended again."""
        colour = as_pairs(self.colour)
        repairs.write([self.luma[0], colour[..., 0], colour[..., 1]], self._form)


@once
def _luma_kernel(bits: int) -> Kernel:
    return Kernel(*brightness_of(cell_source("luma", (1 << bits) - 1), bits))


@once
def _colour_kernel(bits: int, rows: int, columns: int) -> Kernel:
    """A cell has so many rows and columns of each plane."""
    cells = [
        [own for y in range(rows) for own in packed_source(f"{n}{y}", 0, (1 << bits) - 1, columns)]
        for n in "br"
    ]
    return Kernel([q14.to_bytes(cell_mean(cell), bits) for cell in cells])


class Reader:
    """Takes pictures of whole cells."""

    def __init__(self, picture: FrameFormat) -> None:
        self._source, self._shift = ports(picture), picture.chroma_shift
        self._opponent = q14_planes(picture) if picture.colour == "rgb" else []
        self._enter = (
            [to_opponent(self._source, picture.bits, self._opponent)] if self._opponent else []
        )
        self._bits = q14.BITS if self._opponent else picture.bits
        self._counts = [2 if own == 0 else 1 for own in self._shift[::-1]]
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
