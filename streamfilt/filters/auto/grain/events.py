"""Giving back what the blend has averaged away, though noise cannot explain it: a meteor, a spark.

The controller minimises the mean error, for which a faint thing of one frame is not worth its
false alarms. Only the result gets it back. The estimate stays without, so it leaves no ghost.
"""

import math
from collections.abc import Sequence

import numpy as np

from streamfilt.filters.auto.grain.controls import control_sources
from streamfilt.filters.auto.grain.design import BLOCK_CELLS
from streamfilt.filters.auto.grain.features import COARSE_CHANGE, OCTAVES
from streamfilt.filters.auto.tuning import EVENTS
from streamfilt.filters.core.effort import PlaneEffort
from streamfilt.filters.core.planes import q14
from streamfilt.filters.core.planes.cells import cell_mean, smoothed
from streamfilt.frame import Plane
from streamfilt.simd.lang.lanes import Lanes, maximum, minimum, parameter, stage, where_rarely
from streamfilt.simd.lang.maths import average, difference, high_product, mul_q15, sub_sat

_NO_CHANGE = (q14.PEAK + 1) // 2
_SAMPLED_BLOCKS = 800
_NOISIER_BLOCKS, _BANDS_SHARE = 0.85, 0.05
"""Noise is read where it is stronger than in this share of the blocks, since it varies with
brightness. The third scale counts for little beside the mean, or coarse noise would read low."""


def _coarsest(effort: PlaneEffort) -> tuple[str, int]:
    """The shrinkage's threshold that knows how strong and how coarse the noise is, and the shift
    that makes it Q14 samples of the third scale."""
    return ("down1", 3) if effort == "fast" else ("down2", 2)


def usual_noise(features: Plane) -> float:
    """About how much the means of 3x3 cells differ from the past, in Q14 samples.

    `features` are as `BlockPlanes.grids`.
    """
    _, rows, columns, side = features.shape
    apart = math.isqrt(rows * columns // _SAMPLED_BLOCKS) or 1
    bands, means = (
        np.exp2(features[k // side, ::apart, ::apart, k % side] * OCTAVES + 1)
        for k in COARSE_CHANGE
    )
    some = np.sort(bands**2 * _BANDS_SHARE + means**2, None)
    return round(math.sqrt(some[int(len(some) * _NOISIER_BLOCKS)]) * q14.LEVEL)


def event_settings(
    usual: float, sigma: float, gain: float, strength: float, effort: PlaneEffort
) -> dict[str, float]:
    caution = {"fast": EVENTS.fast, "normal": 1, "best": EVENTS.best}[effort]
    unit = (sigma + EVENTS.least_sigma / gain) * q14.LEVEL
    coarse = EVENTS.of_usual_noise * usual - EVENTS.less_sigmas * unit
    values = {
        "event_floor": caution * max(EVENTS.sigmas * unit * strength, coarse),
        "event_slope": (1 << 17) / (EVENTS.width_sigmas * unit),
    }
    if effort != "best":
        values["event_share"] = caution * EVENTS.of_local_noise
    return values


def with_events(
    result: Sequence[Lanes],
    estimate: Sequence[Lanes],
    mean: Lanes,
    removed: Sequence[Lanes],
    effort: PlaneEffort,
) -> list[Lanes]:
    """`mean` is the input's in this cell, and `removed` what the blend took from each sample."""
    half = smoothed(average(mean, q14.PEAK - cell_mean(estimate)))
    threshold = parameter("event_floor").rounded(0, q14.PEAK)
    if effort != "best":  # whose thresholds are for the little noise that the forward pass left
        name, shift = _coarsest(effort)
        share = (parameter("event_share") * (1 << 16 - shift)).rounded(0, 65535)
        local = high_product(control_sources(BLOCK_CELLS[effort])[name], share)
        threshold = maximum(threshold, local)
    # Staged, so that the last step only tests it. Giving back everywhere costs a tenth more time.
    excess = stage(sub_sat(difference(half, _NO_CHANGE), threshold >> 1))
    slope = parameter("event_slope").rounded(0, 65535)
    gate = minimum(high_product(minimum(excess, 255) << 8, slope), 255) << 7
    restored = (
        (minimum(own, q14.PEAK) + mul_q15(back, gate)).within(-32767, 32000)
        for own, back in zip(result, removed, strict=True)
    )
    return [where_rarely(excess > 0, *pair) for pair in zip(restored, result, strict=True)]
