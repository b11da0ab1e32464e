"""Erasing a line from every plane of a picture."""

import math
from collections.abc import Sequence
from functools import cache

import numpy as np

from streamfilt.filters.core.ports import ports
from streamfilt.filters.repair.scratches.lines import BANDS, Line
from streamfilt.filters.repair.tuning import SCRATCHES
from streamfilt.frame import FrameFormat, Plane
from streamfilt.simd.layouts import Loop, record
from streamfilt.simd.runtime.job import Job
from streamfilt.simd.runtime.pool import Schedules
from streamfilt.simd.runtime.routine import Routine

PROFILE_SERIES = 8
"""The floats of scratch memory that erasing a line needs for each row."""
_ERASE = Loop(
    f"{__package__}.erasing_loops",
    "erase",
    record(
        "sample_bytes step peak",
        "plane shapes",
        "bow slant middle top bottom share grain doubt finest",
    ),
)
_PHASES, _NARROWEST = 32, 0.45
_WIDTHS_AN_OCTAVE = 8


@cache
def _shapes(width: int) -> Plane:
    """The table for `erasing_loops.erase`: a Gaussian and its derivatives by place and width."""
    deviation = _NARROWEST * 2 ** (width / _WIDTHS_AN_OCTAVE)
    reach = math.ceil(2.4 * deviation + 0.3)
    taps, fractions = np.arange(-reach, reach + 1), (np.arange(_PHASES) + 0.5) / _PHASES - 0.5
    apart = (taps - fractions[:, None]) / deviation
    bell = np.exp(-(apart**2) / 2)
    units = np.linalg.qr(bell[..., None] * apart[..., None] ** np.arange(3))[0]
    shapes = units * (units[..., 0] * bell).sum(1)[:, None, None]
    across = np.broadcast_to(0.5 + taps / (2 * reach + 3), bell.shape)
    # Rounded, so that no CPU's last bit shows in the picture.
    return np.asarray(np.dstack([shapes, across]).round(4), np.float32, order="C")


class Eraser:
    def __init__(self, picture: FrameFormat, run: Schedules) -> None:
        self._picture, self._run, self._planes = picture, run, ports(picture)
        self._routine, self._jobs = Routine(_ERASE), dict[tuple[int, int], Job]()

    def erase(self, planes: Sequence[Plane], line: Line, share: float) -> None:
        for index, plane in enumerate(planes):
            halved, band = 2.0 ** -(self._picture.chroma_shift[0] * (index > 0)), len(plane) / BANDS
            width = math.log2(max(line.deviation * halved / _NARROWEST, 1))
            job = self._job(index, round(width * _WIDTHS_AN_OCTAVE))
            bow, slant, middle = (term * halved for term in line.curve)
            job.set(bow=bow, slant=slant, middle=middle + (halved - 1) / 2, share=share)
            job.set(top=line.seen.start * band, bottom=line.seen.stop * band)
            self._planes[index].connect(plane)
            self._run([job])

    def _job(self, index: int, width: int) -> Job:
        if (index, width) not in self._jobs:
            plane = self._planes[index]
            job = self._jobs[index, width] = self._routine.bind(
                plane=plane,
                shapes=_shapes(width),
                sample_bytes=plane.itemsize,
                step=1 << self._picture.bits - 8,
                peak=self._picture.peak,
                scratch_bytes=8 * PROFILE_SERIES * plane.shape[0],
                divisible=False,
                cost_per_pixel=0,
            )
            job.set(grain=SCRATCHES.grain, doubt=SCRATCHES.doubt, finest=SCRATCHES.finest)
        return self._jobs[index, width]
