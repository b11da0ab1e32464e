"""The planes in which grain is removed: a picture's own or, for RGB, those of YCoCg."""

from collections.abc import Sequence

from streamfilt.filters.core.planes import q14
from streamfilt.filters.core.planes.dither import set_dither
from streamfilt.filters.core.planes.opponent import (
    opponent_offsets,
    q14_planes,
    to_opponent,
    to_rgb,
)
from streamfilt.filters.core.ports import ports
from streamfilt.frame import FrameFormat, Plane
from streamfilt.simd.runtime.job import Job, Port, connect


class WorkingPlanes:
    """The jobs in `entering` convert the connected picture into the `inputs`, and those in
    `leaving` convert the `results` into the target. There are no such jobs unless it is RGB."""

    def __init__(self, picture: FrameFormat, result: FrameFormat) -> None:
        self._source, self.target, self._level = ports(picture), ports(result), picture.level
        self.inputs: Sequence[Plane | Port] = self._source
        self.results: Sequence[Plane | Port] = self.target
        self.bits, self.result_bits, self._opponent = picture.bits, result.bits, list[Plane]()
        self.entering: list[Job] = []
        self._leaving: list[Job] = []
        if picture.colour == "rgb":
            self.inputs = self._opponent = q14_planes(picture)
            self.results = denoised = q14_planes(picture)
            self.entering = [to_opponent(self._source, picture.bits, self._opponent)]
            self._leaving = [to_rgb(denoised, result.bits, self.target)]
            self.bits = self.result_bits = q14.BITS

    def connect(self, planes: Sequence[Plane]) -> None:
        connect(self._source, planes)
        self.luma = (self._opponent or planes)[0]

    def leaving(self, sigma: float) -> list[Job]:
        for job in self._leaving:
            set_dither(job, sigma * self._level)
        return self._leaving

    def offsets(self, factor: float, offsets: Sequence[float]) -> Sequence[float]:
        """Convert the offsets of `Adaptive.rescale` to those of the working planes."""
        return opponent_offsets(factor, offsets) if self._opponent else offsets
