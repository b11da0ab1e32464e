"""Motion estimation: block matching from coarse to fine, then a step below a pixel."""

import numpy as np
from numpy.typing import DTypeLike

from streamfilt.filters.auto.effort import Effort
from streamfilt.filters.auto.motion.compensation import FRACTION_BITS
from streamfilt.filters.auto.motion.subpixel import SUMS, TUNED, gradient_sums, refining_kernel
from streamfilt.filters.auto.planes import q14
from streamfilt.filters.auto.planes.brightness import Brightness
from streamfilt.filters.auto.planes.margins import extend
from streamfilt.filters.auto.tuning import MOTION
from streamfilt.frame import Plane
from streamfilt.simd.codegen.blocks import block, block_function
from streamfilt.simd.codegen.tables import REACH, TAP_REACH
from streamfilt.simd.lang.memo import once
from streamfilt.simd.runtime.job import Job
from streamfilt.simd.runtime.routine import Routine

_SMALL = 200_000
"""Pictures with fewer pixels get blocks of 8 and not 16: 0.1 dB better, and a quarter slower."""
_COARSEST_RADIUS = 3
_SEARCH_SCRATCH = 1024


def _grid(shape: tuple[int, ...], side: int, words: int = 4, dtype: DTypeLike = np.int16) -> Plane:
    return np.zeros((-(-shape[0] // side), -(-shape[1] // side), words), dtype)


@once
def _distance(side: int) -> int:
    pairs = [(block(0, 255).at(y, 0), block(1, 255).at(y, 0)) for y in range(side)]
    return block_function(side, distances=pairs)


class Motion:
    """`phases` find `vectors`: for each block of a frame, where it lay in the previous estimate.

    The finest search is among pixels, or among cells at low effort.
    """

    def __init__(self, brightness: Brightness, estimate: Plane, effort: Effort) -> None:
        self._step, self._scale = 8 if estimate.size < _SMALL else 16, 1 if effort != "fast" else 2
        # Small blocks of pixels are matched with a rim, or noise would often decide.
        self._window = 16 if effort != "fast" else self._step
        self.side = self._step * self._scale
        self.vectors = _grid(estimate.shape, self.side)
        # At low effort the last frame's noisy cells stand in for the estimate: far less to read.
        past = Brightness([estimate], q14.BITS, of_pixels=effort != "fast")
        first = [] if effort != "fast" else [past.taking(brightness)]
        current, shrinking = brightness.pyramid()
        previous, shrinking_previous = past.pyramid()
        self.phases = [first, shrinking[:1] + ([] if first else shrinking_previous[:1])]
        self.phases += map(list, zip(shrinking[1:], shrinking_previous[1:], strict=True))
        reach = max(REACH, self._window + TAP_REACH + 1)
        self.phases.append([extend(plane, self._window) for plane in current])
        self.phases[-1] += [extend(plane, reach) for plane in previous]
        self._searches: list[tuple[Job, float]] = []
        whole = _grid((1, 1), 1)
        for level in reversed(range(len(current))):
            whole = self._add_search(current[level], previous[level], whole, level)
        self._refining = self._add_refinement(current[0], previous[0], whole)

    def _add_search(self, current: Plane, previous: Plane, coarser: Plane, level: int) -> Plane:
        found, step = _grid(current.shape, self._step), self._step
        window, walks = (step, 3) if level else (self._window, 1)
        radius = 0 if self._searches else _COARSEST_RADIUS
        # Only the finest level has the last frame's vectors to guess from.
        earlier = _grid((1, 1), 1) if level else self.vectors
        job = Routine("motion", "search").bind(
            vectors=found,
            current=current,
            previous=previous,
            coarser=coarser,
            earlier=earlier,
            distance=_distance(window),
            step=step,
            lead=(window - step) // 2,
            earlier_bits=FRACTION_BITS + self._scale,
            radius=radius,
            walks=walks,
            scratch_bytes=_SEARCH_SCRATCH,
        )
        self._searches.append((job, window * MOTION.penalty_halving ** (level + self._scale - 1)))
        self.phases.append([job])
        return found

    def _add_refinement(self, current: Plane, previous: Plane, whole: Plane) -> Job:
        sums, function = _grid(current.shape, self._step, SUMS, np.int32), gradient_sums(self._step)
        summing = Routine("motion", "visit").bind(
            vectors=whole,
            moving=previous,
            fixed=current,
            phases=sums,
            results=sums,
            function=function,
            still=function,
            width=self._step,
            height=self._step,
            sample_bytes=1,
            result_bytes=sums.strides[1],
            shift_x=0,
            shift_y=0,
            fraction_bits=0,
            spread_x=0,
            spread_y=0,
            scratch_bytes=64,
        )
        refining = refining_kernel(self._scale).bind(
            [self.vectors],
            {"start": whole, "sums": sums},
            {name: getattr(MOTION, name) for name in TUNED},
        )
        self.phases += [[summing], [refining]]
        return refining

    def expect(self, sigma: float) -> None:
        """Say how noisy the luma is, in 8-bit steps: the noisier, the more a vector must prove."""
        for job, weight in self._searches:
            job.set(penalty=weight * (MOTION.penalty + MOTION.penalty_sigmas * sigma))
        self._refining.set(variance=(sigma / self._scale) ** 2 + 1)

    def reset(self) -> None:
        self.vectors[:] = 0
