"""Cells and marks as the shipped code sees them while it repairs, each with its truth."""

from typing import Any

import cv2
import numpy as np

from streamfilt.filters.repair.spots.design import (
    PATCH_SCALE_BITS,
    PLACE_BITS,
    SAMPLES,
    Design,
    rows_and_columns,
)
from streamfilt.filters.repair.spots.finder import Weights
from streamfilt.filters.repair.spots.marks import FEATURES, MarkJudge
from streamfilt.filters.repair.spots.remover import Shown, SpotRemover
from streamfilt.filters.repair.spots.repairs import Repairs
from streamfilt.filters.repair.spots.view import View
from streamfilt.frame import Plane
from training.chance import Chance
from training.spots.fit import HARM, cost
from training.spots.footage import PICTURE, Sequence

_EXAMINED, _KEPT = 4000, 170
"""Of a frame's suspects. Those that the network gets wrong are the likeliest to be kept."""
_KEPT_MARKS, _USUAL_WORTH = 60, 400
_FAINT, _PLAIN = 3, 9
"""Steps of damage up to which a sample counts as undamaged, and from which as damaged."""
_BESIDE = 5
"""The side of the square of cells round damage that a grown mark may take in."""
_FLYING = {"dropouts": 3, "dirt": 1}
"""The weight of a cell of snow or a ball. With more, `dirt` would find no seeds in blotches."""
_FLYING_MARK = 3
MARK_EXAMPLE = np.dtype([("features", np.float32, FEATURES), ("worth", np.float32)])
"""The worth of a repair is negative if it does harm. Its size is the example's weight."""


def cell_example(design: Design) -> np.dtype[Any]:
    parts = [("patch", np.uint8, design.inputs), ("clean", np.uint8, SAMPLES)]
    halves = [("damaged", np.float16, SAMPLES), ("is_near", np.float16), ("weight", np.float16)]
    return np.dtype([*parts, *halves])


class _ByEvidence(MarkJudge):
    """Stands in for the network that judges marks, which is trained last."""

    def __init__(self) -> None:
        self.features: Plane | None = None

    def odds(self, features: Plane) -> Plane:
        self.features = features
        return np.asarray(np.expm1(features[:, 0]) ** 2)


class _Collector(SpotRemover):
    def __init__(self, design: Design, weights: Weights) -> None:
        super().__init__(PICTURE, 0, design, 1, weights)
        self.finder.mark_judge = self._stand_in = _ByEvidence()
        self._examples: list[Plane] = []

    def examples(self, sequence: Sequence, chance: Chance) -> list[Plane]:
        self._sequence, self._chance, self._examples = sequence, chance, []
        self._numbers: dict[int, int] = {}
        self.reset()
        for number, planes in enumerate(zip(*sequence.given, strict=True)):
            self._numbers[self._count_shown] = number  # a repeat leaves the count as it is
            self.push(planes, PICTURE.allocate(), 1)
        self.flush(1)
        return self._examples

    def _samples(self, video: list[Plane], shown: Shown, places: Plane) -> Plane:
        y, x = rows_and_columns(places)
        luma, *colour = (planes[self._numbers[shown.number]] for planes in video)
        four = [luma[2 * y + dy, 2 * x + dx] for dy in (0, 1) for dx in (0, 1)]
        return np.array([*four, *(plane[y, x] for plane in colour)], np.float32).T

    def _truth(self, shown: Shown, places: Plane) -> tuple[Plane, Plane, Plane]:
        """Each sample's damage in steps and as a share, and whether a cell shows a flying thing."""
        damage = self._samples(self._sequence.damage, shown, places)
        damaged = ((damage - _FAINT) / (_PLAIN - _FAINT)).clip(0, 1)
        is_flying = self._samples([self._sequence.is_flying], shown, places).any(1)
        return damage, damaged, is_flying & ~damaged.any(1)


class CellCollector(_Collector):
    def _suspects(self, shown: Shown, views: list[View]) -> Plane:
        chance, past = self._chance, views[0]
        if past is not self._grey and chance.happens(0.06):
            # As if much that is real had been taken: it must come back, not stay away.
            if not past.is_repaired:
                past.repair(Repairs(*np.zeros((2, 0), int), *np.zeros((2, 0, SAMPLES))), self._run)
            past.luma[0][:] = cv2.medianBlur(past.luma[0].copy(), chance.pick([3, 5, 9]))
            self._run(past.extensions)
        suspects = super()._suspects(shown, views)
        # The strongest are sure to be judged, and the others only beside much damage.
        strongest = np.sort(suspects)[::-1] & (1 << 2 * PLACE_BITS) - 1
        lucky = chance.random(len(strongest)) < _EXAMINED / 2 / np.arange(1, len(strongest) + 1)
        damage = self._sequence.damage[0][self._numbers[shown.number]]
        struck = (damage.reshape(len(damage) // 2, 2, -1, 2).max((1, 3)) > _PLAIN).astype(np.uint8)
        near, places = cv2.dilate(struck, np.ones((_BESIDE, _BESIDE))), strongest[lucky]
        if self._design.repairs_whole_marks:
            y, x = np.nonzero(near)
            places = np.union1d(places, chance.permutation(y << PLACE_BITS | x)[: _EXAMINED // 2])
        if len(places):
            self._collect(shown, places.astype(np.int32), near, 0.3 if past is self._grey else 1)
        return suspects

    def _collect(self, shown: Shown, places: Plane, near: Plane, importance: float) -> None:
        judge, examples = self.finder.judge, np.zeros(len(places), cell_example(self._design))
        verdicts = np.concatenate([own / 32767 for _, own in judge.verdicts(places)])
        damage, damaged, is_flying = self._truth(shown, places)
        examples["clean"] = self._samples(self._sequence.clean, shown, places)
        examples["damaged"], examples["is_near"] = damaged, near[rows_and_columns(places)]
        errors = np.abs(verdicts[:, :SAMPLES] - damaged).max(1)
        if self._design.repairs_whole_marks:
            errors = errors * examples["is_near"] / 3 + np.abs(verdicts[:, -1] - damaged.max(1))
        care = np.where(is_flying, _FLYING[self._design.kind], 1)
        interest = care * (0.015 + errors + damage.max(1) / 200)
        odds = np.minimum(interest * min(_KEPT / interest.sum(), 2), 1)
        is_kept = self._chance.random(len(odds)) < odds
        # A frame full of damage counts for more than an undamaged one, but not in proportion.
        examples["weight"] = importance * care * min(_KEPT / interest.sum(), 1) ** 0.5 / odds
        examples, first = examples[is_kept], 0
        for own, _ in judge.verdicts(places[is_kept]):
            patches = judge.inputs.reshape(-1, self._design.inputs)[: len(own)]
            examples["patch"][first : (first := first + len(own))] = patches >> PATCH_SCALE_BITS
        self._examples.append(examples)


class MarkCollector(_Collector):
    def _find(self, shown: Shown) -> Repairs | None:
        self._stand_in.features = None
        repairs = super()._find(shown)
        if (features := self._stand_in.features) is not None:
            examples = np.zeros(len(features), MARK_EXAMPLE)
            examples["features"], worth = features, self._worth(shown)
            # A large mark counts for more than a small one, and a crowded frame for more than a
            # quiet one, but neither in proportion.
            sizes = np.abs(worth) ** 0.6
            sizes *= min(_USUAL_WORTH / (sizes.sum() + 1e-6), 1) ** 0.75
            examples["worth"] = np.sign(worth) * sizes
            odds = np.abs(examples["worth"]) * np.where(worth < 0, 3, 1) + 1e-6
            odds = np.minimum(odds * _KEPT_MARKS / odds.sum(), 1) if len(odds) > _KEPT_MARKS else 1
            examples["worth"] /= odds
            self._examples.append(examples[self._chance.random(len(worth)) < odds])
        return repairs

    def _worth(self, shown: Shown) -> Plane:
        """What repairing each mark would take off the cost of the frame's errors."""
        marks, finder = self.finder.marks, self.finder
        places = marks.cells
        verdicts = np.concatenate([own.copy() for _, own in finder.judge.verdicts(places, -1)])
        repairs = finder.repairs_of(places, verdicts, np.ones(len(places), np.float32), 1)
        _, damaged, is_flying = self._truth(shown, places)
        given, clean = (
            self._samples(own, shown, places)
            for own in (self._sequence.given, self._sequence.clean)
        )
        error, change = damaged * (given - clean), repairs.shares * (repairs.fills - given)
        care = (HARM - (HARM - 1) * damaged) * np.where(is_flying, _FLYING_MARK, 1)[:, None]
        gains = (care * (cost(error) - cost(error + change))).sum(1)
        return np.bincount(marks.labels[rows_and_columns(places)], gains)[1:]
