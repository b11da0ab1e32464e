"""Rounding that keeps a smooth gradient from falling into bands, as the grain did before it went.

Each sample of a cell rounds at another point, after Bayer. That costs no time, repeats in every
frame, which an encoder likes, and leaves alone a sample that the filter has not moved.
"""

from streamfilt.simd.lang.lanes import Lanes, parameter
from streamfilt.simd.runtime.job import Job

_BAYER = (-3 / 8, 1 / 8, 3 / 8, -1 / 8)
_DEPTH = 0.6
"""Of the whole pattern. The noise that is left does the rest, and each part costs quality."""
_SIGMAS = (0.6, 2.2)
"""The noise, in steps of the output, at which dither begins and at which it is whole."""


def dither_for(sigma: float) -> float:
    """The parameter `dither`. `sigma` is the noise that was there, in steps of the output."""
    return _DEPTH * min(max((sigma - _SIGMAS[0]) / (_SIGMAS[1] - _SIGMAS[0]), 0), 1)


def set_dither(job: Job, sigma: float) -> None:
    """A job whose output holds all of Q14 has none."""
    if "dither" in job.parameters:
        job.set(dither=dither_for(sigma))


def roundings(dropped_bits: int) -> list[Lanes]:
    """What to add to each sample of a cell before so many bits are shifted away."""
    step = 1 << dropped_bits
    points = (step * (0.5 + own * parameter("dither")) for own in _BAYER)
    return [(point - 0.499).rounded(0, step - 1) for point in points]
