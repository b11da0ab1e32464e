"""The second-order difference median filter."""

import math
from collections.abc import Sequence

import numpy as np

from streamfilt.filters.registry import Filter, register
from streamfilt.filters.stencil import ports
from streamfilt.frame import FrameFormat, Plane
from streamfilt.simd.runtime.job import connect


@register("sodmf", "Decision-directed", "dense salt and pepper, with nothing to set")
class Sodmf(Filter):
    """Replace a sample whose second difference is large with the median, along rows then columns.

    Each test sees the samples already repaired. On a scale of 0 to 1 the threshold along rows is
    mean / 2.25 - exp(-25 * variance) / 170, from the whole plane; down columns it is that over
    0.7. A dark picture therefore has a low threshold, and loses more detail. Being recursive, the
    filter uses at most one thread for each plane.

    Meher, "Development of Some Novel Nonlinear and Adaptive Digital Image Filters for Efficient
    Noise Suppression", eq. 3.1 to 3.9.
    """

    def __init__(self, frame_format: FrameFormat) -> None:
        from streamfilt.simd.runtime.pool import Schedule
        from streamfilt.simd.runtime.routine import Routine

        self._peak, size = frame_format.peak, frame_format.dtype.itemsize
        self._source, self._target = ports(frame_format), ports(frame_format)
        self._sums = [np.zeros((rows, 2), np.int64) for rows, _ in frame_format.shapes]
        copy, sweep = Routine("recursive", "copy_and_sum"), Routine("recursive", "sweep")
        planes = zip(self._source, self._target, self._sums, strict=True)
        self._measuring = Schedule(
            [copy.bind(source=a, target=b, sums=sums, sample_bytes=size) for a, b, sums in planes]
        )
        self._sweeps = [
            sweep.bind(plane=port, sample_bytes=size, divisible=False, cost_per_pixel=20)
            for port in self._target
        ]
        self._sweeping = Schedule(self._sweeps)

    def apply(self, source: Sequence[Plane], target: Sequence[Plane], threads: int) -> None:
        connect(self._source, source)
        connect(self._target, target)
        self._measuring.run(threads)
        for job, sums, plane in zip(self._sweeps, self._sums, source, strict=True):
            mean, power = sums.sum(0) / plane.size / (self._peak, self._peak**2)
            limit = (mean / 2.25 - math.exp(-25 * (power - mean**2)) / 170) * self._peak
            job.set(across=math.floor(limit), down=math.floor(limit / 0.7))
        self._sweeping.run(threads)
