"""Following the motion, and warping every plane's history onto the frame."""

from collections.abc import Sequence

from streamfilt.filters.core.effort import Effort
from streamfilt.filters.core.planes.history import History
from streamfilt.filters.motion.compensation import MotionField
from streamfilt.filters.motion.search import Motion
from streamfilt.frame import Plane
from streamfilt.simd.runtime.job import Job, Port

# More taps for chroma gain under 0.02 dB; for luma, six gain 0.15 dB over four.
TAPS = {"best": (6, 2, 2), "normal": (6, 2, 2), "fast": (4, 2, 2)}


class MotionTracker:
    def __init__(
        self,
        current: Sequence[Plane | Port],
        bits: int,
        history: Sequence[History],
        shifts: Sequence[tuple[int, int]],
        effort: Effort,
        is_chroma_light: bool = False,
    ) -> None:
        self.motion = Motion(current, bits, history[0].estimate, effort, history[0].brightness)
        self.fields = [MotionField(self.motion.vectors, self.motion.side, s) for s in shifts]
        self._extensions: list[Job] = []
        self._warps: list[Job] = []
        for plane, field, taps in zip(history, self.fields, TAPS[effort], strict=False):
            self._extensions.append(field.extension(plane.estimate, taps))
            self._warps.append(field.warp(plane.estimate, plane.warped, taps))
            if effort == "normal" and (plane is history[0] or not is_chroma_light):
                cells = field.of_cells
                self._extensions.append(cells.extension(plane.variance))
                self._warps.append(cells.warp(plane.variance, plane.warped_variance))

    def phases(
        self, sigma: float, extensions: Sequence[Job] = (), warps: Sequence[Job] = ()
    ) -> list[list[Job]]:
        """`sigma` is luma's grain, in 8-bit steps. The given jobs warp further planes."""
        *searching, solving = self.motion.phases(sigma)
        return [*searching, [*solving, *self._extensions, *extensions], [*self._warps, *warps]]
