"""Applying a gain to a picture."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from streamfilt.filters.core.ports import ports
from streamfilt.filters.repair.flicker.measurement import KNOTS, tents
from streamfilt.frame import FrameFormat, Plane
from streamfilt.simd.codegen.blocks import block, mixing_parts, weight
from streamfilt.simd.lang.maths import mul_q15, total
from streamfilt.simd.lang.memo import once
from streamfilt.simd.runtime.job import connect
from streamfilt.simd.runtime.pool import Schedules
from streamfilt.simd.runtime.routine import Routine

_KNOT_BITS, _ROW_BITS = 14, 13
"""The fraction bits of the knots' gains and of the rows'. Their Q15 product has 12."""


@once
def _routine(bits: int, zero: int, lanes: int) -> Routine:
    peak, knots = (1 << bits) - 1, block(1, 32767)
    gain = total(mul_q15(knots.at(k, 0), weight(0, k)) for k in (0, 1)).within(0, 32767)
    signal = block(0, peak) - zero
    if bits == 8:
        scaled = (mul_q15(signal * 128, gain) >> 3) + (2 * zero + 1) >> 1
    else:
        scaled = (signal * (gain >> 1) + 1024 >> 11) + zero
    formula = scaled.rounded(0, peak)
    identity = formula.key + bytes([lanes])
    return Routine("planes.between_knots", identity, partial(mixing_parts, formula, lanes))


class _PlaneGain:
    def __init__(self, shape: tuple[int, int]) -> None:
        rows, columns = shape
        self.mixes, self.knots = (
            np.zeros((rows, 3), np.int16),
            np.zeros((KNOTS[0], columns), np.int16),
        )
        self._across = tents(columns, KNOTS[1]).T * (1 << _KNOT_BITS)
        self._places, between = (np.arange(rows) + 0.5) / rows, np.linspace(0, KNOTS[0] - 1, rows)
        self.mixes[:, 0] = np.minimum(between.astype(int), KNOTS[0] - 2)
        self._mix = np.abs([1, 0] - (between - self.mixes[:, 0])[:, None]) * (1 << _ROW_BITS)

    def set(self, rows: Plane, knots: Plane) -> None:
        self.knots[:] = knots @ self._across + 0.5
        row_gains = np.interp(self._places * len(rows) - 0.5, np.arange(len(rows)), rows)
        self.mixes[:, 1:] = self._mix * row_gains[:, None] + 0.5


class Gains:
    """Scales luma about black and chroma about grey, so that both stay as they are."""

    def __init__(self, picture: FrameFormat, run: Schedules) -> None:
        self._old, self._new, self._run = ports(picture), ports(picture), run
        self._gains = {shape: _PlaneGain(shape) for shape in picture.shapes}
        self._jobs = []
        for k, shape in enumerate(picture.shapes):
            is_colour = k and picture.colour == "yuv"
            zero = 1 << picture.bits - 1 if is_colour else picture.limits(k)[0]
            lanes, gain = min(1 << shape[1].bit_length() - 1, 64), self._gains[shape]
            job = _routine(picture.bits, zero, lanes).bind(
                old=self._old[k],
                new=self._new[k],
                knots=gain.knots,
                mixes=gain.mixes,
                lanes=lanes,
                cost_per_pixel=0.3,
            )
            self._jobs.append(job)

    def apply(
        self, source: Sequence[Plane], target: Sequence[Plane], rows: Plane, knots: Plane
    ) -> None:
        """The gain is a factor for each of some rows, times one for each knot. Both are below 2."""
        for gain in self._gains.values():
            gain.set(rows, knots.astype(np.float32))
        connect(self._old, source)
        connect(self._new, target)
        self._run(self._jobs)
