"""Motion estimation: block matching from coarse to fine, then a step below a pixel."""

import numpy as np
from numpy.typing import DTypeLike

from streamfilt.filters.auto.effort import Effort
from streamfilt.filters.auto.motion.compensation import FRACTION_BITS
from streamfilt.filters.auto.motion.subpixel import SUMS, TUNED, gradient_products, refining_kernel
from streamfilt.filters.auto.planes import q14
from streamfilt.filters.auto.planes.brightness import Brightness
from streamfilt.filters.auto.planes.margins import extend
from streamfilt.filters.auto.tuning import MOTION
from streamfilt.frame import Plane
from streamfilt.simd.codegen.search import SCRATCH_BYTES, SearchShape, search_function
from streamfilt.simd.codegen.tables import REACH, TAP_REACH
from streamfilt.simd.lang.memo import once
from streamfilt.simd.runtime.binding import bind
from streamfilt.simd.runtime.job import Job

_SMALL = 200_000
"""Pictures with fewer pixels get blocks of 8 and not 16: 0.1 dB better, and a quarter slower."""


def _grid(shape: tuple[int, ...], side: int, words: int = 4, dtype: DTypeLike = np.int16) -> Plane:
    return np.zeros((-(-shape[0] // side), -(-shape[1] // side), words), dtype)


@once
def _function(shape: SearchShape, sums_gradients: bool) -> int:
    return search_function(shape, gradient_products(shape.step) if sums_gradients else ())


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
        whole, self._sums = _grid((1, 1), 1), _grid(current[0].shape, self._step, SUMS, np.int32)
        for level in reversed(range(len(current))):
            whole = self._add_search(current[level], previous[level], whole, level)
        self._refining = refining_kernel(self._scale).bind(
            [self.vectors],
            {"start": whole, "sums": self._sums},
            {name: getattr(MOTION, name) for name in TUNED},
        )
        self.phases.append([self._refining])

    def _add_search(self, current: Plane, previous: Plane, coarser: Plane, level: int) -> Plane:
        found, step = _grid(current.shape, self._step), self._step
        window, walks = (step, 3) if level else (self._window, 1)
        # Only the finest level has the last frame's vectors to guess from.
        earlier = _grid((1, 1), 1) if level else self.vectors
        shape = SearchShape(step, window, FRACTION_BITS + self._scale)
        job = bind(
            "search",
            _function(shape, level == 0),
            vectors=found,
            sums=self._sums,
            current=current,
            previous=previous,
            coarser=coarser,
            earlier=earlier,
            is_exhaustive=not self._searches,
            walks=walks,
            scratch_bytes=SCRATCH_BYTES,
        )
        self._searches.append((job, window * MOTION.penalty_halving ** (level + self._scale - 1)))
        self.phases.append([job])
        return found

    def expect(self, sigma: float) -> None:
        """Say how noisy the luma is, in 8-bit steps: the noisier, the more a vector must prove."""
        for job, weight in self._searches:
            job.set(penalty=weight * (MOTION.penalty + MOTION.penalty_sigmas * sigma))
        self._refining.set(variance=(sigma / self._scale) ** 2 + 1)

    def reset(self) -> None:
        self.vectors[:] = 0
