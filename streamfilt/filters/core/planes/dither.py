"""Ordered dither, which keeps a smooth gradient from banding once its grain is gone.

Each sample of a cell rounds at a different point, as in a Bayer matrix. That costs no time, is the
same in every frame, which suits an encoder, and does not change a sample that the filter has left.
"""

from streamfilt.simd.lang.lanes import Lanes, parameter
from streamfilt.simd.runtime.job import Job

_BAYER = (-3 / 8, 1 / 8, 3 / 8, -1 / 8)
_DEPTH = 0.6
"""The share of the full pattern that is used. More costs quality, and the noise that is left does
the rest."""
_SIGMAS = (0.6, 2.2)
"""The noise, in steps of the output, at which dither begins and at which it is at full depth."""


def dither_for(sigma: float) -> float:
    """The parameter `dither`. `sigma` is the noise that was there, in steps of the output."""
    return _DEPTH * min(max((sigma - _SIGMAS[0]) / (_SIGMAS[1] - _SIGMAS[0]), 0), 1)


def set_dither(job: Job, sigma: float) -> None:
    """A job whose output has 14 bits or more rounds nothing, and has no such parameter."""
    if "dither" in job.parameters:
        job.set(dither=dither_for(sigma))


def roundings(dropped_bits: int) -> list[Lanes]:
    """What to add to each sample of a cell before `dropped_bits` are shifted away."""
    step = 1 << dropped_bits
    points = (step * (0.5 + offset * parameter("dither")) for offset in _BAYER)
    return [(point - 0.499).rounded(0, step - 1) for point in points]
