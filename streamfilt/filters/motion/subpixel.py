"""Whole-pixel vectors refined by one gradient step.

Lucas and Kanade, "An Iterative Image Registration Technique with an Application to Stereo Vision".
"""

from collections.abc import Sequence

from streamfilt.filters.core.window import offsets
from streamfilt.filters.motion.compensation import FRACTION_BITS
from streamfilt.simd.codegen.blocks import Products, block
from streamfilt.simd.codegen.plan import Policy
from streamfilt.simd.lang.lanes import Lanes, maximum, packed_source, parameter, stage, where
from streamfilt.simd.lang.maths import square, total
from streamfilt.simd.lang.memo import once
from streamfilt.simd.runtime.kernel import Kernel

SUMS = 5
# Clipping the residual limits the pull of an impulse or an occlusion.
_LARGEST_RESIDUAL = 48
_LEAST_EVIDENCE = 10
"""A vector under a pixel must explain this many variances of the noise. More would gain 0.05 dB,
but runs that began at different frames would never converge, so a file's pieces would show
seams."""
_LEAST_STEP = 1 / (1 << FRACTION_BITS)
"""A vector of up to this many pixels counts as none. On sharp print the step overshoots, so the
smallest vector would alternate with its opposite for good, and each would blur the estimate."""
TUNED = (
    "step_gain",
    "own_damping",
    "pooled_damping",
    "neighbour_weight",
    "neighbour_falloff",
)
"""The refining kernel's parameters that `tuning.MOTION` holds."""


def gradient_products(side: int) -> Products:
    """Over a block: gx*gx, gx*gy, gy*gy, gx*r and gy*r, for gradients g and residual r."""
    old, new = block(0, 255), block(1, 255)
    rows = []
    for y in range(side):
        gx, gy = old.at(y, 1) - old.at(y, -1), old.at(y + 1, 0) - old.at(y - 1, 0)
        residual = (new.at(y, 0) - old.at(y, 0)).clip(-_LARGEST_RESIDUAL, _LARGEST_RESIDUAL)
        rows.append([(gx, gx), (gx, gy), (gy, gy), (gx, residual), (gy, residual)])
    return list(zip(*rows, strict=True))


def _solve(system: Sequence[Lanes], prior: Sequence[Lanes], trust: Lanes) -> list[Lanes]:
    """The vector that fits the normal equations, drawn towards `prior` and within a pixel of it."""
    xx, xy, yy, pull_x, pull_y = system
    rest_x = pull_x - xx * prior[0] - xy * prior[1]
    rest_y = pull_y - xy * prior[0] - yy * prior[1]
    trust = trust + (xx + yy) * 1e-3 + 1
    xx, yy = xx + trust, yy + trust
    scale = 1 / (xx * yy - xy * xy)
    steps = ((yy * rest_x - xy * rest_y) * scale, (xx * rest_y - xy * rest_x) * scale)
    return [origin + step.clip(-1, 1) for origin, step in zip(prior, steps, strict=True)]


@once
def refining_kernel(scale: int) -> Kernel:
    """Each block's least-squares vector, pooled with those of the neighbours that move alike.

    The vectors were found in a plane `scale` times smaller than the frame.
    """
    start = [c.as_float() for c in packed_source("start", -32767, 32767, 4)[:2]]
    sums = [c.as_float() for c in packed_source("sums", -(2**31), 2**31 - 1, SUMS)]
    noise = parameter("variance")
    gain, own_damping, pooled_damping, weight, falloff = map(parameter, TUNED)
    xx, xy, yy = (stage(value) for value in sums[:3])
    pull_x = stage(xx * start[0] + xy * start[1] + sums[3] * gain)
    pull_y = stage(xy * start[0] + yy * start[1] + sums[4] * gain)
    system = [xx, xy, yy, pull_x, pull_y]
    alone = [stage(c) for c in _solve(system, start, noise * own_damping)]
    pooled = system
    for place in filter(any, offsets()):
        apart = total(square(c.at(*place) - c) for c in alone)
        share = weight / (1 + square(apart * falloff))
        pooled = [sum_ + term.at(*place) * share for sum_, term in zip(pooled, system, strict=True)]
    x, y = _solve(pooled, alone, noise * pooled_damping)
    # Motion that the noise alone could explain is none: standing still needs no interpolation.
    evidence = pooled[0] * x * x + 2 * pooled[1] * x * y + pooled[2] * y * y
    # A hard threshold would follow slow motion in jerks, at times that depend on where a run began.
    by_chance = noise * _LEAST_EVIDENCE / maximum(evidence, 1e-3)
    # Without noise nothing is averaged, so no blur builds up.
    least = square((1 - 1 / noise) * (_LEAST_STEP / scale))
    proven = maximum(1 - by_chance - least / maximum(x * x + y * y, 1e-9), 0)
    share = where(x * x + y * y > 1, 1.0, proven) * (scale << FRACTION_BITS)
    vector = [(c * share).rounded(-32000, 32000) for c in (x, y)]
    return Kernel(vector * 2, policy=Policy(fused=False))  # twice, to fill a grid's word
