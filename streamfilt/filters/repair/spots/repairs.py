"""What a network has decided, and writing that into a frame of any format."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import as_strided

from streamfilt.filters.repair.spots.design import GREY
from streamfilt.frame import RGB_TO_YCOCG, FrameFormat, Plane
from streamfilt.simd.layouts import MARGIN

_CHANNEL_COLUMNS = np.s_[:, :-2], np.s_[:, -2:-1], np.s_[:, -1:]
_TO_YCOCG = np.array(RGB_TO_YCOCG, np.float32)
_TO_RGB = np.array([[1, 1, -1], [1, 0, 1], [1, -1, -1]], np.float32)


class Rectangles:
    """Small rectangles all over a plane, by flat indices, which NumPy follows faster than pairs.

    They start at `rows` and `columns`, and may reach into the plane's margins if it has any.
    """

    def __init__(self, plane: Plane, rows: Plane, columns: Plane, shape: tuple[int, int]) -> None:
        size = plane.itemsize
        stride, step = (stride // size for stride in plane.strides)
        # Index 0 must be the lowest address, also of a plane that is upside down.
        origin = (len(plane) * (stride < 0) + MARGIN) * abs(stride) + MARGIN
        lowest = as_strided(plane, (2,), (-origin * size,))[1:]
        self._samples = as_strided(lowest, (2 * origin + len(plane) * abs(stride),), (size,))
        offsets = origin + np.arange(shape[0])[:, None] * stride + np.arange(shape[1]) * step
        self._places = (rows.astype(np.intp) * stride + columns * step)[:, None] + offsets.ravel()

    def read(self) -> Plane:
        """A row of floats for each rectangle."""
        return np.asarray(self._samples.take(self._places), np.float32)

    def write(self, values: Plane, peak: int) -> None:
        self._samples[self._places] = np.rint(values).clip(0, peak).astype(self._samples.dtype)


@dataclass(frozen=True)
class Repairs:
    """Square cells, and how far each of their samples moves to its fill, which is in 8-bit steps.

    A cell's samples are its luma in raster order, and then two of colour.
    """

    rows: Plane
    columns: Plane
    shares: Plane
    fills: Plane

    def __len__(self) -> int:
        return len(self.rows)

    @property
    def side(self) -> int:
        return math.isqrt(self.shares.shape[1] - 2)

    def chosen(self, which: Plane) -> "Repairs":
        return Repairs(*(values[which] for values in vars(self).values()))

    def luma_in(self, planes: Sequence[Plane], picture: FrameFormat) -> Plane:
        """The luma that each cell has in `planes`, in 8-bit steps."""
        if picture.colour == "rgb":
            luma = _TO_YCOCG[0] @ np.stack([self._cells(plane).read() for plane in planes], 1)
        else:
            luma = self._cells(planes[0]).read()
        return np.asarray(luma / np.float32(1 << picture.bits - 8))

    def write(self, planes: Sequence[Plane], picture: FrameFormat) -> None:
        step = np.float32(1 << picture.bits - 8)
        if picture.colour == "rgb":
            self._write_rgb(planes, picture, step)
            return
        for index, (plane, channel) in enumerate(zip(planes, _CHANNEL_COLUMNS, strict=False)):
            cells = self._cells(plane, picture.chroma_shift if index else (0, 0))
            old = cells.read()
            change = self.shares[channel] * (self.fills[channel] * step - old)
            cells.write(old + change, picture.peak)

    def _write_rgb(self, planes: Sequence[Plane], picture: FrameFormat, step: np.float32) -> None:
        cells, count = list(map(self._cells, planes)), self.side**2
        spread = [list(range(count)), [count] * count, [count + 1] * count]
        fills = (self.fills[:, spread] - np.array([[0], [GREY], [GREY]], np.float32)) * step
        old = np.stack([cell.read() for cell in cells], 1)
        new = old + _TO_RGB @ (self.shares[:, spread] * (fills - _TO_YCOCG @ old))
        for index, cell in enumerate(cells):
            cell.write(new[:, index], picture.peak)

    def _cells(self, plane: Plane, shift: tuple[int, int] = (0, 0)) -> Rectangles:
        side, (across, down) = self.side, shift
        shape = max(side >> down, 1), max(side >> across, 1)
        return Rectangles(plane, side * self.rows >> down, side * self.columns >> across, shape)
