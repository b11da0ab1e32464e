"""RGB as brightness and two colour differences (YCoCg), where noise is easier to pick out."""

from collections.abc import Sequence

import numpy as np

from streamfilt.filters.planes import q14
from streamfilt.filters.planes.margins import with_margin
from streamfilt.frame import FrameFormat, Plane
from streamfilt.simd.lang.lanes import source
from streamfilt.simd.lang.maths import average
from streamfilt.simd.runtime.job import Job, Port
from streamfilt.simd.runtime.kernel import Kernel


def q14_planes(picture: FrameFormat) -> list[Plane]:
    return [with_margin(shape, np.uint16) for shape in picture.shapes]


def to_opponent(rgb: Sequence[Plane | Port], bits: int, opponent: Sequence[Plane]) -> Job:
    """The result is in Q14 samples."""
    red, green, blue = (q14.to_q14(source(name, 0, (1 << bits) - 1), bits) for name in "rgb")
    purple = average(red, blue)
    planes = [
        average(green, purple),
        average(red, q14.PEAK - blue),
        average(green, q14.PEAK - purple),
    ]
    kernel = Kernel(*(plane.within(0, q14.PEAK) for plane in planes))
    return kernel.bind(opponent, dict(zip("rgb", rgb, strict=True)))


def to_rgb(opponent: Sequence[Plane], bits: int, rgb: Sequence[Plane | Port]) -> Job:
    luma, orange, green = (q14.q14_source(name) for name in "yog")
    orange, green = (plane - (q14.PEAK + 1) // 2 for plane in (orange, green))
    planes = [luma - green + orange, luma + green, luma - green - orange]
    kernel = Kernel(*(q14.to_samples(plane.clip(0, q14.PEAK), bits) for plane in planes))
    return kernel.bind(rgb, dict(zip("yog", opponent, strict=True)))
