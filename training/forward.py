"""What the forward pass leaves of a sequence, for training the backward pass on."""

from functools import cache
from pathlib import Path

import numpy as np

from streamfilt.filters.auto.grain.plane import PlaneDenoiser
from streamfilt.filters.auto.grain.stage import GrainStage
from streamfilt.filters.auto.smoother.backward import noise_left
from streamfilt.filters.core.planes import q14
from streamfilt.filters.core.planes.history import FULL_VARIANCE, History
from streamfilt.filters.core.planes.margins import with_margin
from streamfilt.filters.motion.search import Motion
from streamfilt.filters.motion.tracker import MotionTracker
from streamfilt.frame import Plane
from streamfilt.simd.runtime.pool import Schedules
from training.dataset import FRAME, SIDE

_LONGEST = 48
"""The product's longest backward pass."""
ESTIMATE = np.dtype(
    [
        ("luma", np.uint16, (SIDE, SIDE)),
        ("chroma", np.uint16, (2, SIDE // 2, SIDE // 2)),
        ("luma_variance", np.uint16, (SIDE // 2, SIDE // 2)),
        ("chroma_variance", np.uint16, (2, SIDE // 4, SIDE // 4)),
        ("vectors", FRAME["vectors"]),  # to the next frame
    ]
)


class _ForwardPass:
    def __init__(self, weights: dict[str, Plane]) -> None:
        shapes = [(SIDE, SIDE), *[(SIDE // 2, SIDE // 2)] * 2]
        self._history = [History(shape) for shape in shapes]
        self._noisy = [np.zeros(shape, np.uint8) for shape in shapes]
        planes = [
            PlaneDenoiser(noisy, np.zeros_like(noisy), history, 8, "normal", shrinks=False)
            for noisy, history in zip(self._noisy, self._history, strict=True)
        ]
        self._grain, self._run = GrainStage(planes, weights, (1, 1)), Schedules()
        shifts = [(0, 0), (1, 1), (1, 1)]
        self._tracker = MotionTracker(self._noisy[:1], 8, self._history, shifts, "normal")

    def estimates(self, frames: Plane) -> Plane:
        result = np.zeros(len(frames), ESTIMATE)
        self._tracker.motion.reset()
        for age, (frame, kept) in enumerate(zip(frames, result, strict=True)):
            noisy, clean = ([frame["luma"][k], *frame["chroma"][k]] for k in (0, 1))
            sigmas = [_sigma(*pair) for pair in zip(noisy, clean, strict=True)]
            for own, plane, history in zip(self._noisy, noisy, self._history, strict=True):
                own[:] = plane
                history.warped_variance[:] = FULL_VARIANCE
            self._grain.prepare(age, (1, 1), blends=True)
            tracking = self._tracker.phases(sigmas[0]) if age else []
            self._run(*tracking, *self._grain.measuring([]), self._grain.denoising(sigmas))
            luma, *chroma = self._history
            kept["luma"], kept["luma_variance"] = luma.estimate, luma.variance
            kept["chroma"] = [plane.estimate for plane in chroma]
            kept["chroma_variance"] = [plane.variance for plane in chroma]
        return result


def _sigma(noisy: Plane, clean: Plane) -> float:
    return float(np.subtract(noisy[::4], clean[::4], dtype=np.float32).std())


@cache
def _search() -> tuple[Motion, Plane, Plane, Schedules]:
    current, following = (with_margin((SIDE, SIDE), np.uint16) for _ in range(2))
    motion = Motion([current], q14.BITS, following, "best")
    return motion, current, following, Schedules()


def _find_vectors(estimates: Plane, frames: Plane) -> None:
    """The next forward estimate stands in for the smoothed one, so no weights are needed."""
    motion, current, following, run = _search()
    motion.reset()
    for age in reversed(range(len(frames) - 1)):
        current[:], following[:] = estimates["luma"][age : age + 2]
        run(*motion.phases(noise_left(_sigma(*frames["luma"][age]), age)))
        estimates["vectors"][age] = motion.vectors[..., :2].transpose(2, 0, 1)


def build(weights: dict[str, Plane], paths: list[Path], name: str) -> list[Path]:
    """Writes a file of the same name for each sequence, in the folder `name` beside them."""
    forward, targets = _ForwardPass(weights), [path.parent / name / path.name for path in paths]
    for path, target in zip(paths, targets, strict=True):
        if not target.exists():
            frames = np.load(path)[:_LONGEST]
            estimates = forward.estimates(frames)
            _find_vectors(estimates, frames)
            target.parent.mkdir(exist_ok=True)
            with target.with_suffix(".part").open("wb") as partial:
                np.save(partial, estimates)
            target.with_suffix(".part").rename(target)
    return targets
