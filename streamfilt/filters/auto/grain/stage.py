"""Measuring and removing grain in all the planes of a picture."""

from collections.abc import Mapping, Sequence

from streamfilt.filters.auto.grain.controller import Controller
from streamfilt.filters.auto.grain.design import ENERGY_FLOOR
from streamfilt.filters.auto.grain.events import event_settings, grain_settings, usual_noise
from streamfilt.filters.auto.grain.plane import PlaneJobs
from streamfilt.filters.auto.levels import PLAIN, Exposure
from streamfilt.filters.auto.tuning import GRAIN
from streamfilt.filters.core.planes import q14
from streamfilt.filters.core.planes.dither import set_dither
from streamfilt.frame import Plane
from streamfilt.simd.runtime.job import Job
from streamfilt.simd.runtime.strips import in_strips

Phases = list[list[Job]]
# A strip's rows are whole regions, and few enough to stay in the second-level cache.
_STRIP_SAMPLES = 64
_NOISE_FRAMES = 7
"""The usual noise is read in this many first frames of a scene, and then at this interval."""


class GrainStage:
    """For each frame, call `prepare`, then run the phases `measuring` and `denoising`."""

    def __init__(
        self,
        planes: Sequence[PlaneJobs],
        weights: Mapping[str, Plane],
        chroma_shift: tuple[int, int],
        meters: Sequence[Job] = (),
        level: float = 1,
    ) -> None:
        """`meters` run as soon as the features exist. `level` is `FrameFormat.level`."""
        self.planes, self._meters = planes, list(meters)
        self.controller = Controller(planes, weights, chroma_shift)
        self._age = 0
        self._exposure, self._level = PLAIN, level
        self.usual_noise = 0.0
        """Read from a recent frame's features. The backward pass takes it from the forward pass."""
        self.kept_share = 0.0
        """The share of the grain in luma that the user wants to keep."""
        self._measuring: dict[tuple[object, ...], Phases] = {}
        self.measuring([])  # now, so that nothing is compiled while frames flow

    def prepare(
        self, age: int, strengths: tuple[float, float], blends: bool, exposure: Exposure = PLAIN
    ) -> None:
        """`age` counts frames from the last cut. `strengths` are of luma and of chroma."""
        if exposure.gain != self._exposure.gain:
            for job in (job for plane in self.planes for job in plane.measuring):
                job.set(floor=ENERGY_FLOOR * q14.LEVEL / exposure.gain)
        self._age, self._strength, self._exposure = age, max(*strengths, 1), exposure
        luma, is_due = self.planes[0], 0 < age < _NOISE_FRAMES or age % _NOISE_FRAMES == 1
        if is_due and luma.effort != "best":
            self.usual_noise = usual_noise(luma.features.grids)
        self.controller.prepare(age == 0, strengths, blends, exposure.gain)

    def measuring(self, repairs: Sequence[Job]) -> Phases:
        """`repairs` are the jobs that write the current planes, one for each. There are none if
        nothing is repaired, or in a scene's first frame."""
        key = (min(self._age, 1), self._age % 2, *repairs)
        if key not in self._measuring:
            self._measuring[key] = self._phases(repairs)
        return self._measuring[key]

    def _phases(self, repairs: Sequence[Job]) -> Phases:
        parity, samples = self._age % 2, _STRIP_SAMPLES
        jobs = self.controller.jobs[parity]

        def layers(role: str, names: str, rows: int) -> list[tuple[Job, int]]:
            return [(job, rows) for name in names.split() for job in jobs[f"{role}.{name}"]]

        def of_each(name: str) -> list[Job]:
            return [job for role in roles for job in jobs[f"{role}.{name}"]]

        roles = {"luma": [0], "chroma": [1, 2]} if self.planes[1:] else {"luma": [0]}
        reading, mixing, deciding = [], [], []
        for role, planes in roles.items():
            first: list[tuple[Job, int]] = []
            blocks = samples // self.planes[planes[0]].block_side
            for index in planes:
                first += [(repairs[index], samples)] if repairs else []
                first += [(self.planes[index].starting[parity], samples // 2)] * (self._age == 0)
                first += [(self.planes[index].measuring[parity], blocks)]
            # Warping in these strips too, with the repair and the measuring, saves at most 5%.
            first += layers(role, "embed", blocks) + layers(role, "down heads", blocks // 2)
            reading.append(in_strips(first))
            # Refreshing half of the context in each frame saves only 3%, and a file that is
            # filtered in pieces then shows seams.
            mixing.append(in_strips(layers(role, "mix context", 1)))
            deciding.append(in_strips(layers(role, "head controls memory", 1)))
        # Each of these has one row, so one strip runs them all in their order.
        names = "gather summary summary_memory mix.bias head.bias"
        summing_up = in_strips([pair for role in roles for pair in layers(role, names, 1)])
        return [
            of_each("embed.bias"),
            reading,
            of_each("pooled") + self._meters,
            [summing_up],
            mixing,
            deciding,
        ]

    def denoising(self, sigmas: Sequence[float]) -> list[Job]:
        """`sigmas` is each plane's noise, in 8-bit steps."""
        return self.limited([plane.denoising[self._age % 2] for plane in self.planes], sigmas)

    def limited(self, jobs: list[Job], sigmas: Sequence[float]) -> list[Job]:
        """Set the jobs' parameters that depend on the noise, such as the limit on any change."""
        gain, step, is_too_fine = self._exposure
        for job, sigma in zip(jobs, sigmas, strict=True):
            steps = GRAIN.largest_change * min(1 / gain, step) + GRAIN.largest_change_sigmas * sigma
            job.set(largest_change=0 if is_too_fine else steps * self._strength * q14.LEVEL)
            if "event_floor" in job.parameters:
                effort = self.planes[0].effort
                job.set(**event_settings(self.usual_noise, sigma, gain, self._strength, effort))
                job.set(**grain_settings(self.kept_share, sigma, gain))
            set_dither(job, sigma * self._level)
        return jobs
