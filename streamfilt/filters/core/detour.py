"""Runs filters that only make sense in RGB on YUV or grey frames."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from streamfilt.frame import FrameFormat, Plane
from streamfilt.simd.lang.lanes import Lanes, packed_source, source, stage
from streamfilt.simd.lang.maths import total
from streamfilt.simd.runtime.job import Job
from streamfilt.simd.runtime.kernel import Kernel
from streamfilt.simd.runtime.pool import run


def rgb_format(native: FrameFormat) -> FrameFormat:
    return FrameFormat(native.width, native.height, "rgb", native.bits)


def _rgb_to_yuv(native: FrameFormat) -> NDArray[np.float64]:
    spans = [high - low for low, high in map(native.limits, range(3))]
    return np.asarray(native.rgb_to_yuv * np.array(spans)[:, None] / native.peak)


def _mix(weights: NDArray[np.float64], values: Sequence[Lanes]) -> Lanes:
    return total(v * float(w) for w, v in zip(weights, values, strict=False) if abs(w) > 1e-9)


class RgbDetour:
    """Converts to RGB, and afterwards converts back only what was changed.

    A full round trip would alter the pixels that a switching filter promises to keep.
    """

    def __init__(self, native: FrameFormat) -> None:
        self.native, peak = native, native.peak
        self.across, self.down = (1 << shift for shift in native.chroma_shift)
        rows, columns = native.shapes[native.channels - 1]
        rows = max(rows, -(-native.height // self.down))
        # Padded to whole chroma cells. The padding stays zero, so it adds no change.
        padded = (rows * self.down, columns * self.across)
        self._padded = np.zeros((2, 3, *padded), native.dtype)
        self._chroma = np.zeros((2, rows, padded[1]), native.dtype)
        self.before, self.after = (
            list(planes[:, : native.height, : native.width]) for planes in self._padded
        )
        matrix = _rgb_to_yuv(native)
        yuv = [source(name, 0, peak) for name in "yuv"[: native.channels]]
        zeros = (native.limits(0)[0], (peak + 1) // 2, (peak + 1) // 2)
        centred = [(plane - zero).as_float() for plane, zero in zip(yuv, zeros, strict=False)]
        self._to_rgb = Kernel(
            *(_mix(row, centred).rounded(0, peak) for row in np.linalg.inv(matrix))
        )
        change = [source(f"after{c}", 0, peak) - source(f"before{c}", 0, peak) for c in range(3)]
        self._to_luma = Kernel((yuv[0] + _mix(matrix[0], change)).rounded(0, peak))
        if native.channels == 3:
            self._widen = Kernel(*([plane] * self.across for plane in yuv[1:]))
            cell = [
                stage(self._cell_sum("after", c) - self._cell_sum("before", c)) for c in range(3)
            ]
            share = matrix / (self.across * self.down)
            self._to_chroma = Kernel(
                *((yuv[p] + _mix(share[p], cell)).rounded(0, peak) for p in (1, 2))
            )

    def _cell_sum(self, when: str, channel: int) -> Lanes:
        names = [f"{when}{channel}{row}" for row in range(self.down)]
        return total(s for n in names for s in packed_source(n, 0, self.native.peak, self.across))

    def _in_cells(self, plane: Plane) -> Plane:
        return plane if self.across == 1 else plane.reshape(len(plane), -1, self.across)

    def enter(self, planes: Sequence[Plane], threads: int) -> None:
        """Fill `before` from native planes."""
        widen: list[Job] = []
        if self.native.channels == 3:
            cells = [self._in_cells(plane[: len(planes[1])]) for plane in self._chroma]
            widen = [self._widen.bind(cells, {"u": planes[1], "v": planes[2]})]
            if len(planes[1]) < self._chroma.shape[1]:
                # A field can be a chroma row short; its last one then serves twice.
                cells = [self._in_cells(plane[-1:]) for plane in self._chroma]
                widen.append(self._widen.bind(cells, {"u": planes[1][-1:], "v": planes[2][-1:]}))
        convert = []
        for row in range(self.down):
            luma = planes[0][row :: self.down]
            u, v = self._chroma[:, : len(luma), : self.native.width]
            outputs = [plane[row :: self.down] for plane in self.before]
            convert.append(self._to_rgb.bind(outputs, {"y": luma, "u": u, "v": v}))
        run(widen, convert, threads=threads)

    def leave(self, original: Sequence[Plane], target: Sequence[Plane], threads: int) -> None:
        """Write `original`, plus the change from `before` to `after`."""
        planes = dict(zip("yuv", original, strict=False))
        for when, padded in zip(("before", "after"), self._padded, strict=True):
            for channel, plane in enumerate(padded):
                planes[f"{when}{channel}"] = plane[: self.native.height, : self.native.width]
                for row in range(self.down):
                    planes[f"{when}{channel}{row}"] = self._in_cells(
                        plane[row :: self.down][: len(target[-1])]
                    )
        jobs = [self._to_luma.bind(target[:1], planes)]
        if self.native.channels == 3:
            jobs.append(self._to_chroma.bind(target[1:], planes))
        run(jobs, threads=threads)
