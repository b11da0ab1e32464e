"""Motion estimation: block matching from coarse to fine, then a step below a pixel."""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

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
from streamfilt.simd.codegen.blocks import search_parts
from streamfilt.simd.lang.memo import once
from streamfilt.simd.layouts import REACH, TAP_REACH
from streamfilt.simd.runtime.job import Job, Port
from streamfilt.simd.runtime.routine import Routine

_SMALL = 200_000
"""Pictures with fewer pixels get blocks of 8 and not 16: 0.1 dB better, and a quarter slower."""


def _grid(shape: tuple[int, ...], side: int, words: int = 4, dtype: DTypeLike = np.int16) -> Plane:
    return np.zeros((-(-shape[0] // side), -(-shape[1] // side), words), dtype)


@once
def _routine(step: int, window: int, earlier_bits: int, sums_gradients: bool) -> Routine:
    """`window` is the side of what is compared, which may put a rim round the block. Twice a vector
    of the last frame, less `earlier_bits`, is a guess.
    """
    shape = {"step": step, "window": window, "earlier_bits": earlier_bits}
    products = gradient_products(step) if sums_gradients else ()
    keys = b"|".join(b"".join(v.key for pair in pairs for v in pair) for pairs in products)
    return Routine(
        "search.search", repr(shape).encode() + keys, partial(search_parts, shape, products)
    )


class _Turn(NamedTuple):
    phases: list[list[Job]]
    searches: list[Job]


class Motion:
    """`phases` find `vectors`: for each block of a frame, where it lay in the previous estimate.

    The finest search is among pixels. At low effort it is among cells, and the last frame's noisy
    cells stand in for the estimate: far less to read. So there two pictures take turns as the past.
    """

    def __init__(
        self,
        current: Sequence[Plane | Port],
        bits: int,
        estimate: Plane,
        effort: Effort,
        past: Brightness | None = None,
    ) -> None:
        """`current` is luma or RGB. `past` is the estimate's brightness, if that is kept."""
        is_fast = effort == "fast"
        self._step, self._scale = 8 if estimate.size < _SMALL else 16, 2 if is_fast else 1
        # Small blocks of pixels are matched with a rim, or noise would often decide.
        self._window = self._step if is_fast else 16
        self.side = self._step * self._scale
        self.vectors = _grid(estimate.shape, self.side)
        new = Brightness(estimate.shape, not is_fast)
        old = past or Brightness(estimate.shape, not is_fast)
        self._found = [_grid(level.shape, self._step) for level in new.levels]
        self._sums = _grid(new.levels[0].shape, self._step, SUMS, np.int32)
        self._refining = refining_kernel(self._scale).bind(
            [self.vectors],
            {"start": self._found[0], "sums": self._sums},
            {name: getattr(MOTION, name) for name in TUNED},
        )
        self.starting: list[list[Job]] = []
        """The phases for a frame with no past."""
        if is_fast:
            first, second = (
                self._making([own.reading(current, bits)], pasts=[own]) for own in (new, old)
            )
            self.starting = first
            self._turns = [self._turn(first, new, old), self._turn(second, old, new)]
        else:
            readings = [new.reading(current, bits)]
            readings += [] if past else [old.reading([estimate], q14.BITS)]
            self._turns = [self._turn(self._making(readings, [new], [old]), new, old)]
        self.reset()

    def _making(
        self,
        readings: list[Job],
        currents: Sequence[Brightness] = (),
        pasts: Sequence[Brightness] = (),
    ) -> list[list[Job]]:
        """The phases that make every level of some pictures. A past needs wider margins."""
        halvings = zip(*(own.halving for own in (*currents, *pasts)), strict=True)
        reach = max(REACH, self._window + TAP_REACH + 1)
        extensions = [extend(plane, self._window) for own in currents for plane in own.levels]
        extensions += [extend(plane, reach) for own in pasts for plane in own.levels]
        return [readings, *map(list, halvings), extensions]

    def _turn(self, making: list[list[Job]], current: Brightness, previous: Brightness) -> _Turn:
        searches = [self._search(current, previous, level) for level in range(len(current.levels))]
        return _Turn([*making, *([job] for job in reversed(searches)), [self._refining]], searches)

    def _search(self, current: Brightness, previous: Brightness, level: int) -> Job:
        nothing, is_coarsest = _grid((1, 1), 1), level == len(self._found) - 1
        window = self._step if level else self._window
        return _routine(self._step, window, FRACTION_BITS + self._scale, level == 0).bind(
            vectors=self._found[level],
            sums=self._sums,
            current=current.levels[level],
            previous=previous.levels[level],
            coarser=nothing if is_coarsest else self._found[level + 1],
            # Only the finest level has the last frame's vectors to guess from.
            earlier=nothing if level else self.vectors,
            is_exhaustive=is_coarsest,
            walks=3 if level else 1,
        )

    def phases(self, sigma: float) -> list[list[Job]]:
        """Ask once for each frame. The noisier the luma, the more a vector must prove."""
        self._frames += 1
        turn = self._turns[self._frames % len(self._turns)]
        penalty, halving = MOTION.penalty + MOTION.penalty_sigmas * sigma, MOTION.penalty_halving
        for level, job in enumerate(turn.searches):
            window = self._step if level else self._window
            job.set(penalty=window * halving ** (level + self._scale - 1) * penalty)
        self._refining.set(variance=(sigma / self._scale) ** 2 + 1)
        return turn.phases

    def reset(self) -> None:
        self.vectors[:], self._frames = 0, 0
