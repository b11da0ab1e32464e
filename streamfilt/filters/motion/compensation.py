"""Moving planes block by block along a field of vectors."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache, partial

import numpy as np

from streamfilt.filters.core.planes import q14
from streamfilt.filters.core.planes.margins import extend
from streamfilt.frame import Plane
from streamfilt.simd.codegen.blocks import block, warp_parts, weight
from streamfilt.simd.codegen.target import current
from streamfilt.simd.lang.lanes import Lanes
from streamfilt.simd.lang.maths import mul_q15
from streamfilt.simd.lang.memo import once
from streamfilt.simd.layouts import TAP_REACH
from streamfilt.simd.runtime.job import Job, Port
from streamfilt.simd.runtime.routine import Routine

FRACTION_BITS = 5
"""Vectors count in 32nds of a pixel."""
_TALLEST = 16
_RUN_BYTES = 64
"""Blocks that move alike are copied a cache line at a time."""


@cache
def phases(taps: int, is_recursive: bool = True) -> Plane:
    """Weights for each fraction, in 32768ths, less 1 at the sample that the vector lands on.

    They are a least-squares fit over the low frequencies. Lanczos weights amplify some frequencies
    a little, which grows from frame to frame in a recursive filter and costs a whole decibel. A
    picture that is moved only once gets a fit over more frequencies, which keeps it sharper.
    """
    places = np.arange(taps) - (taps // 2 - 1)
    fractions = np.arange(1 << FRACTION_BITS) / (1 << FRACTION_BITS)
    band = (
        np.linspace(0.01, 1, 40)[:, None]
        * np.pi
        * ((0.5 if taps > 4 else 0.3) if is_recursive else 0.9)
    )
    given, wanted = (
        np.vstack([wave(band * shifts) / band for wave in (np.cos, np.sin)])
        for shifts in (places, fractions)
    )
    weights = np.linalg.lstsq(given, wanted)[0].T
    whole = np.rint(weights * 32768).astype(np.int64)
    whole[:, places == 0] -= whole.sum(1, keepdims=True)
    return whole.astype(np.int16, order="C")


def interpolated(samples: Sequence[Lanes], axis: int) -> Lanes:
    result = samples[len(samples) // 2 - 1]
    for index, sample in enumerate(samples):
        result = (result + mul_q15(sample, weight(axis, index))).within(-32767, 32767)
    return result


def _rows(height: int, taps: int, bits: int) -> list[Lanes]:
    samples = q14.to_q14(block(0, (1 << bits) - 1), bits)
    span = range(1 - taps // 2, taps // 2 + 1)
    across = {
        dy: interpolated([samples.at(dy, dx) for dx in span], 0)
        for dy in range(span[0], height + span[-1])
    }
    rows = [interpolated([across[y + dy] for dy in span], 1) for y in range(height)]
    return [
        row.rounded(0, q14.PEAK) if bits > 8 else q14.to_samples(row.clip(0, q14.PEAK), 8)
        for row in rows
    ]


@once
def _routine(taps: int, sample_bytes: int, **shape: int) -> Routine:
    rows = _rows(shape["height"], taps, q14.BITS if sample_bytes > 1 else 8) if taps > 1 else []
    identity = repr((sample_bytes, shape)).encode() + b"".join(row.key for row in rows)
    return Routine("warp.warp", identity, partial(warp_parts, shape, sample_bytes, rows))


@dataclass(frozen=True)
class MotionField:
    """A field of vectors, as seen from planes that are subsampled by `shift`."""

    vectors: Plane
    side: int
    """In luma pixels."""
    shift: tuple[int, int]
    is_recursive: bool = True

    @property
    def of_cells(self) -> "MotionField":
        return replace(self, shift=(self.shift[0] + 1, self.shift[1] + 1))

    @property
    def _block(self) -> tuple[int, int, int, int]:
        """A block's width and height, and how often each was halved. A row must fit a register."""
        width, height = (self.side >> axis for axis in self.shift)
        across, down = int(width > max(current().register_bytes // 2, 16)), int(height > _TALLEST)
        return width >> across, height >> down, across, down

    def extension(self, old: Plane | Port, taps: int = 1) -> Job:
        """The job that fills the margin of `old`, which must run before its `warp`."""
        return extend(old, max(self._block[:2]) + TAP_REACH + taps // 2)

    def warp(self, old: Plane | Port, new: Plane, taps: int = 1) -> Job:
        """Fetch each block of `new` from where its vector points in `old`. Both have margins.

        One tap takes the nearest sample of any plane; more interpolate bytes or Q14 samples.
        """
        width, height, across, down = self._block
        fraction_bits = FRACTION_BITS if taps > 1 else 0
        shift_x, shift_y = (shift + FRACTION_BITS - fraction_bits for shift in self.shift)
        routine = _routine(
            taps,
            old.itemsize,
            width=width,
            height=height,
            run=max(_RUN_BYTES // (width * old.itemsize), 1),
            shift_x=shift_x,
            shift_y=shift_y,
            fraction_bits=fraction_bits,
            spread_x=across,
            spread_y=down,
        )
        return routine.bind(
            vectors=self.vectors,
            old=old,
            new=new,
            phases=phases(max(taps, 2), self.is_recursive),
            rows=-(-len(new) // height),
            cost_per_pixel=0.4 * taps,
        )
