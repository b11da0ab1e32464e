"""Band energies of sampled blocks of a plane: the raw material of the grain meter."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from streamfilt.filters.auto.planes import q14
from streamfilt.frame import Plane
from streamfilt.simd.job import Port
from streamfilt.simd.kernel import Kernel
from streamfilt.simd.lanes import Lanes, source, stage
from streamfilt.simd.maths import difference, square, total
from streamfilt.simd.memo import once

Floats = NDArray[np.float64]

ROWS, COLUMNS = 8, 16
"""The size of a block. Blocks lie side by side in strips."""
_SAMPLED_COLUMNS = 16_000
_OUTPUTS = 12


@dataclass(frozen=True)
class Blocks:
    """One column for each block, in 8-bit steps. The bands are those of `Grain`."""

    table: Floats

    @property
    def own(self) -> Floats:
        """Four band energies of the picture: noise and texture."""
        return self.table[0:4]

    @property
    def change(self) -> Floats:
        """The same of its change from the warped previous estimate: noise and bad motion."""
        return self.table[4:8]

    @property
    def mean(self) -> Floats:
        return self.table[8, :]

    @property
    def mean_change(self) -> Floats:
        return self.table[9, :]

    @property
    def structure(self) -> Floats:
        """The two coarse band energies of the previous estimate, added."""
        return self.table[10, :]

    @property
    def sameness(self) -> Floats:
        """The share of samples that equal the one two columns on."""
        return self.table[11, :]


def _block_mean(value: Lanes) -> Lanes:
    four = stage(total(stage(value).at(0, dx) for dx in range(4)))
    return total(four.at(0, dx) for dx in range(0, COLUMNS, 4)) * (1 / COLUMNS)


def _energies(samples: Lanes) -> tuple[list[Lanes], Lanes]:
    """Mean squares of orthonormal Haar coefficients down a strip, and the strip's mean."""
    steps = stage(samples * (1 / q14.LEVEL))
    rows, energies = [steps.at(dy, 0) for dy in range(ROWS)], []
    for step in (1, 2, 4):
        pairs = list(zip(rows[::2], rows[1::2], strict=True))
        sums, changes = [stage(a + b) for a, b in pairs], [stage(a - b) for a, b in pairs]
        diagonal = total(square(c - c.at(0, step)) for c in changes)
        axial = total(square(c + c.at(0, step)) for c in changes)
        axial += total(square(s - s.at(0, step)) for s in sums)
        bands = [diagonal, axial * 0.5] if step == 1 else [(diagonal + axial) * (1 / 3)]
        energies += [band * (0.25 / len(pairs)) for band in bands]
        rows = [(s + s.at(0, step)) * 0.5 for s in sums]
    return energies, rows[0] * (1 / ROWS)


@once
def _kernel(bits: int) -> Kernel:
    current = q14.to_q14(source("current", 0, (1 << bits) - 1), bits)
    warped = q14.q14_source("warped")
    (own, mean), (change, mean_change) = _energies(current), _energies(current - warped)
    structure = total(_energies(warped)[0][2:])
    same = stage(difference(current, current.at(0, 2)) < q14.LEVEL // 2)
    sameness = total(same.at(dy, 0) for dy in range(ROWS)) * (1 / ROWS)
    return Kernel(*map(_block_mean, (*own, *change, mean, mean_change, structure, sameness)))


class Strips:
    def __init__(self, current: Port | Plane, warped: Plane, bits: int) -> None:
        rows, columns = warped.shape
        # An odd spacing meets a codec's 8-row grid at every phase.
        spacing = max(ROWS - 1, rows * columns // _SAMPLED_COLUMNS) | 1
        count = max((rows - ROWS) // spacing + 1, 1)
        outputs = np.zeros((_OUTPUTS, count, columns), np.float32)
        planes = {"current": current, "warped": warped}
        self.job = _kernel(bits).bind(list(outputs), planes, every=spacing)
        # The coarsest band reaches 7 columns past its block.
        self._blocks = outputs[:, :, : max(columns - COLUMNS - 6, 1) : COLUMNS]
        down = np.minimum(np.arange(count) * spacing + ROWS // 2, rows - 1)
        across = np.minimum(np.arange(self._blocks.shape[2]) * COLUMNS + COLUMNS // 2, columns - 1)
        self._middles = np.ix_(down // 2, across // 2)

    def blocks(self) -> Blocks:
        """What `job` last measured."""
        return Blocks(self._blocks.astype(np.float64).reshape(_OUTPUTS, -1))

    def sample(self, cells: Plane) -> Floats:
        """For each block, the value of its middle cell."""
        return np.array(cells[self._middles], np.float64).ravel()
