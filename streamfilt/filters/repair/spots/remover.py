"""Which frames are whose neighbours, with repeated frames and with the wait for the next one."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from streamfilt.filters.core.planes.brightness import level_shapes
from streamfilt.filters.core.planes.margins import extend
from streamfilt.filters.core.weights import shipped
from streamfilt.filters.motion.search import Search
from streamfilt.filters.repair.base import Repair
from streamfilt.filters.repair.spots.bands import with_bands
from streamfilt.filters.repair.spots.data_rows import without_data_rows
from streamfilt.filters.repair.spots.design import Design
from streamfilt.filters.repair.spots.finder import Finder
from streamfilt.filters.repair.spots.paths import without_paths
from streamfilt.filters.repair.spots.repairs import Repairs
from streamfilt.filters.repair.spots.scaling import Reducer, enlarged
from streamfilt.filters.repair.spots.view import Reader, View
from streamfilt.frame import FrameFormat, Plane
from streamfilt.simd.lang.lanes import source
from streamfilt.simd.lang.maths import difference
from streamfilt.simd.lang.memo import once
from streamfilt.simd.layouts import MARGIN
from streamfilt.simd.runtime.job import Port
from streamfilt.simd.runtime.kernel import Kernel

WEIGHTS = Path(__file__).with_name("weights.npz")
_MOST_REPEATS = 3
"""Film is shown up to four times a frame. What stays longer is there."""
_CODEC_STEPS, _CODEC_SHARE, _MOST_CODEC_STEPS = 6, 0.001, 16
"""A codec changes a repeated frame's cells: this share by more than the first, none by the last."""


@once
def _comparing_kernel() -> Kernel:
    change = difference(source("new", 0, 255), source("old", 0, 255))
    return Kernel(change, totals=[change > _CODEC_STEPS, change > _MOST_CODEC_STEPS])


class SpotRemover(Repair):
    """Takes pictures that are of whole cells after so many `halvings`.

    Where a neighbour is missing, a grey picture stands in. A cut needs no care: the network sees
    that the neighbour does not fit.
    """

    def __init__(
        self,
        picture: FrameFormat,
        halvings: int,
        design: Design,
        strength: float,
        weights: Mapping[str, Plane] | None = None,
    ) -> None:
        super().__init__(design.kind, strength, (1 + _MOST_REPEATS) * design.looks_ahead)
        self._picture, self._design = picture, design
        self._reducer = Reducer(picture, halvings, self._run)
        shape, self._reader = self._reducer.small.shapes[0], Reader(self._reducer.small)
        depth = max(len(level_shapes(shape)) - 1, *(own.level for own in design.windows))
        self._grey, *views = (View(shape, depth) for _ in range(3 + design.looks_ahead))
        self._readings = {view: self._reader.reading(view) for view in views}
        self.finder = Finder(
            design, self._grey, weights or shipped(WEIGHTS, design.name), self._run
        )
        self.search: Search = self.finder.scene.neighbours["past"].search
        self._keeping = [extend(self.finder.scene.unrepaired, MARGIN)]
        cells = self._grey.luma[1]
        self._compared = {name: Port(cells.shape, np.uint8) for name in ("new", "old")}
        self._comparing = _comparing_kernel().bind([np.empty_like(cells)], self._compared)
        self.reset()

    def reset(self) -> None:
        self._past = self._latest = self._grey
        self._repairs: Repairs | None = None
        """The past's."""
        self._waiting: list[Sequence[Plane]] = []
        self._repeats = 0
        self.finder.reset()

    def _extent(self, mean: float) -> str:
        return f"in {mean:.2%} of the picture"

    def push(self, source: Sequence[Plane], target: Sequence[Plane], threads: int) -> int:
        self._run.threads, self.search.is_fresh = threads, False
        view = next(own for own in self._readings if own not in (self._past, self._latest))
        self._reader.connect(self._reducer.reduced(source))
        self._run(*self._readings[view])
        self._copy(source, target)
        finished = 0
        if self._is_repeated(view):
            self._repeats += 1
        else:
            finished = self._finish(view) if self._waiting else 0
            self._latest, self._repeats = view, 0
        self._waiting.append(target)
        return finished if self.delay else self._finish(self._grey)

    def flush(self, threads: int) -> int:
        return self._finish(self._grey) if self._waiting else 0

    def _is_repeated(self, view: View) -> bool:
        if self._latest is self._grey or self._repeats == _MOST_REPEATS:
            return False
        self._compared["new"].connect(view.luma[1])
        self._compared["old"].connect(self._latest.luma[1])
        self._run([self._comparing])
        changed, much_changed = self._comparing.take_totals()
        return not much_changed and changed <= _CODEC_SHARE * view.colour.size

    def _finish(self, following: View) -> int:
        """Repair the waiting targets, which all show the latest view."""
        if self._past is not self._latest:
            self._repairs = self._find(following)
            self._past = self._latest
            if self._repairs:
                np.copyto(self.finder.scene.unrepaired, self._past.luma[0])
                self._past.repair(self._repairs)
                self._run(self._keeping + self._past.extensions)
                luma, planes = self._past.luma[0], self._waiting[0]
                self._repairs = enlarged(self._repairs, luma, planes, self._picture)
        waiting, self._waiting = self._waiting, []
        for target in waiting:
            if self._repairs:
                self._repairs.write(target, self._picture)
            self._count(len(self._repairs or ()) / self._grey.colour.size)
        return len(waiting)

    def _find(self, following: View) -> Repairs | None:
        others = [self._past, following][: len(self._design.neighbours)]
        is_dirt = self._design.kind == "dirt"
        if self.strength <= 0 or (is_dirt and all(own is self._grey for own in others)):
            return None
        suspects = self.finder.suspects(self._latest, others, bool(self._repairs))
        self.search.is_fresh = self._past is not self._grey
        repairs = self.finder.repairs(suspects, self.strength)
        if self.delay and repairs and self._grey not in others:
            repairs = without_paths(repairs, self.finder.scene, self._latest, others, self._design)
        if is_dirt:
            return repairs
        repairs = with_bands(repairs, self.finder.scene, self._latest)
        return without_data_rows(repairs, self._latest, [v for v in others if v is not self._grey])
