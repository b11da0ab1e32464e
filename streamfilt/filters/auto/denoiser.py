"""What `auto` does with each frame, in which order, and what it skips."""

from collections.abc import Collection, Sequence

import numpy as np

from streamfilt.filters.auto.effort import Effort
from streamfilt.filters.auto.findings import Findings
from streamfilt.filters.auto.grain.stage import GrainStage
from streamfilt.filters.auto.impulses.stage import ImpulseStage
from streamfilt.filters.auto.motion.compensation import MotionField
from streamfilt.filters.auto.motion.search import Motion
from streamfilt.filters.auto.planes.brightness import Brightness
from streamfilt.filters.auto.planes.margins import extend
from streamfilt.filters.registry import Filter
from streamfilt.filters.stencil import ports
from streamfilt.frame import FrameFormat, Plane
from streamfilt.simd.job import Job, connect
from streamfilt.simd.pool import Schedule
from streamfilt.simd.routine import compiling_aside

# At first every plane is measured on every frame. Then they take turns, and some frames rest.
_SETTLING_FRAMES = 3
_TURNS = ((0,), (1,), (), (0,), (2,), ())
_FAST_TURNS = ((0,), (), (1,), (), (), (0,), (), (2,), (), ())
_REPEAT_ROWS = 30


class Denoiser(Filter):
    """Takes pictures of whole cells. `stages` picks from despeckle, temporal and spatial."""

    strength: float

    def __init__(
        self, picture: FrameFormat, stages: Collection[str], strength: float, effort: Effort
    ) -> None:
        self.strength, self._stages, self._picture = strength, set(stages), picture
        self._source, self._target = ports(picture), ports(picture)
        luma = self._source if picture.colour == "rgb" else self._source[:1]
        with compiling_aside("motion", "search", "visit", "extend"):
            self._brightness = Brightness(luma, picture.bits, of_pixels=effort != "fast")
            self._grain = GrainStage(
                picture, self._target, self._brightness.cells, "spatial" in stages, effort
            )
        self.motion = Motion(self._brightness, self._grain.planes[0].estimate, effort)
        shifts = [(0, 0), picture.chroma_shift, picture.chroma_shift][: picture.channels]
        fields = [MotionField(self.motion.vectors, self.motion.side, shift) for shift in shifts]
        self._impulses = ImpulseStage(picture, self._source, self._grain.past, fields, effort)
        self._extensions: list[Job] = []
        self._warps: list[Job] = []
        # More taps for chroma gain under 0.02 dB; for luma, six gain 0.15 dB over four.
        for plane, field, taps in zip(
            self._grain.planes, fields, (4 if effort == "fast" else 6, 2, 2), strict=False
        ):
            self._extensions += [extend(plane.estimate), extend(plane.error_std)]
            self._warps += [
                field.warp(plane.estimate, plane.warped, taps),
                field.of_cells.warp(plane.error_std, plane.warped_error_std),
            ]
        self._turns = _TURNS if effort != "fast" else _FAST_TURNS
        self._last_rows = b""
        self._sigmas: list[float] = []
        self._schedules: dict[tuple[tuple[int, ...], ...], Schedule] = {}
        self._findings = Findings(picture.colour)
        self._threads, self._seeks_dust = 1, effort != "fast" and "despeckle" in stages
        self.reset()

    def reset(self) -> None:
        self._age = -1
        """The number of this frame, counted from the last cut."""
        for part in (self.motion, self._grain, self._impulses):
            part.reset()

    def notes(self) -> list[str]:
        return self._findings.lines()

    @property
    def past(self) -> Sequence[Plane] | None:
        """The previous estimate, warped onto the latest frame, in Q14 samples."""
        return self._grain.past if self._has_past else None

    def apply(self, source: Sequence[Plane], target: Sequence[Plane], threads: int) -> None:
        if self.strength <= 0:
            self.reset()
            for old, new in zip(source, target, strict=True):
                np.copyto(new, old)
            return
        self._threads = threads
        connect(self._source, source)
        connect(self._target, target)
        if self._repeats_last(source):
            # A repeated frame repeats its noise. There is nothing to learn from it, so it is
            # filtered just as the last one was, against the same past.
            self._repair(source, sampled=())
        else:
            self._age += 1
            if self._analyse(source) and self._grain.meters[0].shows_cut():
                self._findings.cuts += 1
                self.reset()
                self._age = 0
                self._analyse(source)
            self._take_readings()
        grain_strength = self.strength if self._stages & {"temporal", "spatial"} else 0
        self._run(
            self._grain.dusting(self.strength, self._age),
            self._grain.denoising(grain_strength, self._has_past and "temporal" in self._stages),
            self._grain.leave,
        )

    def _run(self, *phases: Sequence[Job]) -> None:
        key = tuple(tuple(map(id, phase)) for phase in phases)
        if key not in self._schedules:
            self._schedules[key] = Schedule(*phases)
        self._schedules[key].run(self._threads)

    def _repeats_last(self, source: Sequence[Plane]) -> bool:
        rows = source[0][:: len(source[0]) // _REPEAT_ROWS | 1].tobytes()
        last, self._last_rows = self._last_rows, rows
        return self._age >= 0 and rows == last

    @property
    def _has_past(self) -> bool:
        return self._age > 0 and self._stages != {"spatial"}

    @property
    def _measured(self) -> list[int]:
        """The planes whose noise is measured on this frame."""
        turn = (
            range(3) if self._age < _SETTLING_FRAMES else self._turns[self._age % len(self._turns)]
        )
        return [plane for plane in turn if plane < self._picture.channels]

    @property
    def _counts_dust(self) -> bool:
        return self._seeks_dust and self._has_past and 0 in self._measured

    def _analyse(self, source: Sequence[Plane]) -> bool:
        """Follow the motion, repair impulses and sample the grain. True if it may be a cut."""
        self._sigmas = [meter.grain.sigma for meter in self._grain.meters]
        meters = [self._impulses.meters[plane] for plane in self._measured]
        if self._has_past:
            self.motion.expect(self._sigmas[0])
            *searching, solving = self.motion.phases
            self._run(
                *searching,
                [*solving, *self._grain.subsampling, *self._extensions, *self._impulses.extensions],
                [*self._warps, *self._impulses.warps],
                self._grain.past_to_rgb,
                [meter.classify(has_past=True) for meter in meters],
            )
        else:
            # The first pass only learns how far clean samples stray.
            classifying = [meter.classify(has_past=False) for meter in meters]
            self._run([self._brightness.job, *classifying], self._grain.subsampling)
            for meter in meters:
                meter.measure_spread()
            self._run([meter.classify(has_past=False) for meter in meters])
        for meter in meters:
            meter.update()
        if "despeckle" in self._stages and (stand_ins := self._impulses.decide(self._has_past)):
            self._run(*stand_ins)
        suspects_cut = self._has_past and self.motion.lost_track()
        self._repair(source, sorted({0, *self._measured}) if suspects_cut else self._measured)
        return suspects_cut

    def _repair(self, source: Sequence[Plane], sampled: Sequence[int]) -> None:
        known = self._has_past and self._picture.colour != "rgb"
        self._grain.connect(self._impulses.repaired if self._impulses.active else source)
        sampling = [self._grain.meters[plane].job for plane in sampled]
        if sampled and self._counts_dust:
            sampling.append(self._grain.duster.classify(self._sigmas[0]))
        repairs = self._impulses.repairs(self._sigmas if known else None, self.strength, self._age)
        self._run(repairs, self._grain.enter, sampling)

    def _take_readings(self) -> None:
        for plane in self._measured:
            self._grain.meters[plane].update(self._has_past)
        if self._counts_dust:
            self._grain.duster.update(self.strength)
        grain = [meter.grain for meter in self._grain.meters]
        self._findings.add(grain, self._impulses.worst, self._grain.duster.active)
