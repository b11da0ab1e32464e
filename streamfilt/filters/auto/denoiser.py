"""What `auto` does with each frame, in which order, and what it skips."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from streamfilt.filters.auto.adaptive import Adaptive
from streamfilt.filters.auto.cuts import CutDetector
from streamfilt.filters.auto.findings import Findings, Removal
from streamfilt.filters.auto.front_end import FrontEnd
from streamfilt.filters.auto.grain.meter import Meter
from streamfilt.filters.auto.grain.plane import PlaneDenoiser
from streamfilt.filters.auto.grain.stage import GrainStage
from streamfilt.filters.auto.grain.weights import shipped
from streamfilt.filters.auto.impulses.detection import Impulses
from streamfilt.filters.auto.impulses.dust import Duster
from streamfilt.filters.auto.levels import Exposure, GainControl
from streamfilt.filters.auto.rest import Rest, can_rest
from streamfilt.filters.effort import Effort
from streamfilt.filters.motion.search import Motion
from streamfilt.filters.planes import q14
from streamfilt.filters.planes.dither import set_dither
from streamfilt.filters.planes.history import FULL_VARIANCE, History, outlasts_cache, rescale
from streamfilt.filters.planes.opponent import opponent_offsets, q14_planes, to_opponent, to_rgb
from streamfilt.filters.repair.fixedpattern.hint import StripeHint
from streamfilt.filters.repair.hints import DamageHints
from streamfilt.filters.stencil import ports
from streamfilt.frame import FrameFormat, Plane
from streamfilt.simd.codegen.loop_code import compile_aside
from streamfilt.simd.runtime.job import Job, Port, connect
from streamfilt.simd.runtime.pool import Schedules

STAGES = ("despeckle", "temporal", "spatial")
LATER_LOOPS = (
    *("tasks.work", "network.layer", "network.pool", "tasks.strips"),
    *("planes.extend", "search.search", "warp.warp", "planes.gather"),
    *("rest.plan", "rest.watch", "rest.settle"),
)
"""In the order in which they are needed, after the frame loop."""
_REPEAT_ROWS = 30
"""The rows that are compared to tell a repeated frame."""


@dataclass(frozen=True)
class State:
    planes: Sequence[Sequence[Plane]]
    """For each plane: the estimate, its variance, and the cell means of the repaired input."""
    age: int
    """Counts frames from the last cut. A repeated frame does not count."""
    sigmas: Sequence[float]
    repaired: Impulses | None
    """What was found, if impulses were repaired."""
    was_dusted: bool
    exposure: Exposure
    usual_noise: float
    scale: float
    offsets: tuple[float, ...]
    """What `rescale` has so far made of the samples."""


class Denoiser(Adaptive):
    """Takes pictures of whole cells. `stages` picks from `STAGES`.

    RGB is despeckled as it is, and then filtered as YCoCg.
    """

    def __init__(
        self,
        picture: FrameFormat,
        stages: Collection[str],
        strength: float,
        effort: Effort,
        chroma: float = 1,
        dust: bool = True,
    ) -> None:
        compile_aside(*LATER_LOOPS)
        self.strength, self.chroma, self._stages = strength, chroma, set(stages)
        self._strengths = (strength, chroma)
        """Those that the jobs are set for."""
        self._repaired, self._target = ports(picture), ports(picture)
        self._opponent: list[Plane] = []
        self._enter: list[Job] = []
        self._leave: list[Job] = []
        inputs: Sequence[Plane | Port] = self._repaired
        results: Sequence[Plane | Port] = self._target
        bits, (first, *others) = picture.bits, picture.shapes
        history = [History(first, keeps_brightness=effort != "fast"), *map(History, others)]
        if picture.colour == "rgb":
            inputs = self._opponent = q14_planes(picture)
            results = denoised = q14_planes(picture)
            self._enter = [to_opponent(self._repaired, bits, self._opponent)]
            self._leave = [to_rgb(denoised, bits, self._target)]
            bits = q14.BITS
        self._dusted = Port(picture.shapes[0], f"u{inputs[0].itemsize}")
        self._duster = Duster(inputs[0], history[0].warped, bits)
        streams, shrinks = outlasts_cache(picture), "spatial" in stages
        # Before a backward pass, which has the stage that is missing here, no result is used.
        has_events = "temporal" in stages and (shrinks or "despeckle" not in stages)
        planes = enumerate(zip([self._dusted, *inputs[1:]], results, history, strict=True))
        self._planes = [
            PlaneDenoiser(*own, bits, effort, streams, shrinks, has_events and not k)
            for k, own in planes
        ]
        self._meters = [Meter(own.features.grids, k > 0) for k, own in enumerate(self._planes)]
        metering = [meter.job for meter in self._meters]
        self.grain = GrainStage(
            self._planes, shipped(effort), picture.chroma_shift, metering, picture.level
        )
        self._picture, self._levels, self.scale = picture, GainControl(picture), 1.0
        self._offsets = (0.0,) * picture.channels
        self._run, self._history = Schedules(), history
        self.front_end = FrontEnd(picture, history, effort, self._run)
        self.search: Motion = self.front_end.motion
        self._cuts = CutDetector(self.grain.planes[0].features.grids)
        self.rest: Rest | None = None
        if has_events and can_rest(picture):
            current = [self._dusted, *inputs[1:]]
            self.rest = Rest(picture, current, history, self.search, effort)
            self.front_end.tracker.confine_warps(self.rest.awake)
            self.grain.confine(self.rest.awake)
        self._last_rows = b""
        self.findings, self._removal = Findings(picture), Removal(picture)
        self._stripes, self._damage = StripeHint(picture.level), DamageHints(picture)
        self._despeckles = "despeckle" in stages
        self._seeks_dust = dust and effort != "fast" and self._despeckles
        self.reset()

    def reset(self) -> None:
        self._age = -1
        """The number of this frame, counted from the last cut."""
        self._sigmas: list[float] | None = None
        """Each plane's noise on the frame before this one."""
        self.front_end.reset()
        self._duster.reset()
        self._wake()

    def _wake(self) -> None:
        if self.rest:
            self.rest.reset()

    def tune(self, values: Mapping[str, float]) -> None:
        self.strength = values.get("strength", self.strength)
        self.chroma = values.get("chroma", self.chroma)

    def notes(self) -> list[str]:
        return self.findings.lines() + self._removal.lines() + self.hints()

    def hints(self) -> list[str]:
        """What was seen that other filters would remove."""
        return self._stripes.lines() + self._damage.lines()

    @property
    def sigmas(self) -> list[float]:
        return [meter.sigma for meter in self._meters]

    @property
    def past(self) -> Sequence[Plane] | None:
        """The previous estimate, warped onto the latest frame, in Q14 samples."""
        return self.front_end.past if self._age > 0 else None

    @property
    def state(self) -> "State":
        """As the latest frame left it. The next frame overwrites the planes."""
        planes = [
            (history.estimate, history.variance, own.means[self._age % 2])
            for history, own in zip(self._history, self._planes, strict=True)
        ]
        repaired = self.front_end.impulses.worst if self.front_end.is_repairing else None
        return State(
            planes,
            self._age,
            self.sigmas,
            repaired,
            self._dusts,
            self._levels.exposure,
            self.grain.usual_noise,
            self.scale,
            self._offsets,
        )

    @property
    def features(self) -> Plane:
        return self._planes[0].features.grids

    def rescale(self, factor: float, offsets: Sequence[float]) -> None:
        offsets = opponent_offsets(factor, offsets) if self._opponent else offsets
        self.scale *= factor
        self._offsets = tuple(
            old * factor + new for old, new in zip(self._offsets, offsets, strict=True)
        )
        for level in self.search.pasts:
            rescale(level, factor, offsets[0])
        for history, plane, offset in zip(self._history, self._planes, offsets, strict=True):
            rescale(history.estimate, factor, offset)
            rescale(plane.means[self._age % 2], factor, offset)
        for meter in self._meters:
            meter.rescale(self._levels.exposure.gain, factor)
        self._wake()
        self._last_rows = b""

    def apply(self, source: Sequence[Plane], target: Sequence[Plane], threads: int) -> None:
        if self.strength <= 0:
            self.reset()
            for old, new in zip(source, target, strict=True):
                np.copyto(new, old)
            return
        self._run.threads = threads
        self.front_end.connect(source)
        connect(self._target, target)
        # A repeated frame repeats its noise. There is nothing to learn from it, so it is
        # filtered just as the last one was, against the same past.
        is_repeated = self._repeats_last(source)
        if is_repeated and self._age > 0:
            if self._strengths != (self.strength, self.chroma):
                self._prepare()
            self._filter()
            return
        if is_repeated:
            self.reset()
        self._advance()
        if self._age > 0:
            self._levels.look(source, self._age)
            self._adapt(self._meters[0].sigma)
            self._follow()
        if self._age == 0:
            self._levels.look(source, 0)
            self._start()
        if is_repeated:
            return
        if self._counts_dust or self._duster.is_following:
            self._duster.update(self._luma, self.strength, self._counts_dust)
        sigmas = (own / self.scale for own in self.sigmas)
        self.findings.add(sigmas, self.front_end.impulses.worst, self._dusts)
        self._removal.add(source, target, self.scale)
        self._stripes.add(source[0])
        if self._age > 0:
            self._damage.add(source[0], self.front_end.past[0])

    def _repeats_last(self, source: Sequence[Plane]) -> bool:
        # NumPy's own copy would let go of the GIL, just as the reader wakes and wants it.
        rows = source[0][:: len(source[0]) // _REPEAT_ROWS | 1].data.tobytes()
        last, self._last_rows = self._last_rows, rows
        return self._age >= 0 and rows == last

    def _advance(self) -> None:
        """Take the last frame as the past."""
        self._age = 0 if self._stages == {"spatial"} else self._age + 1
        self._sigmas = self.sigmas if self._age else None
        self._dusts = self._duster.active
        counted = self.front_end.measured(self._age)
        self._counts_dust = self._seeks_dust and self._age > 0 and 0 in counted

    def _start(self) -> None:
        """A scene's first frame must be measured before each stage."""
        for plane in self._history:
            plane.warped_variance[:] = FULL_VARIANCE
        self.front_end.start(self._despeckles)
        self._adapt(0)
        self._prepare()
        self._connect()
        self._measure_first(self._measuring)
        if self._adapt(self._meters[0].sigma):  # the noise is too strong for that gain
            self._prepare()
            self._measure_first(self.grain.measuring([]))
        self._run(self.grain.denoising(self.sigmas), self._leaving())

    def _measure_first(self, phases: Sequence[Sequence[Job]]) -> None:
        self._run(*phases, [self._cuts.job(0, 0)])
        for meter in self._meters:
            meter.update(0)

    def _adapt(self, sigma: float) -> bool:
        if has_changed := self._levels.adapt(sigma):
            for meter in self._meters:
                meter.rescale(self._levels.exposure.gain)
        return has_changed

    def _leaving(self) -> list[Job]:
        for job in self._leave:
            set_dither(job, self._meters[0].sigma * self._picture.level)
        return self._leave

    def _follow(self) -> None:
        """Any other frame goes by the last one's readings, so that all its work is one call.

        It is done again if it proves to follow a cut, or to be the first with impulses.
        """
        age, sigma = self._age, self._meters[0].sigma
        self._prepare()
        counting = [self._cuts.job(age, sigma), *self.front_end.counting(age)]
        first = self.front_end.tracking(sigma)
        counting += self._dust_counting(sigma)
        if self.front_end.is_repairing or self._dusts:  # which needs the whole past
            self._wake()
        elif self.rest:
            first.insert(0, self.rest.waking(age, sigma, self._levels.exposure.gain))
            counting.append(self.rest.settling)
        self._filter(first, counting)
        if self._cuts.is_cut():
            self.findings.cuts += 1
            self.reset()
            self._advance()
            return
        if stand_ins := self.front_end.update(age, self._despeckles):
            self._prepare()
            self._filter(stand_ins, self._dust_counting(sigma))
        for meter in self._meters:
            meter.update(age)

    def _dust_counting(self, sigma: float) -> list[Job]:
        return [self._duster.classify(sigma)] if self._counts_dust else []

    def _prepare(self) -> None:
        """Choose the jobs that repair impulses and dust and measure the rest, and set them."""
        age, sigmas = self._age, self._sigmas
        if self._strengths != (self.strength, self.chroma):
            self._wake()
        self._strengths = (self.strength, self.chroma)
        strengths = (self.strength, self.strength * self.chroma)
        self.grain.prepare(age, strengths, "temporal" in self._stages, self._levels.exposure)
        repairs = self.front_end.repairs(age, sigmas, self.strength)
        between = [self._enter]
        if self._dusts and sigmas:
            between.append([self._duster.job(sigmas[0], self.strength, age)])
        # A first frame's stand-in for the past overwrites what its repair reads.
        if any(between) or age == 0:
            self._measuring = [repairs, *between, *self.grain.measuring([])]
        else:
            self._measuring = self.grain.measuring(repairs)
        self._denoising = self.grain.denoising(sigmas) if sigmas else []

    def _connect(self) -> None:
        planes = self.front_end.repaired
        connect(self._repaired, planes)
        self._luma = (self._opponent or planes)[0]
        self._dusted.connect(self._duster.repaired if self._dusts else self._luma)

    def _filter(self, first: Sequence[Sequence[Job]] = (), counting: Sequence[Job] = ()) -> None:
        self._connect()
        self._run(*first, *self._measuring, [*counting, *self._denoising], self._leaving())
