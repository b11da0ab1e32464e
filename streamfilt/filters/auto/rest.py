"""Doing less where nothing happens, as behind the person in a call.

A tile that has been still for a while is searched, warped and shown to the networks on every few
frames only. In between it rests: its past is taken as it lies, and it is cleaned with its last
controls. The pass that copies the past compares it with the frame, and a change wakes the tile in
that very frame.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import as_strided

from streamfilt.filters.auto.tuning import REST
from streamfilt.filters.core.effort import Effort
from streamfilt.filters.core.planes import q14
from streamfilt.filters.core.planes.history import FULL_VARIANCE, History
from streamfilt.filters.core.planes.tiles import TILE, Tiles
from streamfilt.filters.motion.compensation import FRACTION_BITS
from streamfilt.filters.motion.search import Motion
from streamfilt.frame import FrameFormat, Plane, new_plane
from streamfilt.simd.codegen.plan import Policy
from streamfilt.simd.lang.groups import folded, partner
from streamfilt.simd.lang.lanes import maximum, source
from streamfilt.simd.lang.maths import average, averaged, difference
from streamfilt.simd.lang.memo import once
from streamfilt.simd.layouts import (
    ALL_TILES,
    CHANGES,
    NO_CHANGE,
    TILE_MASKS,
    UNWATCHED_FRAMES,
    WATCHED_COLUMNS,
)
from streamfilt.simd.runtime.job import Job, Port
from streamfilt.simd.runtime.kernel import Kernel
from streamfilt.simd.runtime.routine import Routine
from streamfilt.simd.runtime.strips import in_strips

PERIOD = 7
"""Frames. It is odd, so that the controller's two memories still take turns."""
SETTLING_FRAMES = 17
_LEAST_SHARES = {"normal": 0.22, "fast": 0.5}
"""Of the tiles. If fewer rest, comparing them costs more time than it saves."""
_LEAST_STILL = 0.5
"""Of the tiles, for a trial. A moving camera's sky seems still too, but few of its tiles rest."""
_JUDGED_FRAMES, _PAUSE_FRAMES = 8, 48
"""How often that is judged, and how long it is left after it did not pay."""
_WATCHED_ROWS = 8
"""Of luma, in a block that is compared."""
_LEAST_CHANGE = 0.25
"""Steps that are added to the noise, so that video without any may rest too."""


def can_rest(picture: FrameFormat) -> bool:
    """RGB is first converted as a whole, and a tile of 4:1:1 colour has too few blocks."""
    is_large = picture.height >= TILE[0] and picture.width >= TILE[1]
    return is_large and picture.colour != "rgb" and max(picture.chroma_shift) <= 1


@once
def _comparing_kernel(bits: int, rows: int) -> Kernel:
    """So many rows of the estimate. Then, in each block's first columns, how the frame differs from
    it: the most in a sample and in a spot of 4x4, the mean size, and the mean."""
    new, old = q14.to_q14(source("current", 0, (1 << bits) - 1), bits), q14.q14_source("estimate")
    changes = [new.at(y, 0).within(0, q14.PEAK) - old.at(y, 0) for y in range(rows)]
    sizes, raised = [abs(own) for own in changes], [own + NO_CHANGE for own in changes]
    size, spots = averaged(sizes), [averaged(raised[y : y + 4]) for y in range(0, rows, 4)]
    for distance in (1, 2):
        size, *spots = (average(own, partner(own, distance)) for own in (size, *spots))
    light = averaged(spots)
    for distance in (4, 8):
        size, light = (average(own, partner(own, distance)) for own in (size, light))
    spot = maximum(*(difference(own, NO_CHANGE) for own in spots))
    measures = folded([maximum(*sizes), spot, size, light], maximum)
    for distance in (4, 8):
        measures = maximum(measures, partner(measures, distance))
    return Kernel(*(old.at(y, 0) for y in range(rows)), measures, policy=Policy(sampled=True))


@once
def _copying_kernel() -> Kernel:
    return Kernel(source("old", 0, FULL_VARIANCE))


class Rest:
    """A frame takes `waking` before any other job, and `settling` once its vectors are there."""

    def __init__(
        self,
        picture: FrameFormat,
        current: Sequence[Plane | Port],
        history: Sequence[History],
        search: Motion,
        effort: Effort,
    ) -> None:
        shape = (-(-picture.height // TILE[0]), -(-picture.width // TILE[1]))
        self._streaks = np.zeros(shape, np.int32)
        """For each tile, the frames for which it has been still."""
        self._masks = np.zeros((len(TILE_MASKS), shape[0]), np.int64)
        self._tiles = tiles = dict(zip(TILE_MASKS, map(Tiles, self._masks), strict=True))
        self.awake, self._search = tiles["awake"], search
        search.confine(self.awake, tiles["searched"], tiles["steady"])
        state: dict[str, Any] = {"masks": self._masks, "streaks": self._streaks}
        self._planning = Routine("rest.plan").bind(rows=shape[0], **state)
        self._watches: list[Job] = []
        waking, copying = [(self._planning, 1)], []
        shifts = [(0, 0), *[picture.chroma_shift] * 2]
        for new, old, shift in zip(current, history, shifts, strict=False):
            waking += self._watching(
                new, old, picture.bits, tiles["watched"].subsampled(shift), state
            )
            resting = tiles["resting"].subsampled(shift)
            job = _copying_kernel().bind([old.warped_variance], {"old": old.variance})
            copying.append((resting.confine(job, 2, 2), resting.size[0] // 2))
        self._waking = in_strips(waking + copying * (effort != "fast"))
        self.settling = Routine("rest.settle").bind(
            # Rows that fill no block are not compared, so their tiles stay awake.
            rows=shape[0] - bool(picture.height % _WATCHED_ROWS),
            **state,
            vectors=search.vectors,
            sums=search.sums,
            down=TILE[0] // search.side,
            across=TILE[1] // search.side,
            pixel=1 << FRACTION_BITS,
            cost_per_pixel=1,
        )
        self._planning.set(period=PERIOD, settled=SETTLING_FRAMES)
        self._least_share = _LEAST_SHARES[effort]
        self.reset()

    def _watching(
        self, current: Plane | Port, past: History, bits: int, tiles: Tiles, state: dict[str, Any]
    ) -> list[tuple[Job, int]]:
        """With each job's rows in a row of tiles."""
        (height, width), down = past.estimate.shape, TILE[0] // _WATCHED_ROWS
        every = tiles.size[0] // down
        rows, columns = height // every, -(-width // WATCHED_COLUMNS)
        changes = new_plane((rows, columns * WATCHED_COLUMNS), np.uint16)
        # The last block of a row reaches into the margin.
        blocks = as_strided(past.warped, (rows * every, changes.shape[1]))
        comparing = _comparing_kernel(bits, every).bind(
            [*(blocks[y::every] for y in range(every)), changes],
            {"current": current, "estimate": past.estimate},
            every=every,
        )
        watch = Routine("rest.watch").bind(
            rows=len(self._streaks),
            **state,
            changes=changes,
            usual=np.zeros(self._streaks.shape).repeat(CHANGES, 1),
            down=down,
            across=tiles.size[1] // WATCHED_COLUMNS,
            cost_per_pixel=1,
        )
        watch.set(point=REST.point, spot=REST.spot, texture=REST.texture, size=REST.size)
        watch.set(light=REST.light, settled=SETTLING_FRAMES)
        self._watches.append(watch)
        return [(tiles.confine(comparing, every), down), (watch, 1)]

    def reset(self) -> None:
        """Wake every tile, and let it settle anew."""
        self._is_watching, self._until_judged, self._rested = False, _JUDGED_FRAMES, 0.0
        self.settling.set(settled=UNWATCHED_FRAMES)
        self._streaks[:] = self._masks[:] = 0
        self.awake.masks[:] = self._tiles["searched"].masks[:] = ALL_TILES

    @property
    def share(self) -> float:
        """Of the tiles, that rested in the latest frame."""
        resting = self._tiles["resting"].masks.view(np.uint64)
        return int(np.bitwise_count(resting).sum()) / self._streaks.size

    def waking(self, age: int, sigma: float, gain: float) -> list[Job]:
        """Ask once for each frame. `sigma` is luma's noise, and `gain` the exposure's."""
        self._until_judged -= 1
        if self._until_judged < _JUDGED_FRAMES and self._is_watching:
            self._rested = max(self._rested, self.share)
        if not self._until_judged:
            self._judge()
        least = _LEAST_CHANGE / gain
        effect = self._search.effect_of(sigma + least)
        self.settling.set(
            most_effect=effect * REST.motion_sigmas**2,
            mean_effect=effect * REST.mean_motion_sigmas**2,
        )
        if not self._is_watching:
            return []
        for job in self._watches:
            job.set(floor=(least + REST.floor_sigmas * sigma) * q14.LEVEL)
        self._planning.set(age=age)
        return [self._waking]

    def _judge(self) -> None:
        self._until_judged, rested, self._rested = _JUDGED_FRAMES, self._rested, 0.0
        if self._is_watching and rested < self._least_share:
            self.reset()
            self._until_judged = _PAUSE_FRAMES
        elif not self._is_watching:
            still = np.count_nonzero(self._streaks == UNWATCHED_FRAMES) / self._streaks.size
            if still >= max(_LEAST_STILL, self._least_share * PERIOD / (PERIOD - 1)):
                self._is_watching, self._until_judged = True, SETTLING_FRAMES + _JUDGED_FRAMES
                self.settling.set(settled=SETTLING_FRAMES)
