"""From a frame and its neighbours to its repairs."""

from collections.abc import Iterator, Mapping

import numpy as np

from streamfilt.filters.core.planes.margins import with_margin
from streamfilt.filters.repair.spots.bands import is_in_static
from streamfilt.filters.repair.spots.design import PATCH_SCALE_BITS, PLACE_BITS, SAMPLES, Design
from streamfilt.filters.repair.spots.judge import Judge
from streamfilt.filters.repair.spots.repairs import Repairs
from streamfilt.filters.repair.spots.scene import Scene
from streamfilt.filters.repair.spots.screen import sum_up_rows
from streamfilt.filters.repair.spots.view import View
from streamfilt.filters.repair.spots.windows import Windows
from streamfilt.filters.repair.tuning import DIRT, DROPOUTS
from streamfilt.frame import Plane
from streamfilt.simd.layouts import Loop, record
from streamfilt.simd.runtime.pool import Schedules
from streamfilt.simd.runtime.routine import Routine

_LIST = Loop(
    f"{__package__}.patch_loops", "suspects", record("shift", "scores bars found", "floor")
)
_BATCH, _TRUSTED_BATCHES = 1024, 3
"""One is judged in any case, and more once damage was seen. This bounds a sound frame's time.
A large picture, which has little time to spare, gets batches of half the size."""
_LARGE = 120_000
"""Cells: more than standard definition has."""
_YIELD = 0.04
"""While this share of a batch proves damaged, another is judged."""
_MOST_CELLS, _MOST_CELLS_AHEAD = 18_432, 49_152
"""That are judged in a frame, live and at effort=best. In static, every cell is damaged."""
_HOPELESS = 3
"""With so many times more suspects, a repair would hardly show, and gets as many times fewer."""
_SAMPLED_CELLS = 4000
_FLOORS, _FLOOR_MEDIANS = (4, 24), 1.8
"""The score that makes a suspect: this many times the usual one, within these steps."""
_CROWDED_FLOOR = 9
"""The highest, once dropouts were seen: they may fill the frame, and so be the usual score."""
_LOST = 12
"""The usual misfit, in steps, of a neighbour that shows another scene."""
_OPEN = 0.8
"""The chance of damage from which a sample is replaced whole. Half a mark is still seen."""
_LEAST_GATE = 600
"""In Q15, at strength 1. A cell with no wider gate is left as it is."""
_SURE = 0.97 * 32767
_MEMORY = 16
"""The frames for which damage that was seen makes more likely."""


class Finder:
    def __init__(
        self, design: Design, grey: View, weights: Mapping[str, Plane], run: Schedules
    ) -> None:
        """`grey` stands in for a missing neighbour."""
        self.design, self._run, self._grey = design, run, grey
        self._has_neighbour = False
        self._tuning = DIRT if design.kind == "dirt" else DROPOUTS
        self.scene, self.judge = Scene(design, grey), Judge(design, weights, run)
        score = self.scene.score
        self._found = np.zeros((1, score.size + 2), np.int32)
        self._listing = Routine(_LIST).bind(
            scores=score,
            bars=self.scene.bars,
            found=self._found,
            shift=self.scene.bar_level - 1,
            divisible=False,
        )
        apart = max(round((score.size / _SAMPLED_CELLS) ** 0.5), 1)
        self._sampled = score[::apart, ::apart]
        self._batch = _BATCH >> (score.size > _LARGE)
        self._gates = with_margin(score.shape, np.uint8)
        self.reset()

    def reset(self) -> None:
        self.scene.reset()
        self._sure: list[float] = []
        """For each recent frame, the share of its cells that were damaged beyond doubt."""

    def suspects(self, view: View, others: list[View], was_repaired: bool) -> Plane:
        self._has_neighbour = any(own is not self._grey for own in others)
        self._run(*self.scene.phases(view, others, was_repaired))
        if self.design.kind == "dropouts":
            sum_up_rows(self.scene.score, self.scene.planes["rows", 1])
        self.judge.connect(self.scene.planes)
        counts = np.bincount(self._sampled.ravel()).cumsum()
        usual = int(counts.searchsorted(counts[-1] // 2))
        is_crowded = self.design.kind == "dropouts" and self.trust == 1
        highest = _CROWDED_FLOOR if is_crowded else _FLOORS[1]
        self._listing.set(floor=min(max(_FLOOR_MEDIANS * usual, _FLOORS[0]), highest))
        self._run([self._listing])
        return self._found[0, 1 : 1 + self._found[0, 0]]

    def repairs(self, suspects: Plane, strength: float) -> Repairs:
        nothing = suspects[:0], np.zeros((0, 2 * SAMPLES + 1), np.int16)
        judged = self._judged(suspects, _LEAST_GATE / max(strength, 1) ** 2)
        places, verdicts = map(np.concatenate, zip(nothing, *judged, strict=True))
        rows, columns = (places >> bits & (1 << PLACE_BITS) - 1 for bits in (PLACE_BITS, 0))
        tuning, is_alone = self._tuning, self._is_alone()
        if not is_alone:  # in one frame, fine detail can look like specks
            sure = np.count_nonzero(verdicts[:, -1] > _SURE) / self.scene.score.size
            self._sure = [*self._sure[1 - _MEMORY :], float(sure)]
        trust = self.trust
        odds = np.float32(tuning.wary_odds ** (1 - trust) * tuning.odds * strength**2)
        support = np.square(self._agreement(rows, columns, verdicts[:, -1]) * 2)
        gates = verdicts[:, :SAMPLES].astype(np.float32)
        fills = (verdicts[:, SAMPLES:-1] / np.float32(1 << PATCH_SCALE_BITS)).clip(0, 255)
        if is_alone and trust < 1:
            is_static = np.zeros(len(rows), bool)
            if self.design.kind == "dropouts":
                is_static = is_in_static(Repairs(rows, columns, gates / 32767, fills), self.scene)
            support *= np.where(is_static, tuning.wary_odds ** (trust - 1), trust)
        weighted, shut = gates * (odds * support[:, None]), tuning.shut
        chances = weighted / (weighted + (32768 - gates))
        shares = ((chances - shut) / (_OPEN - shut)).clip(0, 1)
        return Repairs(rows, columns, shares, fills).chosen(shares.any(1))

    def _is_alone(self) -> bool:
        misfits = (
            self.scene.planes[f"{name} misfit", 3][::3, ::3] for name in self.design.neighbours
        )
        are_lost = (2 * np.count_nonzero(own > _LOST) > own.size for own in misfits)
        return not self._has_neighbour or all(are_lost)

    def _agreement(self, rows: Plane, columns: Plane, gates: Plane) -> Plane:
        """The share of the change round each cell that is taken for damage.

        A mark is damage or real as a whole: Biemond and others, "Restoration of Archived Film and
        Video", grow a sure detection in the same way.
        """
        self._gates[rows, columns] = gates >> 7
        scores, shares = (
            Windows(own, rows - 2, columns - 1, (5, 3)).read()
            for own in (self.scene.score, self._gates)
        )
        changes = np.square(scores) + 1
        share = np.einsum("ij,ij->i", changes, shares) / (255 * np.einsum("ij->i", changes))
        self._gates[rows, columns] = 0
        return np.asarray(share, np.float32)

    @property
    def trust(self) -> float:
        """From 0 to 1: how plain it is of late that this video has such damage."""
        enough = self._tuning.enough
        seen = sum(min(own, enough) for own in self._sure) / enough
        return min(seen / min(len(self._sure) or 1, 4), 1)

    def _judged(self, suspects: Plane, least: float) -> Iterator[tuple[Plane, Plane]]:
        """The strongest suspects first, for as long as it pays. It leaves out the plainly sound."""
        owed = _TRUSTED_BATCHES * self.trust
        most = _MOST_CELLS_AHEAD if self.design.looks_ahead else _MOST_CELLS
        most //= _HOPELESS if len(suspects) > _HOPELESS * most else 1
        if len(suspects) > most:
            suspects.partition(-most)
            suspects = suspects[-most:]
        while len(suspects):
            if len(suspects) > self._batch:
                suspects.partition(-self._batch)
            batch, suspects, damaged = suspects[-self._batch :], suspects[: -self._batch], 0
            in_order = np.sort(batch & (1 << 2 * PLACE_BITS) - 1)  # for the cache's sake
            for places, verdicts in self.judge.verdicts(in_order, least):
                kept = np.flatnonzero(verdicts[:, -1] > least)
                damaged += int(np.count_nonzero(verdicts[:, -1] > 32767 // 2))
                yield places[kept], verdicts[kept]
            owed -= 1
            if damaged < _YIELD * len(batch) and owed < 0.5:
                return
