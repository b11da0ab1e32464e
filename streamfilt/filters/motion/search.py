"""Motion estimation: block matching from coarse to fine, then a step below a pixel."""

import math
from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from streamfilt.filters.core.effort import Effort
from streamfilt.filters.core.planes import q14
from streamfilt.filters.core.planes.brightness import Brightness, level_shapes
from streamfilt.filters.core.planes.margins import extend
from streamfilt.filters.motion.compensation import FRACTION_BITS
from streamfilt.filters.motion.subpixel import SUMS, TUNED, gradient_products, refining_kernel
from streamfilt.filters.motion.tuning import MOTION
from streamfilt.frame import Plane
from streamfilt.simd.codegen.blocks import search_parts
from streamfilt.simd.lang.memo import once
from streamfilt.simd.layouts import REACH, TAP_REACH
from streamfilt.simd.runtime.job import Job, Port
from streamfilt.simd.runtime.routine import Routine

Pyramid = Sequence[Plane | Port]
"""A picture's brightness, from the finest level that is searched."""

_SMALL = 200_000
"""Pictures with fewer pixels get blocks of 8 and not 16: 0.1 dB better, and a quarter slower."""


def _grid(shape: tuple[int, ...], side: int, words: int = 4, dtype: DTypeLike = np.int16) -> Plane:
    return np.zeros((-(-shape[0] // side), -(-shape[1] // side), words), dtype)


@once
def _routine(step: int, window: int, earlier_bits: int, sums_gradients: bool) -> Routine:
    """`window` is the side of the square that is compared, which may be larger than the block. One
    candidate is twice the previous frame's vector, shifted right by `earlier_bits`."""
    shape = {"step": step, "window": window, "earlier_bits": earlier_bits}
    products = gradient_products(step) if sums_gradients else ()
    keys = b"|".join(b"".join(v.key for pair in pairs for v in pair) for pairs in products)
    return Routine(
        "search.search", repr(shape).encode() + keys, partial(search_parts, shape, products)
    )


class Turn(NamedTuple):
    """The jobs of the search between two particular pictures."""

    phases: list[list[Job]]
    searches: list[Job]


class Search:
    """Finds `vectors`: for each block of a picture, where it lay in another.

    The finest search is among pixels, or else among cells, which is far less to read.
    """

    def __init__(self, shape: tuple[int, ...], of_pixels: bool) -> None:
        self._step, self._scale = 8 if math.prod(shape) < _SMALL else 16, 1 if of_pixels else 2
        # Small blocks of pixels are matched with a rim, or noise would often decide.
        self._window = 16 if of_pixels else self._step
        self.side = self._step * self._scale
        self.vectors = _grid(shape, self.side)
        shapes = level_shapes(shape)[not of_pixels :]
        self._found = [_grid(level, self._step) for level in shapes]
        self._leader = self
        self._coarsest = shapes[-1], self._step
        self.is_fresh = False
        """Set by its owner if it has run on the chain's current frame, so others may follow it."""
        self.sums = _grid(shapes[0], self._step, SUMS, np.int32)
        """Each block's `gradient_products`."""
        self._refining = refining_kernel(self._scale).bind(
            [self.vectors],
            {"start": self._found[0], "sums": self.sums},
            {name: getattr(MOTION, name) for name in TUNED},
        )

    def extensions(self, levels: Sequence[Plane], is_past: bool) -> list[Job]:
        """The jobs that fill a picture's margins before the search. The past needs wider ones."""
        reach = max(REACH, self._window + TAP_REACH + 1) if is_past else self._window
        return [extend(plane, reach) for plane in levels]

    def between(self, current: Pyramid, previous: Pyramid) -> Turn:
        searches = [self._search(current, previous, level) for level in range(len(self._found))]
        phases = [*([job] for job in reversed(searches)), [self._refining]]
        return Turn(phases, searches)

    def follow(self, leader: "Search") -> None:
        """Take the coarse vectors from an earlier filter's search, whenever that is fresh.

        The leader may search the picture at half its size, which has the same coarse levels.
        """
        if leader._coarsest == self._coarsest:
            self._leader = leader

    def needed(self, turn: Turn) -> list[list[Job]]:
        """The phases of a turn, without the searches that the leader has already done."""
        if self._leader is self or not self._leader.is_fresh:
            return turn.phases
        shared = min(len(self._found) - 1, len(self._leader._found))
        for level in range(-shared, 0):
            np.copyto(self._found[level], self._leader._found[level])
        done = turn.searches[len(self._found) - shared :]
        return [phase for phase in turn.phases if not phase or phase[0] not in done]

    def _search(self, current: Pyramid, previous: Pyramid, level: int) -> Job:
        nothing, is_coarsest = _grid((1, 1), 1), level == len(self._found) - 1
        window = self._step if level else self._window
        return _routine(self._step, window, FRACTION_BITS + self._scale, level == 0).bind(
            vectors=self._found[level],
            sums=self.sums,
            current=current[level],
            previous=previous[level],
            coarser=nothing if is_coarsest else self._found[level + 1],
            # Only the finest level has the last frame's vectors to guess from.
            earlier=nothing if level else self.vectors,
            is_exhaustive=is_coarsest,
            walks=3 if level else 1,
        )

    def equations(self, blocks: Plane) -> Plane:
        """For some blocks, counted in raster order: the terms xx, xy and yy of the normal equations
        for a vector, their two right-hand sides, and the block's own vector, across and down.

        All are in the units of the searched level, and have no bias towards standing still.
        """
        xx, xy, yy, *pulls = self.sums.reshape(-1, SUMS)[blocks].T.astype(float)
        x, y = self._found[0].reshape(-1, 4)[blocks, :2].T
        pull_x, pull_y = np.array(pulls) * MOTION.step_gain
        vector = self.vectors.reshape(-1, 4)[blocks, :2].T / (self._scale << FRACTION_BITS)
        return np.array([xx, xy, yy, xx * x + xy * y + pull_x, xy * x + yy * y + pull_y, *vector])

    def set_noise(self, turn: Turn, sigma: float) -> None:
        """The noisier the luma, the more a vector must gain over standing still."""
        penalty, halving = MOTION.penalty + MOTION.penalty_sigmas * sigma, MOTION.penalty_halving
        for level, job in enumerate(turn.searches):
            window = self._step if level else self._window
            job.set(penalty=window * halving ** (level + self._scale - 1) * penalty)
        self._refining.set(variance=(sigma / self._scale) ** 2 + 1)

    def reset(self) -> None:
        self.vectors[:] = 0


class Motion(Search):
    """The search from each frame into the previous estimate, with the making of both pyramids.

    At low effort the last frame's noisy cells stand in for the estimate, so there two pictures
    take turns as the past.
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
        super().__init__(estimate.shape, not is_fast)
        new = Brightness(estimate.shape, not is_fast)
        old = past or Brightness(estimate.shape, not is_fast)
        self.pasts = [*new.levels, *old.levels]
        """Every plane that the next frame may be matched against."""
        self.starting: list[list[Job]] = []
        """The phases for a frame with no past."""
        if is_fast:
            first, second = (
                self._making([picture.reading(current, bits)], pasts=[picture])
                for picture in (new, old)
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
        """The phases that make every level of some pictures."""
        halvings = zip(*(picture.halving for picture in (*currents, *pasts)), strict=True)
        extensions = [job for picture in currents for job in self.extensions(picture.levels, False)]
        extensions += [job for picture in pasts for job in self.extensions(picture.levels, True)]
        return [readings, *map(list, halvings), extensions]

    def _turn(self, making: list[list[Job]], current: Brightness, previous: Brightness) -> Turn:
        turn = self.between(current.levels, previous.levels)
        return turn._replace(phases=[*making, *turn.phases])

    def phases(self, sigma: float) -> list[list[Job]]:
        """The phases for the next frame. Call it once for each frame, since it counts them."""
        self._frames += 1
        self.set_noise(turn := self._turns[self._frames % len(self._turns)], sigma)
        return self.needed(turn)

    def reset(self) -> None:
        super().reset()
        self._frames = 0
