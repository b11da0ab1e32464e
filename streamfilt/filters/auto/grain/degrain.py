"""One plane's estimate over time, and the jobs that take its grain out."""

import numpy as np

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
def _denoising_kernel(bits: int, shrinks: bool, thorough: bool) -> Kernel:
    """Blending and shrinking in one pass: the estimate, its doubt and the result."""
    estimate, doubt = blended(bits, thorough)
    estimate = [stage(sample) for sample in estimate] if shrinks else estimate
    result = shrunk(estimate, doubt, thorough) if shrinks else estimate
    return Kernel(
        *cell_outputs(estimate),
        doubt,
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
        thorough: bool,
    ) -> None:
        """`guide` is the 8-bit brightness of each cell of `current`."""
        self.estimate, self.warped = (with_margin(current.shape, np.uint16) for _ in range(2))
        self.doubt, self.warped_doubt = (with_margin(guide.shape, np.uint8) for _ in range(2))
        self._denoise = _denoising_kernel(bits, shrinks, thorough).bind(
            [*cell_rows(self.estimate), self.doubt, *cell_rows(result)],
            as_cells("current", current)
            | as_cells("warped", self.warped)
            | {"doubt": self.warped_doubt, "guide": guide},
        )
        samples = source("current", 0, (1 << bits) - 1)
        self._pass_on = Kernel(samples, q14.to_fine(samples, bits).within(0, q14.PEAK)).bind(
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
            self.doubt[:] = q14.DOUBT_UNIT
            return self._pass_on
        return self._denoise
