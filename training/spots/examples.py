"""Patches as the shipped code gathers them while it repairs a sequence, each with its truth."""

from collections.abc import Mapping
from typing import Any

import cv2
import numpy as np

from streamfilt.filters.repair.spots.design import PATCH_SCALE_BITS, PLACE_BITS, SAMPLES, Design
from streamfilt.filters.repair.spots.remover import SpotRemover
from streamfilt.filters.repair.spots.repairs import Repairs
from streamfilt.filters.repair.spots.view import View
from streamfilt.frame import Plane
from training.chance import Chance
from training.spots.footage import PICTURE, Sequence

_EXAMINED, _KEPT = 4000, 170
"""Of a frame's suspects. Those that the network gets wrong are the likeliest to be kept."""
_FAINT, _PLAIN = 3, 9
"""Steps of damage up to which a sample counts as sound, and from which as damaged."""
_FLYING = {"dropouts": 3, "dirt": 1}
"""The weight of a cell of snow or a ball. With more, `dirt` would leave blotches too."""


def example_type(design: Design) -> np.dtype[Any]:
    parts = [("patch", np.uint8, design.inputs), ("clean", np.uint8, SAMPLES)]
    return np.dtype([*parts, ("damaged", np.float16, SAMPLES), ("weight", np.float16)])


class Collector(SpotRemover):
    def __init__(self, design: Design, weights: Mapping[str, Plane]) -> None:
        super().__init__(PICTURE, 0, design, 1, weights)

    def examples(self, sequence: Sequence, chance: Chance) -> Plane:
        self._sequence, self._chance = sequence, chance
        self._numbers: dict[View, int] = {}
        self._examples = [np.zeros(0, example_type(self._design))]
        self.reset()
        for number, planes in enumerate(zip(*sequence.given, strict=True)):
            self.push(planes, PICTURE.allocate(), 1)
            self._numbers[self._latest] = number
        self.flush(1)
        return np.concatenate(self._examples)

    def _is_repeated(self, view: View) -> bool:
        self._numbers[view] = max(self._numbers.values(), default=-1) + 1
        return False

    def _find(self, following: View) -> Repairs | None:
        chance, past = self._chance, self._past
        is_spoilt = past is not self._grey and chance.happens(0.06)
        if is_spoilt:  # as if much that is real had been taken: it must come back, not stay away
            if not self._repairs:
                np.copyto(self.finder.scene.unrepaired, past.luma[0])
            past.luma[0][:] = cv2.medianBlur(past.luma[0].copy(), chance.pick([3, 5, 9]))
            self._run(self._keeping + past.extensions)
        others = [past, following][: len(self._design.neighbours)]
        if self._design.kind == "dirt" and all(own is self._grey for own in others):
            return None
        suspects = self.finder.suspects(self._latest, others, is_spoilt or bool(self._repairs))
        if len(suspects):
            # The strongest are sure to be judged, and the others only beside much damage.
            strongest = np.sort(suspects)[::-1]
            lucky = chance.random(len(strongest)) < _EXAMINED / 2 / np.arange(1, len(strongest) + 1)
            self._collect(strongest[lucky], 0.3 if past is self._grey else 1)
        return self.finder.repairs(suspects, 1)

    def _collect(self, places: Plane, importance: float) -> None:
        judge, number = self.finder.judge, self._numbers[self._latest]
        examples = np.zeros(len(places), example_type(self._design))
        gates = np.concatenate([own[:, :SAMPLES] / 32767 for _, own in judge.verdicts(places)])
        y, x = (places >> bits & (1 << PLACE_BITS) - 1 for bits in (PLACE_BITS, 0))

        def samples(video: list[Plane]) -> Plane:
            luma, *colour = (planes[number] for planes in video)
            four = [luma[2 * y + dy, 2 * x + dx] for dy in (0, 1) for dx in (0, 1)]
            return np.array([*four, *(plane[y, x] for plane in colour)]).T

        damage = samples(self._sequence.damage).astype(np.float32)
        examples["clean"] = samples(self._sequence.clean)
        examples["damaged"] = damaged = ((damage - _FAINT) / (_PLAIN - _FAINT)).clip(0, 1)
        is_flying = samples([self._sequence.is_flying]).any(1) & ~damaged.any(1)
        care = np.where(is_flying, _FLYING[self._design.kind], 1)
        interest = care * (0.015 + np.abs(gates - damaged).max(1) + damage.max(1) / 200)
        odds = np.minimum(interest * min(_KEPT / interest.sum(), 2), 1)
        is_kept = self._chance.random(len(odds)) < odds
        # A frame full of damage counts for more than a sound one, but not in proportion.
        examples["weight"] = importance * care * min(_KEPT / interest.sum(), 1) ** 0.5 / odds
        examples, first = examples[is_kept], 0
        for own, _ in judge.verdicts(places[is_kept]):
            patches = judge.inputs.reshape(-1, self._design.inputs)[: len(own)]
            examples["patch"][first : (first := first + len(own))] = patches >> PATCH_SCALE_BITS
        self._examples.append(examples)
