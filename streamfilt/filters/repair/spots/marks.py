"""A mark as a whole: its cells, what can be measured of it, and the network that judges that."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from streamfilt.filters.repair.spots.design import PLACE_BITS, Design
from streamfilt.filters.repair.spots.scene import Scene
from streamfilt.filters.repair.spots.view import View
from streamfilt.frame import Plane
from streamfilt.simd.codegen.dense import WEIGHT_BITS
from streamfilt.simd.layouts import Loop, record
from streamfilt.simd.runtime.job import Port
from streamfilt.simd.runtime.pool import Schedules
from streamfilt.simd.runtime.routine import Routine

_UNJUDGED = ("y", "x", "top", "left", "down", "across", "lasting")
"""The fields that the network does not read: a mark's deepest cell, its corner, the way back along
its path, and the share of it that was repaired in the same place in the previous frame."""
_MEASURES = {
    "the cell network's evidence": "evidence plain_evidence most_evidence seeds",
    "size and shape, in cells": "area height width fringe inset",
    "tone": "is_bright peak depth ink whiteness unevenness tint contrast",
    "how the frames differ in it": "past_misfit next_misfit disagreement mixture",
    "and on its rim": "fringe_past_misfit fringe_next_misfit open_end",
    "and round it": "near_past_misfit near_next_misfit opposite alike crowding texture",
    "and further off": "far_misfit most_far_misfit",
    "cells of its own tone, on its rim and round it": "joined inked",
    "its lookalikes in other frames": "has_witnesses path first_likeness second_likeness",
    "how many could match by chance, and whether it leaves the picture": "lookalikes leaves",
}
_FIELDS = (*_UNJUDGED, *" ".join(_MEASURES.values()).split())
MARK = np.dtype([(field, np.float32) for field in _FIELDS])
FEATURES = len(_FIELDS) - len(_UNJUDGED) + 10
"""The network reads a mark's measures and ten measures of its frame."""

_GROW = Loop(
    f"{__package__}.mark_loops",
    "grow",
    record(
        "reach shift",
        "labels evidence seeds cells counts marks luma colour "
        "past next past_misfit next_misfit wide_misfit repaired unrepaired",
        "seed_count",
    ),
)
_FOLLOW = Loop(
    f"{__package__}.mark_loops",
    "follow",
    record(
        "shift",
        "marks now change first second",
        "count ratio first_down first_across second_down second_across",
    ),
)
EVIDENCE_UNIT, EVEN_EVIDENCE = 10, 45
"""A seed's evidence is its log odds times the first, plus the second. That fits 7 bits."""
_FAINT_REACH = {"dirt": 3, "dropouts": 0}
"""The cells by which a mark grows beyond its seeds. The network finds a dropout's tail itself."""
_MOST_MARKS, _FOLLOWED, _FOLLOWED_AHEAD = 8192, 16, 48
FLIES = 5.5
"""The `path` of a mark that counts as flying."""
_SURE = 3
"""The square root of the odds by which the cells of a mark make it count as sure."""
_WORTH_FOLLOWING = EVEN_EVIDENCE - 6
"""Seeking a path takes long, and a mark with weaker seeds is seldom repaired anyway."""
_FLIGHT_MEMORY = 0.7
_CHANCE = 0.8
"""Unit vectors in random directions add up to about this times the square root of their number."""
USUAL_CELLS = 128 * 128


class Witness(NamedTuple):
    """Another frame, in which a flying thing would show elsewhere."""

    view: View
    time: int
    """Its distance in frames from the one that is judged."""
    shift: Plane
    """The median motion to it from the judged frame, down and across in pixels."""


class Marks:
    def __init__(self, design: Design, scene: Scene, run: Schedules) -> None:
        self._design, self._scene, self._run = design, scene, run
        shape, planes, last = scene.score.shape, scene.planes, design.neighbours[-1]
        self.labels = np.zeros(shape, np.uint16)
        """For each cell, the number of its mark from 1."""
        self._seeds, self._cells = np.zeros((2, 1, scene.score.size), np.int32)
        self._counts = np.zeros((1, 2), np.int32)
        self._table = np.zeros((_MOST_MARKS, len(_FIELDS)), np.float32)
        self._luma, self._colour = Port(shape, np.uint8), Port(shape, np.uint16)
        self._unrepaired = Port(planes["past", 0].shape, np.uint8)
        self._growing = Routine(_GROW).bind(
            labels=self.labels,
            evidence=np.zeros(shape, np.uint8),
            seeds=self._seeds,
            cells=self._cells,
            counts=self._counts,
            marks=self._table,
            luma=self._luma,
            colour=self._colour,
            past=planes["past change", 1],
            next=planes[f"{last} change", 1],
            past_misfit=planes["past misfit", 1],
            next_misfit=planes[f"{last} misfit", 1],
            wide_misfit=planes["past misfit", 3 + design.scale],
            repaired=planes["past", 0],
            unrepaired=self._unrepaired,
            shift=2 + design.scale,
            reach=_FAINT_REACH[design.kind],
            divisible=False,
        )
        self._level = 1 + design.scale  # no repair touches that level of a view
        change = planes["past change", self._level]
        self._frames: dict[str, Any] = {
            name: Port(change.shape, np.uint8) for name in ("now", "first", "second")
        }
        self._following = Routine(_FOLLOW).bind(
            marks=self._table, change=change, shift=design.scale, divisible=False, **self._frames
        )
        self.reset()

    def reset(self) -> None:
        self._flights = np.zeros((2, 4), np.float32)
        """For recent dark and bright marks: the sum of their paths' directions, down and across,
        how many had a path, and how many were followed."""

    @property
    def found(self) -> Plane:
        """A `MARK` record for each mark, the likeliest first."""
        return self._table[: self._counts[0, 0]].view(MARK)[:, 0]

    @property
    def flying_shares(self) -> Plane:
        """The shares of recent dark marks and of bright ones that fly like snow.

        In a crowd of like specks many have a path by chance. But those lead every way, while snow
        falls one way. About half of its flakes are matched with the right one.
        """
        down, across, flown, followed = self._flights.T
        one_way = np.maximum(np.hypot(down, across) - _CHANCE * np.sqrt(flown), 0)
        return np.asarray(np.minimum(2 * one_way, flown) / (followed + 1))

    @property
    def cells(self) -> Plane:
        """The places of the cells of all marks."""
        return self._cells[0, : self._counts[0, 1]] & (1 << 2 * PLACE_BITS) - 1

    def grow(self, view: View, places: Plane, chances: Plane, witnesses: Sequence[Witness]) -> None:
        """Grow marks from cells with these chances of damage, and follow the likeliest."""
        evidence = EVIDENCE_UNIT * np.log(chances / (1.0001 - chances)) + EVEN_EVIDENCE
        seeds = self._seeds[0, : len(places)]
        seeds[:] = evidence.clip(1, 127).astype(np.int32) << 2 * PLACE_BITS | places
        seeds.sort()
        self._luma.connect(view.luma[1])
        self._colour.connect(view.colour)
        self._unrepaired.connect(self._scene.planes["raw", 0])
        self._growing.set(seed_count=len(seeds))
        self._run([self._growing])
        self._flights *= _FLIGHT_MEMORY
        if len(witnesses) == 2:
            self._follow(view, witnesses)

    def _follow(self, view: View, witnesses: Sequence[Witness]) -> None:
        marks = self.found[: _FOLLOWED_AHEAD if self._design.looks_ahead else _FOLLOWED]
        marks = marks[: np.count_nonzero(marks["most_evidence"] >= _WORTH_FOLLOWING)]
        self._frames["now"].connect(view.luma[self._level])
        for name, witness in zip(("first", "second"), witnesses, strict=True):
            self._frames[name].connect(witness.view.luma[self._level])
            down, across = np.rint(witness.shift / (1 << self._level))
            self._following.set(**{f"{name}_down": down, f"{name}_across": across})
        self._following.set(count=len(marks), ratio=witnesses[1].time / witnesses[0].time)
        self._run([self._following])
        tones = marks["is_bright"].astype(np.intp)
        flies = marks["path"] > FLIES
        weights = flies / np.maximum(np.hypot(marks["down"], marks["across"]), 1)
        terms = marks["down"] * weights, marks["across"] * weights, flies, None
        self._flights += np.array([np.bincount(tones, term, 2) for term in terms]).T

    def features(self, usual_score: int, is_alone: bool) -> Plane:
        """The network's input, a row for each mark. No measure is negative, so logarithms exist."""
        marks, area = self.found, self.labels.size / USUAL_CELLS
        features = np.empty((len(marks), FEATURES), np.float32)
        measures = len(_FIELDS) - len(_UNJUDGED)
        features[:, :measures] = self._table[: len(marks), len(_UNJUDGED) :]
        features[:, :3] = np.exp((features[:, :3] - EVEN_EVIDENCE) / (2 * EVIDENCE_UNIT))
        tones, is_sure = marks["is_bright"].astype(np.intp), features[:, 0] > _SURE
        # A mark is no evidence for itself.
        sure, sizes = np.count_nonzero(is_sure) - is_sure, marks["area"] * is_sure
        of_frame = (
            10 * self.flying_shares[tones],
            self._flights[tones, 3],
            (np.bincount(tones, is_sure, 2)[tones] - is_sure) / area,
            sure / area,
            (sizes.sum() - sizes) / (sure + 0.5),
            self._scene.planes["rows", 1][marks["y"].astype(np.intp), 0],
            len(marks) / area,
            usual_score,
            is_alone,
            self._design.scale,
        )
        for column, values in enumerate(of_frame, measures):
            features[:, column] = values
        return np.log1p(features, out=features)


class MarkJudge:
    def __init__(self, weights: Mapping[str, Plane]) -> None:
        """The first matrix is the mean of the features, and the others are layers."""
        matrices = (weights[str(k)] / np.float32(1 << WEIGHT_BITS) for k in range(len(weights)))
        self._mean, *self._layers = matrices

    def odds(self, features: Plane) -> Plane:
        """Each mark's odds that repairing it does more good than harm."""
        values = features - self._mean
        for matrix in self._layers[:-1]:
            values = np.maximum(values @ matrix[:-1] + matrix[-1], 0)
        last = self._layers[-1][:, 0]
        return np.asarray(np.exp((values @ last[:-1] + last[-1]).clip(-20, 20)))
