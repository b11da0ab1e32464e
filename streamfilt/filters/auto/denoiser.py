"""What `auto` does with each frame, in which order, and what it skips.

    normalise ──▶ motion ──▶ despeckle ──▶ grain ──▶ record the findings

A frame's work is one call of the compiled jobs, so its thresholds come from the last frame's
readings. A scene's first frame has none, and is measured before each stage.
"""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from streamfilt.filters.auto.adaptive import Adaptive
from streamfilt.filters.auto.colours import WorkingPlanes
from streamfilt.filters.auto.cuts import CutDetector
from streamfilt.filters.auto.findings import Findings, Removal
from streamfilt.filters.auto.front_end import FrontEnd
from streamfilt.filters.auto.grain.meter import Meter
from streamfilt.filters.auto.grain.plane import PlaneDenoiser
from streamfilt.filters.auto.grain.stage import GrainStage
from streamfilt.filters.auto.grain.weights import shipped
from streamfilt.filters.auto.impulses.detection import Impulses
from streamfilt.filters.auto.impulses.specks import SpeckCounter
from streamfilt.filters.auto.levels import Exposure, GainControl, Scaling
from streamfilt.filters.core.effort import Effort, PlaneEffort
from streamfilt.filters.core.planes import q14
from streamfilt.filters.core.planes.history import FULL_VARIANCE, History, outlasts_cache, rescale
from streamfilt.filters.motion.cadence import ExactRepeats
from streamfilt.filters.motion.search import Motion
from streamfilt.frame import FrameFormat, Plane
from streamfilt.interface import Watcher
from streamfilt.simd.codegen.loop_code import compile_aside
from streamfilt.simd.runtime.job import Job, connect
from streamfilt.simd.runtime.pool import Schedules

STAGES = ("despeckle", "temporal", "spatial")
LATER_LOOPS = (
    *("tasks.work", "network.layer", "network.pool", "tasks.strips"),
    *("planes.extend", "search.search", "warp.warp", "planes.gather"),
)
"""The loops that compile in the background, in the order of their use after the frame loop."""
_LIGHT_PIXELS = 200_000
"""In a smaller picture, the large blocks of the effort `light` lose about twice as much."""


def _suits_light_chroma(picture: FrameFormat) -> bool:
    return picture.chroma_shift == (1, 1) and picture.width * picture.height >= _LIGHT_PIXELS


@dataclass(frozen=True)
class State:
    """What the forward pass leaves of one frame for the backward pass."""

    planes: Sequence[Sequence[Plane]]
    """For each plane: the estimate, its variance, and the cell means of the repaired input."""
    luma: Plane
    """The input's luma, with its impulses repaired."""
    age: int
    """Counts frames from the last cut. A repeated frame does not count."""
    sigmas: Sequence[float]
    repaired: Impulses | None
    """What was found, if impulses were repaired."""
    exposure: Exposure
    usual_noise: float
    scale: float
    offsets: tuple[float, ...]
    """The factor and the offsets that all calls of `rescale` so far add up to."""


@dataclass(frozen=True)
class _Settings:
    stages: Collection[str]
    counts_specks: bool
    strength: float
    chroma: float
    grain: float = 0


@dataclass
class _FramePlan:
    """The readings and the jobs for the latest frame. A repeated frame uses them again."""

    age: int = -1
    """The frame's number, counted from the last cut."""
    sigmas: list[float] | None = None
    """Each plane's noise in the previous frame."""
    counts_specks: bool = False
    measuring: Sequence[Sequence[Job]] = ()
    denoising: Sequence[Job] = ()


class Denoiser(Adaptive):
    """Takes pictures of whole cells. `stages` picks from `STAGES`.

    RGB is despeckled as it is, and then filtered as YCoCg. The effort `best` makes it the forward
    pass, which is `normal` with the variance of the colour tracked for the backward pass.
    """

    def __init__(
        self,
        picture: FrameFormat,
        stages: Collection[str],
        strength: float,
        effort: Effort,
        chroma: float = 1,
        counts_specks: bool = True,
        is_unrounded: bool = False,
    ) -> None:
        compile_aside(*LATER_LOOPS)
        self.settings = _Settings(set(stages), counts_specks, strength, chroma)
        self._working = working = WorkingPlanes(picture, q14.unrounded(picture, is_unrounded))
        first, *others = picture.shapes
        history = [History(first, keeps_brightness=effort != "fast"), *map(History, others)]
        self._specks = SpeckCounter(working.inputs[0], history[0].warped, working.bits)
        streams, shrinks = outlasts_cache(picture), "spatial" in stages
        is_light = effort == "normal" and shrinks and _suits_light_chroma(picture)
        effort = "normal" if effort == "best" else effort
        efforts: list[PlaneEffort] = [effort, *["light" if is_light else effort] * 2]
        self._planes = [
            PlaneDenoiser(
                *planes,
                working.bits,
                efforts[k],
                streams,
                shrinks,
                "temporal" in stages and not k,
                working.result_bits,
            )
            for k, planes in enumerate(zip(working.inputs, working.results, history, strict=True))
        ]
        self._meters = [Meter(plane.features.grids, k > 0) for k, plane in enumerate(self._planes)]
        metering = [meter.job for meter in self._meters]
        self.grain = GrainStage(
            self._planes, shipped(efforts[-1]), picture.chroma_shift, metering, picture.level
        )
        self._levels, self._scaling = GainControl(picture), Scaling(1, (0,) * picture.channels)
        self._run, self._history = Schedules(), history
        self.front_end = FrontEnd(picture, history, effort, self._run, is_light)
        self.search: Motion = self.front_end.motion
        self._cuts, self._picture = CutDetector(self.features), picture
        self.findings, self._removal = Findings(picture), Removal(picture)
        self._watcher: Watcher | None = None
        self._repeats, self._keeps_notes = ExactRepeats(), True
        self.reset()

    def reset(self) -> None:
        self._plan = _FramePlan()
        self.front_end.reset()
        self._specks.reset()

    def tune(self, values: Mapping[str, float]) -> None:
        before = self.settings
        strength, chroma, grain = (
            values.get(name, getattr(before, name)) for name in ("strength", "chroma", "grain")
        )
        self.settings = replace(before, strength=strength, chroma=chroma, grain=grain)
        self.grain.kept_share = grain
        if self.settings != before:
            self._plan.measuring = ()  # so that a repeated frame is prepared again

    def notes(self) -> list[str]:
        return self.findings.lines() + self._removal.lines()

    def measures(self) -> dict[str, float]:
        return self.findings.measures(self._removal)

    def watch(self, start: Callable[[FrameFormat], Watcher]) -> None:
        self._watcher = start(self._picture)

    def skip_notes(self) -> None:
        self._keeps_notes = False

    @property
    def sigmas(self) -> list[float]:
        return [meter.sigma for meter in self._meters]

    @property
    def past(self) -> Sequence[Plane] | None:
        """The previous estimate, warped onto the latest frame, in Q14 samples."""
        return self.front_end.past if self._plan.age > 0 else None

    @property
    def state(self) -> "State":
        """The state after the latest frame. The next frame overwrites its planes."""
        planes = [
            (history.estimate, history.variance, plane.means[self._plan.age % 2])
            for history, plane in zip(self._history, self._planes, strict=True)
        ]
        repaired = self.front_end.impulses.worst if self.front_end.is_repairing else None
        return State(
            planes,
            self._working.luma,
            self._plan.age,
            self.sigmas,
            repaired,
            self._levels.exposure,
            self.grain.usual_noise,
            *self._scaling,
        )

    @property
    def features(self) -> Plane:
        return self._planes[0].features.grids

    @property
    def sees_specks(self) -> bool:
        return self._specks.are_frequent

    def rescale(self, factor: float, offsets: Sequence[float]) -> None:
        offsets = self._working.offsets(factor, offsets)
        self._scaling = self._scaling.then(factor, offsets)
        for level in self.search.pasts:
            rescale(level, factor, offsets[0])
        for history, plane, offset in zip(self._history, self._planes, offsets, strict=True):
            rescale(history.estimate, factor, offset)
            rescale(plane.means[self._plan.age % 2], factor, offset)
        for meter in self._meters:
            meter.rescale(self._levels.exposure.gain, factor)
        self._repeats = ExactRepeats()

    def apply(self, source: Sequence[Plane], target: Sequence[Plane], threads: int) -> None:
        if self.settings.strength <= 0:
            self.reset()
            for old, new in zip(source, target, strict=True):
                np.multiply(old, q14.factor_between(old, new), out=new, dtype=new.dtype)
            return
        self._run.threads = threads
        self.front_end.connect(source)
        connect(self._working.target, target)
        # A repeat that a codec has changed brings new noise, and is filtered like any frame.
        is_repeated = self._repeats.add(source[0]) and self._plan.age >= 0
        if is_repeated and self._plan.age > 0:
            # Its noise is repeated too. There is nothing to learn from it, so it is filtered just
            # as the last one was, against the same past.
            self._filter(keeps_jobs=bool(self._plan.measuring))
            return
        if is_repeated:
            self.reset()
        self._advance()
        if self._plan.age > 0:
            self._filter_later_frame(source)
        if self._plan.age == 0:  # also if a cut has just been found
            self._filter_first_frame(source)
        if not is_repeated:
            self._record_findings(source, target)

    def _record_findings(self, source: Sequence[Plane], target: Sequence[Plane]) -> None:
        plan, scale = self._plan, self._scaling.factor
        if plan.counts_specks:
            self._specks.update(self._working.luma, self.settings.strength)
        if not self._keeps_notes:
            return
        sigmas = (sigma / scale for sigma in self.sigmas)
        self.findings.add(sigmas, self.front_end.impulses.worst)
        self._removal.add(source, target, scale)
        if self._watcher:
            self._watcher(source[0], past[0] if (past := self.past) else None)

    def _advance(self) -> None:
        """Begin a new frame, for which the previous one is the past."""
        age = 0 if self.settings.stages == {"spatial"} else self._plan.age + 1
        counts = self.settings.counts_specks and age > 0 and 0 in self.front_end.measured(age)
        self._plan = _FramePlan(age, self.sigmas if age else None, counts)

    def _filter_first_frame(self, source: Sequence[Plane]) -> None:
        """The first frame of a scene has no readings to go by, so it is measured first."""
        self._levels.look(source, 0)
        for plane in self._history:
            plane.warped_variance[:] = FULL_VARIANCE
        self.front_end.start("despeckle" in self.settings.stages)
        self._normalise(0)
        self._measure_first(is_repaired=False)
        if self._normalise(self._meters[0].sigma):  # the noise is too strong for that gain
            self._measure_first(is_repaired=True)
        self._run(self.grain.denoising(self.sigmas), self._working.leaving(self._meters[0].sigma))

    def _measure_first(self, is_repaired: bool) -> None:
        self._prepare()
        self._working.connect(self.front_end.repaired)
        phases = self.grain.measuring([]) if is_repaired else self._plan.measuring
        self._run(*phases, [self._cuts.job(0, 0)])
        for meter in self._meters:
            meter.update(0)

    def _normalise(self, sigma: float) -> bool:
        """Set the contrast that the networks see, for luma's noise. True if it has changed."""
        if has_changed := self._levels.adapt(sigma):
            for meter in self._meters:
                meter.rescale(self._levels.exposure.gain)
        return has_changed

    def _filter_later_frame(self, source: Sequence[Plane]) -> None:
        """The frame is filtered again if it follows a cut, or is the first with impulses."""
        age = self._plan.age
        self._levels.look(source, age)
        self._normalise(self._meters[0].sigma)
        sigma = self._meters[0].sigma
        # Skipping the motion search and the networks in tiles that stand still does not pay.
        # Comparing the tiles uses up most of the saving: under a tenth is left at `normal`, and
        # none at `fast`.
        counting = [self._cuts.job(age, sigma), *self.front_end.counting(age)]
        self._filter(self.front_end.tracking(sigma), counting + self._speck_counting(sigma))
        if self._cuts.is_cut():
            self.findings.cuts += 1
            self.reset()
            self._advance()
            return
        if stand_ins := self.front_end.update(age, "despeckle" in self.settings.stages):
            self._filter(stand_ins, self._speck_counting(sigma))
        for meter in self._meters:
            meter.update(age)

    def _speck_counting(self, sigma: float) -> list[Job]:
        return [self._specks.job(sigma)] if self._plan.counts_specks else []

    def _prepare(self) -> None:
        """Choose the jobs that repair impulses and measure the grain, and set their parameters."""
        plan, strength = self._plan, self.settings.strength
        age, sigmas, blends = plan.age, plan.sigmas, "temporal" in self.settings.stages
        strengths = (strength, strength * self.settings.chroma)
        self.grain.prepare(age, strengths, blends, self._levels.exposure)
        repairs = self.front_end.repairs(age, sigmas, strength)
        # In a first frame, the job that fills in the missing past overwrites what the repair reads.
        # So the repair has a phase of its own, as it has before the conversion from RGB.
        if self._working.entering or age == 0:
            plan.measuring = [repairs, self._working.entering, *self.grain.measuring([])]
        else:
            plan.measuring = self.grain.measuring(repairs)
        plan.denoising = self.grain.denoising(sigmas) if sigmas else []

    def _filter(
        self,
        first: Sequence[Sequence[Job]] = (),
        counting: Sequence[Job] = (),
        keeps_jobs: bool = False,
    ) -> None:
        """Run `first`, then despeckle and remove the grain, with `counting` beside that."""
        if not keeps_jobs:
            self._prepare()
        self._working.connect(self.front_end.repaired)
        plan, leaving = self._plan, self._working.leaving(self._meters[0].sigma)
        self._run(*first, *plan.measuring, [*counting, *plan.denoising], leaving)
