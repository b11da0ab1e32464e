"""The second-order difference median filter."""

import math
from collections.abc import Sequence

from streamfilt.filters.core.ports import ports
from streamfilt.filters.core.registry import PlaneFilter, register
from streamfilt.frame import FrameFormat, Plane
from streamfilt.simd.lang.lanes import source as plane_source
from streamfilt.simd.layouts import Loop, record
from streamfilt.simd.runtime.job import connect

_SWEEP = Loop(f"{__name__}_loops", "sweep", record("sample_bytes", "plane", "across down"))


@register("sodmf", "Decision-directed", "dense salt and pepper, with nothing to set")
class Sodmf(PlaneFilter):
    """Replace a sample whose second difference is large with the median, along rows then columns.

    Each test sees the samples already repaired. On a scale of 0 to 1 the threshold along rows is
    mean / 2.25 - exp(-25 * variance) / 170, from the whole plane; down columns it is that over
    0.7. A dark picture therefore has a low threshold, and loses more detail. Being recursive, the
    filter uses at most one thread for each plane.

    Meher, "Development of Some Novel Nonlinear and Adaptive Digital Image Filters for Efficient
    Noise Suppression", eq. 3.1 to 3.9.
    """

    def __init__(self, frame_format: FrameFormat) -> None:
        from streamfilt.simd.runtime.kernel import Kernel
        from streamfilt.simd.runtime.pool import Schedule
        from streamfilt.simd.runtime.routine import Routine

        self._peak, size = frame_format.peak, frame_format.dtype.itemsize
        self._source, self._target = ports(frame_format), ports(frame_format)
        sample, sweep = plane_source("plane", 0, self._peak), Routine(_SWEEP)
        copy = Kernel(sample, totals=[sample, sample * sample])
        planes = zip(self._source, self._target, strict=True)
        self._copies = [copy.bind([new], {"plane": old}) for old, new in planes]
        self._copying = Schedule(self._copies)
        self._sweeps = [
            sweep.bind(plane=port, sample_bytes=size, divisible=False, cost_per_pixel=20)
            for port in self._target
        ]
        self._sweeping = Schedule(self._sweeps)

    def apply(self, source: Sequence[Plane], target: Sequence[Plane], threads: int) -> None:
        connect(self._source, source)
        connect(self._target, target)
        self._copying.run(threads)
        for job, copy, plane in zip(self._sweeps, self._copies, source, strict=True):
            plain, squares = copy.take_totals()
            mean, power = plain / plane.size / self._peak, squares / plane.size / self._peak**2
            limit = (mean / 2.25 - math.exp(-25 * (power - mean**2)) / 170) * self._peak
            job.set(across=math.floor(limit), down=math.floor(limit / 0.7))
        self._sweeping.run(threads)
