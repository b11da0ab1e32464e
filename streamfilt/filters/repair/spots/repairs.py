"""What a network has decided, and writing that into a frame of any format."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from streamfilt.filters.repair.spots.windows import Windows
from streamfilt.frame import RGB_TO_YCOCG, FrameFormat, Plane

GREY = 128
_PARTS = np.s_[:, :-2], np.s_[:, -2:-1], np.s_[:, -1:]
_TO_YCOCG = np.array(RGB_TO_YCOCG, np.float32)
_TO_RGB = np.array([[1, 1, -1], [1, 0, 1], [1, -1, -1]], np.float32)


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
        return Repairs(*(own[which] for own in vars(self).values()))

    def luma_in(self, planes: Sequence[Plane], picture: FrameFormat) -> Plane:
        """Each cell's, in 8-bit steps."""
        if picture.colour == "rgb":
            luma = _TO_YCOCG[0] @ np.stack([self._windows(own).read() for own in planes], 1)
        else:
            luma = self._windows(planes[0]).read()
        return np.asarray(luma / np.float32(1 << picture.bits - 8))

    def write(self, planes: Sequence[Plane], picture: FrameFormat) -> None:
        step = np.float32(1 << picture.bits - 8)
        if picture.colour == "rgb":
            self._write_rgb(planes, picture, step)
            return
        for index, (plane, own) in enumerate(zip(planes, _PARTS, strict=False)):
            cells = self._windows(plane, picture.chroma_shift if index else (0, 0))
            old = cells.read()
            cells.write(old + self.shares[own] * (self.fills[own] * step - old), picture.peak)

    def _write_rgb(self, planes: Sequence[Plane], picture: FrameFormat, step: np.float32) -> None:
        cells, count = list(map(self._windows, planes)), self.side**2
        spread = [list(range(count)), [count] * count, [count + 1] * count]
        fills = (self.fills[:, spread] - np.array([[0], [GREY], [GREY]], np.float32)) * step
        old = np.stack([own.read() for own in cells], 1)
        new = old + _TO_RGB @ (self.shares[:, spread] * (fills - _TO_YCOCG @ old))
        for index, own in enumerate(cells):
            own.write(new[:, index], picture.peak)

    def _windows(self, plane: Plane, shift: tuple[int, int] = (0, 0)) -> Windows:
        side, (across, down) = self.side, shift
        shape = max(side >> down, 1), max(side >> across, 1)
        return Windows(plane, side * self.rows >> down, side * self.columns >> across, shape)
