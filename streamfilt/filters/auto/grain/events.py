"""Restoring brief events, such as a meteor or a spark, that the blend has averaged away.

The controller minimises the mean error, so it would rather lose a faint event of one frame than
risk false alarms. What noise cannot explain is added back to the result only. The estimate stays
without it, so it leaves no ghost in later frames.

The share of the grain that a user wants to keep is added back in the same way.
"""

import math
from collections.abc import Sequence

import numpy as np

from streamfilt.filters.auto.grain.controls import ONE, control_sources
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
"""Noise varies with brightness, so it is read at this quantile of the blocks. The third scale has a
small weight beside the block's mean, or coarse noise would read low."""

_GRAIN_SIGMAS = 4
"""What was removed counts as grain up to this many sigmas. At twice that, none is added back."""


def _coarsest(effort: PlaneEffort) -> tuple[str, int]:
    """The name of the coarsest threshold of the shrinkage, which reflects how strong and how coarse
    the noise is, and the shift that converts it to Q14 samples of the third scale."""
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
    energies = np.sort(bands**2 * _BANDS_SHARE + means**2, None)
    return round(math.sqrt(energies[int(len(energies) * _NOISIER_BLOCKS)]) * q14.LEVEL)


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


def grain_settings(share: float, sigma: float, gain: float) -> dict[str, float]:
    return {"grain": share, "grain_limit": (_GRAIN_SIGMAS * sigma + 1 / gain) * q14.LEVEL}


def _with_grain(result: Lanes, sample: Lanes) -> Lanes:
    """An impulse or a speck that the repairs have missed is too strong to pass for grain."""
    result = result.rounded(0, q14.PEAK)
    removed = sample - result
    limit = sub_sat(2 * parameter("grain_limit").rounded(0, q14.PEAK), abs(removed))
    kept = mul_q15(removed.clip(-limit, limit), (parameter("grain") * ONE).rounded(0, ONE))
    return (result + kept).within(0, q14.PEAK)


def given_back(
    result: Sequence[Lanes],
    estimate: Sequence[Lanes],
    mean: Lanes,
    removed: Sequence[Lanes],
    samples: Sequence[Lanes],
    effort: PlaneEffort,
) -> list[Lanes]:
    """A cell of the result with its events and its grain.

    `samples` are the input's without impulses, `mean` is their mean, and `removed` is what the
    blend took from each.
    """
    near = stage(smoothed(average(mean, q14.PEAK - cell_mean(estimate))))
    # The nearest cells show a spark, and the wider ring shows a soft glow that is much fainter.
    half = average(near, smoothed(near, apart=2))
    threshold = parameter("event_floor").rounded(0, q14.PEAK)
    # At `best` the shrinkage's thresholds only reflect the little noise that the forward pass left.
    if effort != "best":
        name, shift = _coarsest(effort)
        share = (parameter("event_share") * (1 << 16 - shift)).rounded(0, 65535)
        local = high_product(control_sources(BLOCK_CELLS[effort])[name], share)
        threshold = maximum(threshold, local)
    # Staged, so that the last step only tests it. Giving back everywhere costs a tenth more time.
    excess = stage(sub_sat(difference(half, _NO_CHANGE), threshold >> 1))
    # An event reaches a little beyond the cells in which it can be detected.
    excess = maximum(excess, excess.at(0, -1), excess.at(0, 1), excess.at(-1, 0), excess.at(1, 0))
    slope = parameter("event_slope").rounded(0, 65535)
    gate = minimum(high_product(minimum(excess, 255) << 8, slope), 255) << 7
    restored = (
        (minimum(sample, q14.PEAK) + mul_q15(back, gate)).within(-32767, 32000)
        for sample, back in zip(result, removed, strict=True)
    )
    # Both share one branch, so a run that keeps no grain pays nothing for it.
    is_due = (excess | (parameter("grain") * ONE).rounded(0, ONE)) > 0
    grainy = map(_with_grain, restored, samples)
    return [where_rarely(is_due, *pair) for pair in zip(grainy, result, strict=True)]
