"""Choosing the frames that each frame is compared with, despite repeats and blends."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path

import numpy as np

from streamfilt.filters.core.planes.brightness import level_shapes
from streamfilt.filters.core.planes.padding import in_whole_cells
from streamfilt.filters.core.planes.scale import scale_of
from streamfilt.filters.core.registry import PlaneFilter
from streamfilt.filters.core.weights import shipped
from streamfilt.filters.motion.cadence import FURTHEST, MOST_REPEATS, Cadence
from streamfilt.filters.motion.search import Search
from streamfilt.filters.repair.base import Repair
from streamfilt.filters.repair.reduction import Reducer, halved, halvings_of
from streamfilt.filters.repair.spots.bands import with_bands
from streamfilt.filters.repair.spots.data_rows import without_data_rows
from streamfilt.filters.repair.spots.design import Design, Kind
from streamfilt.filters.repair.spots.enlarging import enlarged
from streamfilt.filters.repair.spots.finder import Finder, Weights
from streamfilt.filters.repair.spots.marks import Witness
from streamfilt.filters.repair.spots.repairs import Repairs
from streamfilt.filters.repair.spots.view import Reader, View
from streamfilt.frame import FrameFormat, Plane

WEIGHTS = Path(__file__).with_name("weights.npz")
_DELAY = 2 * (1 + MOST_REPEATS)
_THUMBNAIL_LEVEL = 2


@dataclass(eq=False)
class Shown:
    """A frame and its repeats."""

    view: View
    number: int
    is_judged: bool = False
    repairs: Repairs | None = None
    past_number: int = -1
    """The number of the earlier frame that it was compared with."""
    shift: Plane = field(default_factory=lambda: np.zeros(2))
    """The median motion to that frame, down and across in pixels."""


class SpotRemover(Repair[tuple[Sequence[Plane], Shown]]):
    """The picture must consist of whole cells once it has been halved `halvings` times.

    Where a neighbour is missing, a grey picture stands in. A cut needs no care: the network sees
    that the neighbour does not fit.
    """

    def __init__(
        self,
        picture: FrameFormat,
        halvings: int,
        design: Design,
        strength: float,
        weights: Weights | None = None,
    ) -> None:
        super().__init__(
            design.kind, "in {:.2%} of the picture", strength, _DELAY * design.looks_ahead
        )
        self._picture, self._design = picture, design
        self._reducer = Reducer(picture, halvings, self._run)
        shape, self._reader = self._reducer.small.shapes[0], Reader(self._reducer.small)
        depth = max(len(level_shapes(shape)) - 1, *(window.level for window in design.windows))
        self._kept = 1 + FURTHEST + FURTHEST * design.looks_ahead
        self._grey, *views = (View(shape, depth) for _ in range(self._kept + 2))
        self._readings = {view: self._reader.reading(view) for view in views}
        self.finder = Finder(design, self._grey, weights or partial(shipped, WEIGHTS), self._run)
        self.search: Search = self.finder.scene.neighbours["past"].search
        self.reset()

    def reset(self) -> None:
        self._cadence, self._count_shown = Cadence(seeks_blends=True), 0
        self._recent: dict[int, Shown] = {}
        self._held.clear()
        self.finder.reset()

    def push(self, source: Sequence[Plane], target: Sequence[Plane], threads: int) -> int:
        self._run.threads, self.search.is_fresh = threads, False
        in_use = [shown.view for shown in self._recent.values()]
        view = next(view for view in self._readings if view not in in_use)
        self._reader.connect(self._reducer.reduced(source))
        self._run(*self._readings[view])
        self._copy(source, target)
        if not self._cadence.add(view.luma[_THUMBNAIL_LEVEL]):
            view.is_repaired = False
            self._recent[self._count_shown] = Shown(view, self._count_shown)
            self._recent.pop(self._count_shown - self._kept, None)
            self._count_shown += 1
        self._held.append((target, self._recent[self._count_shown - 1]))
        waiting = sum(self._age(shown) < FURTHEST for _, shown in self._held)
        return self._release(min(waiting, self.delay))

    def _age(self, shown: Shown) -> int:
        return self._count_shown - 1 - shown.number

    def _finish(self, held: tuple[Sequence[Plane], Shown]) -> None:
        target, shown = held
        if not shown.is_judged:
            shown.is_judged = True
            if repairs := self._find(shown):
                shown.view.repair(repairs, self._run)
                shown.repairs = enlarged(repairs, shown.view.luma[0], target, self._picture)
        if shown.repairs:
            shown.repairs.write(target, self._picture)
        self._count(len(shown.repairs or ()) / self._grey.colour.size)

    def _neighbours(self, shown: Shown) -> list[Shown | None]:
        """The nearest frames that show another picture, before it and perhaps after it."""
        age = self._age(shown)
        steps = -self._cadence.distance(age, False), self._cadence.distance(age, True)
        if not self.delay and self.finder.trust < 0.5:
            steps = -1, 1  # slow motion can pass for blends, and with one neighbour that costs more
        return [self._recent.get(shown.number + k) for k in steps[: len(self._design.neighbours)]]

    def _find(self, shown: Shown) -> Repairs | None:
        neighbours, is_dirt = self._neighbours(shown), self._design.kind == "dirt"
        if self.strength <= 0 or (is_dirt and not any(neighbours)):
            return None
        views = [other.view if other else self._grey for other in neighbours]
        suspects = self._suspects(shown, views)
        self.search.is_fresh = neighbours[0] is self._recent.get(shown.number - 1, False)
        repairs = self.finder.repairs(suspects, self._witnesses(shown, neighbours), self.strength)
        if is_dirt:
            return repairs
        repairs = with_bands(repairs, self.finder.scene, shown.view)
        return without_data_rows(repairs, shown.view, [other.view for other in neighbours if other])

    def _suspects(self, shown: Shown, views: list[View]) -> Plane:
        """Training gathers its examples here."""
        return self.finder.suspects(shown.view, views)

    def _witnesses(self, shown: Shown, neighbours: Sequence[Shown | None]) -> list[Witness]:
        """Both neighbours or, without a later one, the two earlier frames."""
        searched = zip(neighbours, self.finder.scene.neighbours.values(), strict=True)
        found = [
            Witness(other.view, other.number - shown.number, moved.shift)
            for other, moved in searched
            if other
        ]
        if past := neighbours[0]:
            shown.past_number, shown.shift = past.number, found[0].shift
            if len(found) == 1 and (older := self._recent.get(past.past_number)):
                found.append(
                    Witness(older.view, older.number - shown.number, shown.shift + past.shift)
                )
        return found


def spot_remover(
    picture: FrameFormat,
    kind: Kind,
    strength: float,
    looks_ahead: bool,
    takes_only_specks: bool = False,
) -> tuple[PlaneFilter, Finder]:
    """A remover for pictures of any size, and its finder, which knows what was seen."""
    halvings, finders = halvings_of(picture), []

    def build(even: FrameFormat) -> PlaneFilter:
        scale = scale_of(halved(even, halvings)) if kind == "dirt" else 0
        remover = SpotRemover(even, halvings, Design(kind, looks_ahead, scale), strength)
        remover.finder.takes_only_specks = takes_only_specks
        finders.append(remover.finder)
        return remover

    return in_whole_cells(picture, build, halvings), finders[0]
