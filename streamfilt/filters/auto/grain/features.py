"""What the controller sees of each block: logarithms of mean magnitudes.

In logarithms, weak and strong noise of one kind differ only by an offset.
"""

import math
from collections.abc import Sequence

import numpy as np

from streamfilt.filters.auto.grain.design import BLOCK_CELLS, ENERGY_FLOOR, FEATURE_ROWS, FEATURES
from streamfilt.filters.auto.grain.haar import analysis
from streamfilt.filters.core.effort import PlaneEffort
from streamfilt.filters.core.planes import q14
from streamfilt.filters.core.planes.cells import cell_source
from streamfilt.filters.core.planes.history import variance_source
from streamfilt.filters.core.weights import bias_of
from streamfilt.frame import Plane
from streamfilt.simd.codegen.dense import VALUE_BITS
from streamfilt.simd.codegen.plan import Policy
from streamfilt.simd.lang.functions import float_bits
from streamfilt.simd.lang.groups import folded, partner
from streamfilt.simd.lang.lanes import Lanes, maximum, parameter
from streamfilt.simd.lang.maths import average, averaged, difference, high_product
from streamfilt.simd.lang.memo import once
from streamfilt.simd.runtime.kernel import Kernel

# Indices of features: the block's mean, and the third scale of the frame, of the past and of their
# difference.
BRIGHTNESS, COARSE_DETAIL = 7, (6, 18, 14)
FINE_DETAIL = (1, 9)
"""The finest horizontal detail, of the frame and of its difference from the past."""
COARSE_CHANGE = (14, 15)
"""The difference from the past, in the third scale and in the mean."""
OCTAVES = 2 / (1 << VALUE_BITS)
"""A feature times this, plus 1, is log2 of an energy in 8-bit steps."""
_NO_ENERGIES = (BRIGHTNESS, 19, 23)


def biases_for(gain: float, matrix: Plane, planes: int = 1) -> Plane:
    """The biases that make a network's first layer see `gain` times the contrast."""
    energies = [k for k in range(FEATURES * planes) if k % FEATURES not in _NO_ENERGIES]
    shift = round(math.log2(gain) / 2 * (1 << VALUE_BITS))
    return np.asarray(bias_of(matrix) + shift * matrix[energies].sum(0, np.int32))


class _Scales:
    """Three scales of Haar bands in some rows of cells."""

    def __init__(self, cell: Sequence[Lanes], rows: range) -> None:
        blocks = [[sample.at(dy, 0) for sample in cell] for dy in rows]
        self.bands: list[Sequence[Lanes]] = []
        """The nine bands, finest first. Each has a coefficient for each of its rows."""
        levels = []
        for distance in (1, 2, 0):
            means, bands = zip(*(analysis(*block) for block in blocks), strict=True)
            levels.append(means)
            self.bands += zip(*bands, strict=True)
            pairs = zip(means[::2], means[1::2], strict=False)
            blocks = [[a, partner(a, distance), b, partner(b, distance)] for a, b in pairs]
        self.cell_means, (self.level,) = levels[0], levels[-1]
        self.sizes = [averaged([abs(value) for value in band]) for band in self.bands]


def _distance(first: Sequence[Lanes], second: Sequence[Lanes]) -> Lanes:
    return averaged([abs(a - b) for a, b in zip(first, second, strict=True)])


def _all_directions(sizes: Sequence[Lanes]) -> Lanes:
    return averaged(sizes[::-1])


def _logarithm(energy: Lanes) -> Lanes:
    """`(log2(energy + floor) - 1) / 2` of 8-bit steps, read from a float's exponent."""
    bits = float_bits(energy + parameter("floor").rounded(1, int(ENERGY_FLOOR * q14.LEVEL)))
    # 9 bits of the fraction, so that halving the logarithm takes no shift.
    rough = ((bits >> 24 - VALUE_BITS) - (127 + 7 << VALUE_BITS - 1)).within(-4096, 8191)
    fraction = ((rough + 4096) & (1 << VALUE_BITS - 1) - 1) << 17 - VALUE_BITS
    # log2(1 + f) is f + 0.346 f (1 - f), to within 0.005.
    return rough + high_product(high_product(fraction, 65535 - fraction), 177)


@once
def features_kernel(bits: int, effort: PlaneEffort) -> Kernel:
    """It writes `BlockPlanes`. Bind it with the side of a block as `every`."""
    side = BLOCK_CELLS[effort]
    rows = range((side - FEATURE_ROWS) // 2, (side + FEATURE_ROWS) // 2)
    samples = [q14.to_q14(sample, bits) for sample in cell_source("current", (1 << bits) - 1)]
    new, old = _Scales(samples, rows), _Scales(cell_source("warped", q14.PEAK), rows)
    change = [_distance(a, b) for a, b in zip(new.bands, old.bands, strict=True)]
    last = [q14.q14_source("last_means").at(dy, 0) for dy in rows]
    variance = averaged([variance_source(effort).at(dy, 0) for dy in rows])
    energies = [
        *new.sizes[:6],
        _all_directions(new.sizes[6:]),
        new.level,
        *change[:6],
        _all_directions(change[6:]),
        difference(new.level, old.level),
        *(_all_directions(old.sizes[k : k + 3]) for k in (0, 3, 6)),
        q14.PEAK - new.level,
        # A block that a codec skipped equals the last input, and holds nothing new.
        _distance(new.cell_means, last),
        _distance(old.cell_means, last),
        maximum(*map(difference, new.cell_means, old.cell_means)),
        variance >> 4,
    ]
    groups = (energies[first : first + side] for first in range(0, len(energies), side))
    return Kernel(
        *(_logarithm(folded(group, average)) for group in groups), policy=Policy(sampled=True)
    )
