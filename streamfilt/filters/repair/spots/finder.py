"""From a frame and its neighbours to its repairs."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from itertools import chain

import numpy as np

from streamfilt.filters.repair.spots.bands import hidden_in_bands, is_in_static
from streamfilt.filters.repair.spots.design import (
    PATCH_SCALE_BITS,
    PLACE_BITS,
    SAMPLES,
    Design,
    rows_and_columns,
)
from streamfilt.filters.repair.spots.judge import Judge
from streamfilt.filters.repair.spots.marks import FLIES, USUAL_CELLS, MarkJudge, Marks, Witness
from streamfilt.filters.repair.spots.repairs import Repairs
from streamfilt.filters.repair.spots.scene import Scene
from streamfilt.filters.repair.spots.screen import sum_up_rows
from streamfilt.filters.repair.spots.view import View
from streamfilt.filters.repair.tuning import DIRT, DROPOUTS
from streamfilt.frame import Plane
from streamfilt.simd.layouts import Loop, record
from streamfilt.simd.runtime.pool import Schedules
from streamfilt.simd.runtime.routine import Routine

Weights = Callable[[str], Mapping[str, Plane]]
"""Gives a network's matrices by its name."""
Judged = tuple[Plane, Plane]
"""Places of cells, and the verdict on each."""

_LIST = Loop(
    f"{__package__}.patch_loops", "suspects", record("shift", "scores bars found", "floor")
)
_BATCH, _TRUSTED_BATCHES = 1024, 3
"""Suspects are judged in batches: one in any case, and more once damage was seen. This bounds an
undamaged frame's time. A large picture has little time to spare, so its batches are half as big."""
_LARGE = 120_000
"""A picture with more cells than this is larger than standard definition."""
_YIELD = 0.04
"""While this share of a batch proves damaged, another is judged."""
_MOST_CELLS, _MOST_CELLS_AHEAD = 18_432, 49_152
"""The most cells judged in a frame, live and at effort=best. In static, all are damaged."""
_HOPELESS = 3
"""With this many times that limit of suspects, a repair would hardly show. The limit is then
divided by as much."""
_SAMPLED_CELLS = 4000
_FLOORS, _FLOOR_MEDIANS = (4, 24), 1.8
"""A cell is suspect from `_FLOOR_MEDIANS` times the median score, kept within `_FLOORS`."""
_CROWDED_FLOOR = 9
"""The highest floor once dropouts were seen, since they may fill the frame and raise the median."""
_CUT_MISFIT = 12
"""The usual misfit, in steps, of a neighbour that shows another scene."""
_FULL_CHANCE = 0.8
"""The chance of damage from which a sample is replaced whole. A half-repaired mark still shows."""
_ACCEPTED = (0.35, 0.6)
"""The chances of a mark up to which it is left, and from which it is repaired in full."""
_SPECK_CELLS = 20
"""The largest mark that counts as a speck of dust."""
_Q15 = np.float32(32767)
_MEMORY = 16
"""The frames for which damage that was seen makes more of it likely."""


def _likely(judged: Judged, least: float) -> Judged:
    kept = np.flatnonzero(judged[1][:, -1] > least)
    return judged[0][kept], judged[1][kept]


class Finder:
    """A screen lists suspect cells, and a network judges those. The likely ones grow into marks,
    each of which a second network accepts or refuses whole.
    """

    def __init__(self, design: Design, grey: View, weights: Weights, run: Schedules) -> None:
        """`grey` stands in for a missing neighbour."""
        self.design, self._run, self._grey, self._view = design, run, grey, grey
        self.takes_only_specks = False
        self._has_neighbour, self._usual_score = False, 0
        self._tuning = DIRT if design.kind == "dirt" else DROPOUTS
        self.scene, self.judge = Scene(design, grey), Judge(design, weights(design.name), run)
        self.marks = Marks(design, self.scene, run)
        self.mark_judge = MarkJudge(weights(f"{design.name}-marks"))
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
        self.reset()

    def reset(self) -> None:
        self.scene.reset()
        self.marks.reset()
        self.speck_density = 0.0
        """With `takes_only_specks`: the latest frame's sure specks but one, per `USUAL_CELLS`."""
        self._sure_shares: list[float] = []
        """For each recent frame, the share of its cells in marks that were damage beyond doubt."""

    def suspects(self, view: View, others: list[View]) -> Plane:
        """List the cells that the screen cannot clear, given a frame and its neighbours."""
        self._view = view
        self._has_neighbour = any(other is not self._grey for other in others)
        self.scene.update(view, others, self._run)
        if self.design.kind == "dropouts":
            sum_up_rows(self.scene.score, self.scene.planes["rows", 1])
        self.judge.connect(self.scene.planes)
        counts = np.bincount(self._sampled.ravel()).cumsum()
        self._usual_score = usual = int(counts.searchsorted(counts[-1] // 2))
        is_crowded = self.design.kind == "dropouts" and self.trust == 1
        highest = _CROWDED_FLOOR if is_crowded else _FLOORS[1]
        self._listing.set(floor=min(max(_FLOOR_MEDIANS * usual, _FLOORS[0]), highest))
        self._run([self._listing])
        return self._found[0, 1 : 1 + self._found[0, 0]]

    def repairs(self, suspects: Plane, witnesses: Sequence[Witness], strength: float) -> Repairs:
        least, is_alone = 32767 * self.design.seed / max(strength, 1) ** 2, self._is_alone()
        places, verdicts = judged = self._joined(self._judged(suspects, least))
        self.marks.grow(self._view, places, verdicts[:, -1] / _Q15, witnesses)
        places, verdicts, support = self._to_repair(
            judged, self._accepted(is_alone, strength), least
        )
        if is_alone and (trust := self.trust) < 1:  # in one frame, fine detail can look like specks
            support *= trust
            if self.design.kind == "dropouts":
                likely = self.repairs_of(
                    places, verdicts, np.ones_like(support), 1 / DROPOUTS.cell_odds
                )
                support[is_in_static(likely, self.scene)] = 1
        is_kept = support > 0
        repairs = self.repairs_of(places[is_kept], verdicts[is_kept], support[is_kept], strength)
        return repairs.chosen(repairs.shares.max(1, initial=0) > 0)

    def repairs_of(
        self, places: Plane, verdicts: Plane, support: Plane, strength: float
    ) -> Repairs:
        """`support` says how far each cell's mark was accepted."""
        gates, least = verdicts[:, :SAMPLES] / _Q15, self._tuning.least_chance
        weighted = gates * np.float32(self._tuning.cell_odds * strength)
        chances = weighted / (weighted + (1.0001 - gates))
        shares = ((chances - least) / (_FULL_CHANCE - least)).clip(0, 1) * support[:, None]
        if self.design.repairs_whole_marks:  # a faint loss of colour is hard to see by itself
            shares[:, -2:] = np.maximum(shares[:, -2:], shares[:, :-2].mean(1, keepdims=True))
        fills = (verdicts[:, SAMPLES:-1] / np.float32(1 << PATCH_SCALE_BITS)).clip(0, 255)
        return Repairs(*rows_and_columns(places), shares, fills)

    def _to_repair(
        self, judged: Judged, accepted: Plane, least: float
    ) -> tuple[Plane, Plane, Plane]:
        """Places, their verdicts, and how far their marks were accepted."""
        (places, verdicts), labels = judged, self.marks.labels
        if self.design.repairs_whole_marks:
            cells = self.marks.cells
            cells = cells[accepted[labels[rows_and_columns(cells)]] > 0]
            is_kept = accepted[labels[rows_and_columns(places)]] > 0
            places, verdicts = places[is_kept], verdicts[is_kept]
            # Only the faint edges, which the marks have grown into, are still to be judged.
            edges = self.judge.verdicts(np.setdiff1d(cells, places, assume_unique=True), -1)
            places, verdicts = self._joined(chain([(places, verdicts)], edges))
        support = accepted[labels[rows_and_columns(places)]]
        if self.design.kind == "dropouts" and self.design.looks_ahead:
            hidden = hidden_in_bands(self.marks.found[accepted[1:] == 1], places, self.scene)
            more = self.judge.verdicts(
                hidden[: max(_MOST_CELLS_AHEAD - self._found[0, 0], 0)], least
            )
            likely = (_likely(batch, least) for batch in more)
            places, verdicts = self._joined(chain([judged], likely))
            support = np.r_[support, np.ones(len(places) - len(support), np.float32)]
        return places, verdicts, support

    @staticmethod
    def _joined(batches: Iterator[Judged]) -> Judged:
        nothing = np.zeros(0, np.int32), np.zeros((0, 2 * SAMPLES + 1), np.int16)
        copies = ((places, verdicts.copy()) for places, verdicts in batches)
        places, verdicts = map(np.concatenate, zip(nothing, *copies, strict=True))
        return places, verdicts

    def _accepted(self, is_alone: bool, strength: float) -> Plane:
        """How far to repair each label's mark, from 0 to 1. Recent damage lowers the bar."""
        marks, tuning = self.marks.found, self._tuning
        accepted, odds = np.zeros(len(marks) + 1, np.float32), np.zeros(0)
        if len(marks):
            odds = self.mark_judge.odds(self.marks.features(self._usual_score, is_alone))
            # Where so many marks fly, it snows or rains, and the others of their tone fly too.
            is_snowing = self.marks.flying_shares >= tuning.flying_share
            odds *= ~is_snowing[marks["is_bright"].astype(np.intp)]
        if self.design.kind == "dirt" and not self.design.looks_ahead:
            odds *= ~self._are_doubtful_live(marks)
        if self.takes_only_specks:
            odds *= (marks["area"] <= _SPECK_CELLS) & (marks["path"] <= FLIES)
            specks = int(np.count_nonzero((odds > tuning.sure_odds) & (marks["has_witnesses"] > 0)))
            self.speck_density = max(specks - 1, 0) * USUAL_CELLS / self.scene.score.size
        if not is_alone:
            areas = np.minimum(marks["area"][odds > tuning.sure_odds], tuning.most_counted_cells)
            share = float(areas.sum()) / self.scene.score.size
            self._sure_shares = [*self._sure_shares[1 - _MEMORY :], share]
        odds *= tuning.wary_odds ** (1 - self.trust) * tuning.odds * strength**2
        low, high = _ACCEPTED
        accepted[1:] = ((odds / (1 + odds) - low) / (high - low)).clip(0, 1)
        return accepted

    def _are_doubtful_live(self, marks: Plane) -> Plane:
        """Marks that mislead the network when there is no next frame to show that they are real."""
        is_large = marks["area"] > DIRT.large * 4**self.design.scale
        is_panning = np.abs(self.scene.neighbours["past"].shift).max() >= 1
        return np.asarray(
            # Dirt never falls twice on a place, and a detail removed by mistake must come back.
            (marks["lasting"] >= DIRT.lasting)
            # A large blotch has no path by chance.
            | (is_large & (marks["path"] > DIRT.path))
            # A pan brings in what no earlier frame has, which must not pass for the first dirt.
            | ((is_panning and self.trust < 1) & (marks["inset"] == 0))
        )

    def _is_alone(self) -> bool:
        """Whether no neighbour shows the same scene as this frame."""
        misfits = (
            self.scene.planes[f"{name} misfit", 3][::3, ::3] for name in self.design.neighbours
        )
        are_cuts = (2 * np.count_nonzero(misfit > _CUT_MISFIT) > misfit.size for misfit in misfits)
        return not self._has_neighbour or all(are_cuts)

    @property
    def trust(self) -> float:
        """From 0 to 1: how plain it is of late that this video has such damage."""
        enough = self._tuning.sure_share
        seen = sum(min(share, enough) for share in self._sure_shares) / enough
        return min(seen / min(len(self._sure_shares) or 1, 4), 1)

    def _judged(self, suspects: Plane, least: float) -> Iterator[Judged]:
        """Judge the strongest suspects first, while that pays, and yield the likely ones."""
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
            for judged in self.judge.verdicts(in_order, least):
                damaged += int(np.count_nonzero(judged[1][:, -1] > 32767 // 2))
                yield _likely(judged, least)
            owed -= 1
            if damaged < _YIELD * len(batch) and owed < 0.5:
                return
