"""The recursive blend with the warped previous estimate: a Kalman filter.

Beside the estimate goes each cell's `error_std`: the deviation of its error, in units of the
plane's noise.
"""

import math
from collections.abc import Sequence

from streamfilt.filters.auto.effort import Effort
from streamfilt.filters.auto.grain.estimation import CURVE_LIMITS, Grain
from streamfilt.filters.auto.planes import q14
from streamfilt.filters.auto.planes.cells import cell_source
from streamfilt.filters.auto.planes.q14 import ERROR_STD_UNIT
from streamfilt.filters.window import window_sum
from streamfilt.simd.lanes import Lanes, maximum, parameter, source, stage
from streamfilt.simd.maths import mul_q15, polynomial, sqrt, square

WINDOW_PIXELS = 36
"""The residual is judged over 3x3 cells."""
# What the error_std grows by each frame, which limits the average to about 15 frames.
_AGEING = 0.005


def _noise_deviation() -> Lanes:
    """At this cell's brightness, in units of the plane's."""
    curve = [parameter(f"curve{power}") for power in range(3)]
    return polynomial(source("guide", 0, 255).as_float(), curve).clip(*CURVE_LIMITS)


def _whole(value: Lanes, low: int, high: int) -> Lanes:
    """For a float that is known to lie in the interval."""
    return stage(value.nearest().within(low, high))


def _window_mean(cell: Sequence[Lanes]) -> Lanes:
    a, b, c, d = cell
    share = 32768 // WINDOW_PIXELS
    return window_sum(stage(mul_q15(a + b, share) + mul_q15(c + d, share))).as_float()


def blended(bits: int, effort: Effort) -> tuple[list[Lanes], Lanes]:
    """A cell of the new estimate, and its error_std. Variances count in units of the plane's."""
    new = [q14.to_q14(sample, bits) for sample in cell_source("current", (1 << bits) - 1)]
    changes = [a - b for a, b in zip(new, cell_source("warped", q14.PEAK), strict=True)]
    size, drift = _window_mean([abs(change) for change in changes]), _window_mean(changes)
    noise = square(_noise_deviation())
    error_std = square(source("error_std", 0, 255) * (1 / ERROR_STD_UNIT))
    # Whatever noise cannot explain is a change in the picture: in its detail, or in its level.
    energy = square(size) * (parameter("scale") * (math.pi / 2))
    mismatch = maximum(energy - (noise + error_std) * 0.9, 0)
    prior = error_std + parameter("ageing") + mismatch * (0.34 + mismatch * 0.075)
    changes = [stage(change) for change in changes]
    if effort != "fast":
        shift = maximum(square(drift) * parameter("drift_scale") - noise * 0.9, 0)
        prior += shift * 0.02
        # A change of level, such as flicker, is followed at once while detail is still averaged.
        followed = _whole(drift * shift / (shift + noise * 10), -q14.PEAK, q14.PEAK)
        changes = [change - followed for change in changes]
    kept = noise / (prior + noise)
    share = _whole(kept * 32767, 0, 32767)
    estimate = [
        sample - mul_q15(change, share).within(-q14.PEAK, q14.PEAK)
        for sample, change in zip(new, changes, strict=True)
    ]
    left = _whole(sqrt(prior * kept) * ERROR_STD_UNIT, 0, 255)
    return [sample.rounded(0, q14.PEAK) for sample in estimate], left


def blend_parameters(grain: Grain, blends: bool) -> dict[str, float]:
    """Unless it `blends`, the estimate becomes the frame, and its error_std the frame's noise."""
    level, slope, bend = grain.curve
    coarse = grain.bands[3] + 0.05 * grain.sigma**2
    return {
        "ageing": _AGEING if blends else 1e12,
        "scale": blends / (grain.sigma * q14.LEVEL) ** 2,
        "drift_scale": blends * WINDOW_PIXELS / (coarse * q14.LEVEL**2),
        # The same curve as a polynomial in 8-bit brightness.
        "curve0": level - slope + bend,
        "curve1": (slope - 2 * bend) / 127.5,
        "curve2": bend / 127.5**2,
    }
