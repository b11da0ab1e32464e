"""One plane's estimate over time, and the jobs that take its grain out."""

import numpy as np

from streamfilt.filters.auto.effort import Effort
from streamfilt.filters.auto.grain.blend import blend_parameters, blended
from streamfilt.filters.auto.grain.estimation import Grain
from streamfilt.filters.auto.grain.shrinkage import shrink_parameters, shrunk
from streamfilt.filters.auto.planes import q14
from streamfilt.filters.auto.planes.cells import as_cells, cell_outputs, cell_rows
from streamfilt.filters.auto.planes.margins import with_margin
from streamfilt.frame import Plane
from streamfilt.simd.job import Job, Port
from streamfilt.simd.kernel import Kernel
from streamfilt.simd.lanes import source, stage
from streamfilt.simd.memo import once


@once
def _denoising_kernel(bits: int, shrinks: bool, effort: Effort) -> Kernel:
    """Blending and shrinking in one pass: the estimate, its error_std and the result."""
    estimate, error_std = blended(bits, effort)
    estimate = [stage(sample) for sample in estimate] if shrinks else estimate
    result = shrunk(estimate, error_std, effort) if shrinks else estimate
    return Kernel(
        *cell_outputs(estimate),
        error_std,
        *cell_outputs([q14.to_samples(sample, bits) for sample in result]),
    )


class Degrainer:
    def __init__(
        self,
        current: Plane | Port,
        result: Plane | Port,
        guide: Plane,
        bits: int,
        shrinks: bool,
        effort: Effort,
    ) -> None:
        """`guide` is the 8-bit brightness of each cell of `current`."""
        self.estimate, self.warped = (with_margin(current.shape, np.uint16) for _ in range(2))
        self.error_std, self.warped_error_std = (
            with_margin(guide.shape, np.uint8) for _ in range(2)
        )
        self._denoise = _denoising_kernel(bits, shrinks, effort).bind(
            [*cell_rows(self.estimate), self.error_std, *cell_rows(result)],
            as_cells("current", current)
            | as_cells("warped", self.warped)
            | {"error_std": self.warped_error_std, "guide": guide},
        )
        samples = source("current", 0, (1 << bits) - 1)
        self._pass_on = Kernel(samples, q14.to_q14(samples, bits).within(0, q14.PEAK)).bind(
            [result, self.estimate], {"current": current}
        )
        self._expected: tuple[Grain, float, bool] | None = None
        self._active = False

    def job(self, found: Grain, strength: float, blends: bool) -> Job:
        """Makes the result and the new estimate."""
        if self._expected != (found, strength, blends):
            self._expected, grain = (found, strength, blends), found.to_remove(strength)
            self._active = grain.sigma > 0
            if self._active:
                self._denoise.set(**blend_parameters(grain, blends), **shrink_parameters(grain))
        if not self._active:
            self.error_std[:] = q14.ERROR_STD_UNIT
            return self._pass_on
        return self._denoise
