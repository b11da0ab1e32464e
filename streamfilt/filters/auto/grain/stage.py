"""Measuring and removing grain in all the planes of a picture."""

from collections.abc import Sequence

from streamfilt.filters.auto.effort import Effort
from streamfilt.filters.auto.grain.controller import Controller
from streamfilt.filters.auto.grain.design import BLOCK_CELLS
from streamfilt.filters.auto.grain.meter import Meter
from streamfilt.filters.auto.grain.plane import PlaneDenoiser
from streamfilt.filters.auto.grain.weights import shipped
from streamfilt.filters.auto.planes import q14
from streamfilt.filters.auto.planes.history import FULL_VARIANCE, History, outlasts_cache
from streamfilt.filters.auto.tuning import GRAIN
from streamfilt.frame import FrameFormat, Plane
from streamfilt.simd.runtime.job import Job, Port
from streamfilt.simd.runtime.strips import in_strips

Phases = list[list[Job]]
# The rows of a strip: whole regions, and few enough to stay in the second-level cache.
_STRIP_SAMPLES = 64


class GrainStage:
    """A frame takes `prepare`, then the phases `measuring` and `denoising`."""

    def __init__(
        self,
        current: Sequence[Plane | Port],
        results: Sequence[Plane | Port],
        history: Sequence[History],
        bits: int,
        picture: FrameFormat,
        effort: Effort,
        shrinks: bool,
    ) -> None:
        self._history = history
        self.planes = [
            PlaneDenoiser(*plane, bits, effort, outlasts_cache(picture), shrinks)
            for plane in zip(current, results, history, strict=True)
        ]
        self.controller = Controller(self.planes, shipped(effort), picture.chroma_shift)
        self.meters = [Meter(plane.features.grids) for plane in self.planes]
        self._age, self._block_side = 0, 2 * BLOCK_CELLS[effort]
        self._measuring: dict[tuple[int, ...], Phases] = {}
        self.measuring([])  # now, so that nothing is compiled while frames flow

    def prepare(self, age: int, strengths: tuple[float, float], blends: bool) -> None:
        """`age` counts frames from the last cut. `strengths` are of luma and of chroma."""
        self._age, self._strength = age, max(*strengths, 1)
        self.controller.prepare(age == 0, strengths, blends)
        for plane in self._history if age == 0 else ():
            plane.warped_variance[:] = FULL_VARIANCE

    def measuring(self, repairs: Sequence[Job]) -> Phases:
        """`repairs` make the current planes, one each, if anything does and there is a past."""
        key = (min(self._age, 1), self._age % 2, *map(id, repairs))
        if key not in self._measuring:
            self._measuring[key] = self._phases(repairs)
        return self._measuring[key]

    def _phases(self, repairs: Sequence[Job]) -> Phases:
        parity, samples = self._age % 2, _STRIP_SAMPLES
        jobs, blocks = self.controller.jobs[parity], samples // self._block_side

        def layers(role: str, names: str, rows: int) -> list[tuple[Job, int]]:
            return [(job, rows) for name in names.split() for job in jobs[f"{role}.{name}"]]

        def of_each(name: str) -> list[Job]:
            return [job for role in roles for job in jobs[f"{role}.{name}"]]

        roles = {"luma": [0], "chroma": [1, 2]} if self.planes[1:] else {"luma": [0]}
        reading, mixing, deciding = [], [], []
        for role, planes in roles.items():
            first: list[tuple[Job, int]] = []
            for index in planes:
                first += [(repairs[index], samples)] if repairs else []
                first += [(self.planes[index].starting[parity], samples // 2)] * (self._age == 0)
                first += [(self.planes[index].measuring[parity], blocks)]
            first += layers(role, "embed", blocks) + layers(role, "down heads", blocks // 2)
            reading.append(in_strips(first))
            mixing.append(in_strips(layers(role, "mix context", 1)))
            deciding.append(in_strips(layers(role, "head controls memory", 1)))
        # Each of these has one row, so one strip runs them all in their order.
        names = "gather summary summary_memory mix.bias head.bias"
        summing_up = in_strips([pair for role in roles for pair in layers(role, names, 1)])
        return [
            of_each("embed.bias"),
            reading,
            of_each("pooled") + [meter.job for meter in self.meters],
            [summing_up],
            mixing,
            deciding,
        ]

    def denoising(self) -> list[Job]:
        jobs = [plane.denoising[self._age % 2] for plane in self.planes]
        for job, meter in zip(jobs, self.meters, strict=True):
            steps = GRAIN.largest_change + GRAIN.largest_change_sigmas * meter.sigma
            job.set(largest_change=steps * self._strength * q14.LEVEL)
        return jobs
