"""Counting and repairing impulses in all the planes of a picture."""

from collections.abc import Sequence
from operator import attrgetter

from streamfilt.filters.auto.impulses.detection import ImpulseMeter, Impulses
from streamfilt.filters.auto.impulses.repair import Despeckler
from streamfilt.filters.auto.tuning import IMPULSES
from streamfilt.filters.core.effort import Effort
from streamfilt.filters.core.planes.history import outlasts_cache
from streamfilt.filters.motion.compensation import MotionField
from streamfilt.frame import FrameFormat, Plane
from streamfilt.simd.runtime.job import Job, Port


class ImpulseStage:
    def __init__(
        self,
        picture: FrameFormat,
        source: Sequence[Port],
        past: Sequence[Plane],
        fields: Sequence[MotionField],
        effort: Effort,
    ) -> None:
        """`past` is the warped previous estimate, in the picture's own colours."""
        self.meters = [
            ImpulseMeter(current, picture.bits, old, picture.limits(index))
            for index, (current, old) in enumerate(zip(source, past, strict=True))
        ]
        self._planes = [
            Despeckler(*plane, picture.bits, effort, outlasts_cache(picture))
            for plane in zip(source, past, fields, strict=True)
        ]
        self._has_chroma = picture.colour == "yuv"
        self.repaired = [plane.repaired for plane in self._planes]
        self.extensions = [job for plane in self._planes for job in plane.extensions]
        self.warps = [job for plane in self._planes for job in plane.warps]
        """These move the previous input along, which is needed only while the stage is active."""
        self.reset()

    def reset(self) -> None:
        self.active, self.worst = False, Impulses()
        for meter in self.meters:
            meter.reset()

    def update(self, plane: int) -> None:
        self.meters[plane].update()
        self.worst = max((meter.impulses for meter in self.meters), key=attrgetter("share"))

    def decide(self, has_past: bool) -> list[list[Job]]:
        """Switch repair on or off. Returns the phases that fill in evidence that is missing."""
        has_previous_input = self.active and has_past
        # A lower threshold for staying on keeps the stage from switching to and fro.
        self.active = self.worst.share * (1 + self.active) > IMPULSES.least_share
        if has_previous_input or not self.active:
            return []
        estimates = [] if has_past else [plane.without_past for plane in self._planes]
        return [estimates, [job for plane in self._planes for job in plane.without_previous_input]]

    def repairs(self, sigmas: Sequence[float] | None, strength: float, frame: int) -> list[Job]:
        """`sigmas` is each plane's grain, if it is known."""
        if not self.active:
            return []
        sigmas = sigmas or [meter.sigma * IMPULSES.first_frame_sigmas for meter in self.meters]
        # Subsampling hides a sparkle's colour from the detector, though not from the eye.
        least = self.worst.share / 3
        jobs = []
        for index, plane in enumerate(self._planes):
            found = self.meters[index].impulses
            found = Impulses(least, found.extremes) if found.share < least else found
            is_chroma = index > 0 and self._has_chroma
            jobs.append(plane.job(found, sigmas[index], strength, is_chroma, frame))
        return jobs
