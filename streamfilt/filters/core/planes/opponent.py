"""RGB as brightness and two colour differences (YCoCg), where noise is easier to pick out."""

from collections.abc import Sequence

import numpy as np

from streamfilt.filters.core.planes import q14
from streamfilt.filters.core.planes.cells import all_as_cells, cell_outputs, cell_rows, cell_source
from streamfilt.filters.core.planes.margins import with_margin
from streamfilt.frame import FrameFormat, Plane
from streamfilt.simd.lang.lanes import source
from streamfilt.simd.lang.maths import average
from streamfilt.simd.runtime.job import Job, Port
from streamfilt.simd.runtime.kernel import Kernel


def q14_planes(picture: FrameFormat) -> list[Plane]:
    return [with_margin(shape, np.uint16) for shape in picture.shapes]


def to_opponent(rgb: Sequence[Plane | Port], bits: int, opponent: Sequence[Plane]) -> Job:
    """The job that converts RGB to YCoCg in Q14 samples."""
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
    """The job that converts back, for pictures of whole cells. Set its dither before each run."""
    luma, orange, green = (cell_source(name, q14.PEAK) for name in "yog")
    orange, green = ([value - (q14.PEAK + 1) // 2 for value in cell] for cell in (orange, green))
    pixels = [(y - g + o, y + g, y - g - o) for y, o, g in zip(luma, orange, green, strict=True)]
    cells = ([value.clip(0, q14.PEAK) for value in cell] for cell in zip(*pixels, strict=True))
    kernel = Kernel(*(half for cell in cells for half in cell_outputs(q14.dithered(cell, bits))))
    sources = all_as_cells("yog", opponent)
    return kernel.bind([half for plane in rgb for half in cell_rows(plane)], sources)


def opponent_offsets(factor: float, offsets: Sequence[float]) -> list[float]:
    """What scaling RGB, and adding shares of its range, adds to each plane of YCoCg."""
    red, green, blue = offsets
    purple, grey = (red + blue) / 2, (1 - factor) / 2
    return [(green + purple) / 2, (red - blue) / 2 + grey, (green - purple) / 2 + grey]
