"""Moving every plane of a picture by fractions of a pixel, block by block or row by row."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from streamfilt.filters.core.planes import q14
from streamfilt.filters.core.planes.margins import extend, with_margin
from streamfilt.filters.core.ports import ports
from streamfilt.filters.motion.compensation import FRACTION_BITS, MotionField, interpolated, phases
from streamfilt.frame import FrameFormat, Plane
from streamfilt.simd.codegen.blocks import block, mixing_parts
from streamfilt.simd.lang.memo import once
from streamfilt.simd.layouts import MARGIN
from streamfilt.simd.runtime.job import connect
from streamfilt.simd.runtime.pool import Schedules
from streamfilt.simd.runtime.routine import Routine

_TAPS = (8, 4, 4)
"""The interpolation's taps for Y, Cb and Cr. All planes of RGB have as many as Y."""
_SIDE = 16
FURTHEST_ROW_SHIFT = MARGIN - 8


class _Resampler:
    """It copies the source into planes with margins: of bytes, or of Q14 if it is deeper."""

    def __init__(self, picture: FrameFormat, run: Schedules) -> None:
        self._source, self._target, self._run = ports(picture), ports(picture), run
        self._shifts = picture.shifts
        self._taps = [_TAPS[k * (picture.colour == "yuv")] for k in range(picture.channels)]
        self._old = [with_margin(shape, picture.dtype) for shape in picture.shapes]
        entering, self._leaving = q14.copying_kernels(picture.bits, keeps_bytes=True)
        pairs = zip(self._source, self._old, strict=True)
        self._phases = [[entering.bind([old], {"plane": port}) for port, old in pairs]]
        self._phases.append([extend(old, MARGIN) for old in self._old])

    def _move(self, source: Sequence[Plane], target: Sequence[Plane]) -> None:
        connect(self._source, source)
        connect(self._target, target)
        self._run(*self._phases)


class BlockMover(_Resampler):
    def __init__(self, picture: FrameFormat, run: Schedules) -> None:
        super().__init__(picture, run)
        counts = [-(-length // _SIDE) for length in picture.shapes[0]]
        counts[0] = max(counts[0], -(-(picture.shapes[-1][0] << self._shifts[-1][1]) // _SIDE))
        self._vectors = np.zeros((*counts, 4), np.int16)
        self._y, self._x = (
            ((np.arange(count, dtype=np.float32) + 0.5) * _SIDE - length / 2)
            / max(picture.shapes[0])
            for count, length in zip(counts, picture.shapes[0], strict=True)
        )
        new = [with_margin(shape, picture.dtype) for shape in picture.shapes]
        planes = zip(self._old, new, self._shifts, self._taps, strict=True)
        self._phases.append(
            [
                MotionField(self._vectors, _SIDE, shift, is_recursive=False).warp(a, b, taps)
                for a, b, shift, taps in planes
            ]
        )
        pairs = zip(new, self._target, strict=True)
        self._phases.append([self._leaving.bind([port], {"plane": moved}) for moved, port in pairs])

    def move(self, source: Sequence[Plane], target: Sequence[Plane], place: Plane) -> None:
        """Fetch each sample from further right and down, by the first two numbers of `place`.

        The last two numbers shear the picture. They are the pixels that are added to the first for
        each length of the picture's longer side below the middle, and to the second for each such
        length right of the middle.
        """
        across, down, lean, tilt = place * (1 << FRACTION_BITS)
        self._vectors[..., 0] = np.rint(across + lean * self._y)[:, None]
        self._vectors[..., 1] = np.rint(down + tilt * self._x)
        self._move(source, target)


@once
def _shifting_routine(bits: int, taps: int, lanes: int) -> Routine:
    samples = block(0, q14.PEAK) if bits > 8 else q14.to_q14(block(0, 255), 8)
    row = interpolated([samples.at(0, dx) for dx in range(1 - taps // 2, taps // 2 + 1)], 0)
    formula = q14.to_samples(row.clip(0, q14.PEAK).within(0, q14.PEAK), bits)
    identity = formula.key + bytes([lanes])
    return Routine("planes.shift_rows", identity, partial(mixing_parts, formula, lanes))


class RowMover(_Resampler):
    def __init__(self, picture: FrameFormat, run: Schedules) -> None:
        super().__init__(picture, run)
        self._rows = [np.zeros((1, len(old)), np.int16) for old in self._old]
        jobs = []
        for old, new, rows, taps in zip(
            self._old, self._target, self._rows, self._taps, strict=True
        ):
            lanes = min(1 << old.shape[1].bit_length() - 1, 32)
            jobs.append(
                _shifting_routine(picture.bits, taps, lanes).bind(
                    new=new,
                    old=old,
                    shifts=rows,
                    phases=phases(taps, is_recursive=False),
                    lanes=lanes,
                    fraction_bits=FRACTION_BITS,
                    cost_per_pixel=0.5,
                )
            )
        self._phases.append(jobs)

    def move(self, source: Sequence[Plane], target: Sequence[Plane], shifts: Plane) -> None:
        """Fetch each row of luma from `shifts` pixels further right. Chroma moves with its rows."""
        shifts = shifts.clip(-FURTHEST_ROW_SHIFT, FURTHEST_ROW_SHIFT) * (1 << FRACTION_BITS)
        for rows, (across, down) in zip(self._rows, self._shifts, strict=True):
            per_row = shifts
            if down:
                per_row = np.resize(shifts, rows.size << down).reshape(-1, 1 << down).mean(1)
            rows[0] = np.rint(per_row / (1 << across))
        self._move(source, target)
