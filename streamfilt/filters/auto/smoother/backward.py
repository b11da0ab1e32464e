"""The backward pass: each forward estimate is blended with the smoothed next frame, then shrunk.

It is the smoother of Rauch, Tung and Striebel, with a trained controller in place of its gain.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from streamfilt.filters.auto.colours import WorkingPlanes
from streamfilt.filters.auto.denoiser import State
from streamfilt.filters.auto.grain.stage import GrainStage
from streamfilt.filters.auto.grain.weights import shipped
from streamfilt.filters.auto.smoother.confirmation import can_confirm, confirming_kernel
from streamfilt.filters.auto.smoother.plane import PlaneSmoother
from streamfilt.filters.auto.tuning import IMPULSES
from streamfilt.filters.core.planes import q14
from streamfilt.filters.core.planes.history import History, outlasts_cache, rescale
from streamfilt.filters.motion.tracker import MotionTracker
from streamfilt.frame import FrameFormat, Plane, new_plane
from streamfilt.simd.runtime.job import Job, Port, connect
from streamfilt.simd.runtime.pool import Schedules


def noise_left(sigma: float, age: int) -> float:
    """About how much noise is left in a forward estimate, which averages about five frames."""
    return float(sigma / (min(age, 4) + 1) ** 0.5)


@dataclass(frozen=True)
class Held:
    """A frame between the two passes."""

    source: Sequence[Plane]
    target: Sequence[Plane]
    state: State
    strengths: tuple[float, float]
    grain: float


class BackwardPass:
    def __init__(self, picture: FrameFormat, result: FrameFormat) -> None:
        self._working = working = WorkingPlanes(picture, result)
        self._history = [History(shape) for shape in picture.shapes]
        self._current = [Port(shape, np.uint16) for shape in picture.shapes]
        self._confirmed = [new_plane(shape, np.uint16) for shape in picture.shapes]
        self._repaired = Port(picture.shapes[0], f"u{working.inputs[0].itemsize}")
        self._forward: list[list[Port]] = []
        """For each plane, the ports of what the forward pass left in `State.planes`."""
        self._planes: list[PlaneSmoother] = []
        self._confirming: list[Job] = []
        for k, history in enumerate(self._history):
            estimate = Port(history.estimate.shape, np.uint16)
            variance, means = (Port(history.variance.shape, np.uint16) for _ in range(2))
            self._forward.append([estimate, variance, means])
            smoother = PlaneSmoother(
                self._current[k],
                variance,
                means,
                working.inputs[k],
                working.results[k],
                history,
                working.bits,
                outlasts_cache(picture),
                None if k else self._repaired,
                working.result_bits,
            )
            self._planes.append(smoother)
            sources = {"source": working.inputs[k], "estimate": estimate}
            sources |= {"warped": history.warped, "unwarped": history.estimate}
            confirming = confirming_kernel(working.bits).bind([self._confirmed[k]], sources)
            self._confirming.append(confirming)
        self._grain = GrainStage(
            self._planes, shipped("best"), picture.chroma_shift, (), picture.level
        )
        luma = self._forward[0][0]
        self._tracker = MotionTracker([luma], q14.BITS, self._history, picture.shifts, "best")
        self._run = Schedules()

    def smooth(self, frames: Sequence[Held], finished: int, threads: int) -> None:
        """Fill the targets of the first `finished` frames, which are all of one shot.

        The last picture has no later one to learn from, so it keeps the forward pass's result. So
        does the first of a shot of two, which this pass can leave 3 dB noisier.
        """
        self._run.threads = threads
        self._tracker.motion.reset()
        step = age = -1
        for index, frame in reversed(list(enumerate(frames))):
            # A repeated frame is smoothed as its copy was, against the same next frame.
            is_new, age = frame.state.age != age, frame.state.age
            step += is_new
            self._working.connect(frame.source)
            connect(self._working.target, frame.target)
            self._repaired.connect(frame.state.luma)
            self._grain.kept_share = frame.grain
            for ports, planes in zip(self._forward, frame.state.planes, strict=True):
                connect(ports, planes)
            if index + 1 < len(frames):
                self._rescale(frames[index + 1].state, frame.state)
            self._grain.usual_noise = frame.state.usual_noise
            if step and is_new:
                self._run(*self._tracker.phases(noise_left(frame.state.sigmas[0], age)))
            repairs = self._repairs(frame, step)
            self._grain.prepare(step, frame.strengths, True, frame.state.exposure)
            sigmas = frame.state.sigmas
            if step and step + age > 1 and index < finished:
                last = [self._grain.denoising(sigmas), self._working.leaving(sigmas[0])]
            else:
                last = [self._grain.limited([plane.blending for plane in self._planes], sigmas)]
            self._run(self._working.entering, *repairs, *self._grain.measuring([]), *last)

    def _rescale(self, old: State, new: State) -> None:
        if (old.scale, old.offsets) != (new.scale, new.offsets):
            factor = new.scale / old.scale
            for history, before, after in zip(self._history, old.offsets, new.offsets, strict=True):
                rescale(history.estimate, factor, after - before * factor)

    def _repairs(self, frame: Held, step: int) -> list[list[Job]]:
        """Connect the estimates to be smoothed. Returns the phases that must first make them."""
        state, phases = frame.state, []
        current = [planes[0] for planes in state.planes]
        if step and state.repaired and can_confirm(state.repaired):
            for job, sigma in zip(self._confirming, state.sigmas, strict=True):
                job.set(floor=(IMPULSES.steady + sigma) * q14.LEVEL)
            phases, current = [self._confirming], list(self._confirmed)
        connect(self._current, current)
        return phases
