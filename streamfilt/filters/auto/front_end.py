"""What comes before grain is removed: following the motion, and repairing impulses."""

from collections.abc import Sequence

from streamfilt.filters.auto.impulses.stage import ImpulseStage
from streamfilt.filters.core.effort import Effort
from streamfilt.filters.core.planes import q14
from streamfilt.filters.core.planes.history import History
from streamfilt.filters.core.planes.opponent import q14_planes, to_rgb
from streamfilt.filters.core.ports import ports
from streamfilt.filters.motion.tracker import MotionTracker
from streamfilt.frame import FrameFormat, Plane
from streamfilt.simd.runtime.job import Job, connect
from streamfilt.simd.runtime.pool import Schedules

# At first impulses are counted in every plane of every frame. Then the planes take turns.
_SETTLING_FRAMES = 3
_TURNS = {
    "normal": ((0,), (1,), (), (0,), (2,), ()),
    "fast": ((0,), (), (1,), (), (), (0,), (), (2,), (), ()),
}


class FrontEnd:
    """Reads each history's estimate and variance, and writes their warped copies."""

    def __init__(
        self,
        picture: FrameFormat,
        history: Sequence[History],
        effort: Effort,
        run: Schedules,
        is_chroma_light: bool = False,
    ) -> None:
        self._picture, self._run = picture, run
        self._turns = [[p for p in turn if p < picture.channels] for turn in _TURNS[effort]]
        self._source = ports(picture)
        luma = self._source if picture.colour == "rgb" else self._source[:1]
        self.tracker = MotionTracker(
            luma, picture.bits, history, picture.shifts, effort, is_chroma_light
        )
        self.motion = self.tracker.motion
        self.past = [plane.warped for plane in history]
        """The warped previous estimate in the picture's own colours, in Q14 samples."""
        self._past_to_rgb: list[Job] = []
        if picture.colour == "rgb":
            opponent, self.past = self.past, q14_planes(picture)
            self._past_to_rgb = [to_rgb(opponent, q14.BITS, self.past)]
        self.impulses = ImpulseStage(picture, self._source, self.past, self.tracker.fields, effort)
        self.is_repairing = False
        """Whether the last call of `repairs` gave any jobs. Repair may have stopped since."""

    def reset(self) -> None:
        self.motion.reset()
        self.impulses.reset()

    def connect(self, source: Sequence[Plane]) -> None:
        connect(self._source, source)
        self._planes = source

    def measured(self, age: int) -> Sequence[int]:
        """The planes in which impulses are counted on the frame `age` frames after a cut."""
        turns = self._turns
        return range(self._picture.channels) if age < _SETTLING_FRAMES else turns[age % len(turns)]

    def start(self, despeckles: bool) -> None:
        """Run what must come before the `repairs` of a frame that has no past."""
        meters = self.impulses.meters
        # The first pass only learns how far clean samples stray.
        self._run(*self.motion.starting, [meter.classify(has_past=False) for meter in meters])
        for meter in meters:
            meter.measure_spread()
        self._run([meter.classify(has_past=False) for meter in meters])
        self._run(*self.update(0, despeckles))

    def tracking(self, sigma: float) -> list[list[Job]]:
        """The phases that warp the past onto a frame. `sigma` is luma's grain, in 8-bit steps."""
        others = (self.impulses.extensions, self.impulses.warps) if self.impulses.active else ()
        return [*self.tracker.phases(sigma, *others), self._past_to_rgb]

    def counting(self, age: int) -> list[Job]:
        """The jobs that count impulses. They may run at any time after `tracking`."""
        return [self.impulses.meters[plane].classify(has_past=True) for plane in self.measured(age)]

    def update(self, age: int, despeckles: bool) -> list[list[Job]]:
        """Take in the counts. If repair has just begun, returns the phases that it needs first."""
        for plane in self.measured(age):
            self.impulses.update(plane)
        return self.impulses.decide(age > 0) if despeckles else []

    def repairs(self, age: int, sigmas: Sequence[float] | None, strength: float) -> list[Job]:
        """The jobs that make `repaired`."""
        known = None if self._picture.colour == "rgb" else sigmas
        jobs = self.impulses.repairs(known, strength, age)
        self.is_repairing = bool(jobs)
        return jobs

    @property
    def repaired(self) -> Sequence[Plane]:
        return self.impulses.repaired if self.is_repairing else self._planes
