"""Measuring and removing grain in all the planes of a picture, and dust in its luma."""

from collections.abc import Sequence

import numpy as np

from streamfilt.filters.auto.effort import Effort
from streamfilt.filters.auto.grain.degrain import Degrainer
from streamfilt.filters.auto.grain.meter import GrainMeter
from streamfilt.filters.auto.impulses.dust import Duster
from streamfilt.filters.auto.planes import q14
from streamfilt.filters.auto.planes.brightness import subsampled
from streamfilt.filters.auto.planes.opponent import to_opponent, to_rgb
from streamfilt.filters.stencil import ports
from streamfilt.frame import FrameFormat, Plane, new_plane
from streamfilt.simd.job import Job, Port, connect


class GrainStage:
    """RGB is filtered as YCoCg: `enter` and `leave` convert it, and are empty for other colours."""

    def __init__(
        self,
        picture: FrameFormat,
        target: Sequence[Port],
        brightness: Plane,
        shrinks: bool,
        effort: Effort,
    ) -> None:
        self._input = ports(picture)
        self._opponent: list[Plane] = []
        self.enter: list[Job] = []
        self.leave: list[Job] = []
        inputs: Sequence[Plane | Port] = self._input
        results: Sequence[Plane | Port] = target
        bits = picture.bits
        if picture.colour == "rgb":
            inputs = self._opponent = _q14_planes(picture)
            results = denoised = _q14_planes(picture)
            self.enter = [to_opponent(self._input, bits, self._opponent)]
            self.leave = [to_rgb(denoised, bits, target)]
            bits = q14.BITS
        guides = [brightness] * picture.channels
        self.subsampling: list[Job] = []
        if picture.chroma_shift != (0, 0):
            guide, job = subsampled(brightness, picture.chroma_shift)
            guides[1:], self.subsampling = [guide, guide], [job]
        self._dusted = Port(picture.shapes[0], f"u{inputs[0].itemsize}")
        self.planes = [
            Degrainer(*plane, bits, shrinks, effort)
            for plane in zip([self._dusted, *inputs[1:]], results, guides, strict=True)
        ]
        black, white = (limit >> (picture.bits - 8) for limit in picture.limits(0))
        self.meters = [
            GrainMeter(current, bits, plane.warped, plane.warped_error_std, guide, (black, white))
            for current, plane, guide in zip(inputs, self.planes, guides, strict=True)
        ]
        self.duster = Duster(inputs[0], self.planes[0].warped, bits)
        self.past = [plane.warped for plane in self.planes]
        """The warped previous estimate in the picture's own colours, once `past_to_rgb` has run."""
        self.past_to_rgb: list[Job] = []
        if self._opponent:
            warped, self.past = self.past, _q14_planes(picture)
            self.past_to_rgb = [to_rgb(warped, q14.BITS, self.past)]

    def reset(self) -> None:
        self.duster.reset()
        for meter in self.meters:
            meter.reset()

    def connect(self, planes: Sequence[Plane]) -> None:
        connect(self._input, planes)
        self._luma = (self._opponent or planes)[0]

    def dusting(self, strength: float, frame: int) -> list[Job]:
        """To be run before `denoising`."""
        if not self.duster.active:
            self._dusted.connect(self._luma)
            return []
        self._dusted.connect(self.duster.repaired)
        return [self.duster.job(self.meters[0].grain.sigma, strength, frame)]

    def denoising(self, strength: float, blends: bool) -> list[Job]:
        pairs = zip(self.planes, self.meters, strict=True)
        return [plane.job(meter.grain, strength, blends) for plane, meter in pairs]


def _q14_planes(picture: FrameFormat) -> list[Plane]:
    return [new_plane(shape, np.uint16) for shape in picture.shapes]
