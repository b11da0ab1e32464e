"""Full-range 4:2:0 as limited-range I420. FFmpeg's scaler takes several times as long."""

import math

import numpy as np

from streamfilt.frame import Frame, FrameFormat, Plane
from streamfilt.simd.lang.lanes import source
from streamfilt.simd.lang.maths import mul_q15
from streamfilt.simd.lang.memo import once
from streamfilt.simd.runtime.job import Port, connect
from streamfilt.simd.runtime.kernel import Kernel
from streamfilt.simd.runtime.pool import Schedule


@once
def _kernel(old_zero: int, new_zero: int, span: int) -> Kernel:
    scaled = mul_q15(source("full", 0, 255) - old_zero, round(span / 255 * (1 << 15)))
    return Kernel((scaled + new_zero).within(0, 255))


class RangeConverter:
    def __init__(self, format: FrameFormat) -> None:
        self.format, sizes = format, list(map(math.prod, format.shapes))
        self._whole = np.empty(sum(sizes), np.uint8)
        self._ports = [Port(shape, np.uint8) for shape in format.shapes]
        kernels = [_kernel(0, 16, 219), *[_kernel(128, 128, 224)] * 2]
        parts = zip(kernels, np.split(self._whole, np.cumsum(sizes[:2])), self._ports, strict=True)
        self._converting = Schedule(
            [own.bind([new.reshape(old.shape)], {"full": old}) for own, new, old in parts]
        )

    def __call__(self, frame: Frame) -> Plane:
        """The planes one after another, until the next call."""
        connect(self._ports, frame.planes)
        self._converting.run()
        return self._whole
