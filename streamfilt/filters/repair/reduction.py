"""Halving a large picture, so that its damage can be sought at standard definition.

Damage grows with the picture, since a tape has no more than 576 lines however it was scaled.
Halved, it has its usual size again, and there are a quarter as many samples to examine.
"""

from collections.abc import Sequence
from dataclasses import replace

from streamfilt.filters.core.planes.cells import as_cells, cell_source
from streamfilt.filters.core.ports import ports
from streamfilt.frame import FrameFormat, Plane
from streamfilt.simd.lang.maths import total
from streamfilt.simd.lang.memo import once
from streamfilt.simd.runtime.job import Job, Port, connect
from streamfilt.simd.runtime.kernel import Kernel
from streamfilt.simd.runtime.pool import Schedules

_HALVED_FROM = (600_000, 4_500_000)
"""A picture is halved once above the pixels of standard definition, and twice above 1440p."""


def halvings_of(picture: FrameFormat) -> int:
    return sum(picture.width * picture.height >= pixels for pixels in _HALVED_FROM)


def halved(picture: FrameFormat, times: int) -> FrameFormat:
    width, height = picture.width >> times, picture.height >> times
    return replace(picture, width=width, height=height, chroma_height=None)


@once
def _halving_kernel(bits: int) -> Kernel:
    return Kernel(total(cell_source("plane", (1 << bits) - 1)) + 2 >> 2)


class Reducer:
    def __init__(self, picture: FrameFormat, times: int, run: Schedules) -> None:
        self.small = halved(picture, times)
        self._source, self._run = ports(picture), run
        self._planes: Sequence[Plane] = ()
        self._phases: list[list[Job]] = []
        for number in range(1, times + 1):
            olds: Sequence[Plane | Port] = self._planes or self._source
            self._planes, kernel = halved(picture, number).allocate(), _halving_kernel(picture.bits)
            pairs = zip(olds, self._planes, strict=False)
            self._phases.append([kernel.bind([new], as_cells("plane", old)) for old, new in pairs])

    def reduced(self, source: Sequence[Plane]) -> Sequence[Plane]:
        if not self._phases:
            return source
        connect(self._source, source)
        self._run(*self._phases)
        return self._planes
