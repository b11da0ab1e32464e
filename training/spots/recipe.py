"""The rounds of collecting and fitting, each shared between two processes."""

from concurrent.futures import Executor
from dataclasses import dataclass
from functools import cache, partial
from pathlib import Path

import cv2
import numpy as np

from streamfilt.filters.repair.spots.design import Design, Kind
from streamfilt.frame import Plane
from training import sources
from training.chance import Chance
from training.spots import fit
from training.spots.examples import MARK_EXAMPLE, CellCollector, MarkCollector, cell_example
from training.spots.footage import sequence

_ROUNDS = {
    "dropouts": ((400, 1600), (4200, 20000), (2400, 3000)),
    "dirt": ((400, 1600), (4200, 14000), (4200, 4000)),
}
"""Sequences, and steps of the descent. The last round is for the networks that judge marks."""
_LAST, _PARTS = 2, 2

Networks = dict[str, dict[str, Plane]]


@dataclass(frozen=True)
class Recipe:
    files: tuple[Path, ...]
    folder: Path
    seed: int
    share: float

    def trained(self, kind: Kind, pool: Executor) -> Networks:
        designs = [Design(kind, ahead) for ahead in (False, True)]
        networks = {design.name: fit.untrained(design) for design in designs}
        for number in range(len(_ROUNDS[kind])):
            list(pool.map(partial(self._collect, kind, number, networks), range(_PARTS)))
            for own in pool.map(partial(self._fit, number), designs):
                networks |= own
        return networks

    def _examples_path(self, design: Design, number: int, part: int) -> Path:
        return self.folder / f"{design.name}-{number}-{part}.npy"

    def _collect(self, kind: Kind, number: int, networks: Networks, part: int) -> None:
        paths = [self._examples_path(Design(kind, ahead), number, part) for ahead in (False, True)]
        if paths[-1].exists():
            return
        cv2.setNumThreads(1)
        library, made = (
            sources.load(list(self.files)),
            MarkCollector if number == _LAST else CellCollector,
        )

        @cache
        def collector(design: Design) -> CellCollector | MarkCollector:
            return made(design, lambda name: networks.get(name, {"0": np.zeros((1, 1))}))

        found: list[list[Plane]] = [[], []]
        for k in range(part, max(round(_ROUNDS[kind][number][0] * self.share), 8), _PARTS):
            own = sequence(library, kind, chance := Chance(self.seed, len(kind), number, k))
            for looks_ahead, examples in zip((False, True), found, strict=True):
                examples += collector(Design(kind, looks_ahead, own.scale)).examples(own, chance)
        for path, examples in zip(paths, found, strict=True):
            empty = np.zeros(
                0,
                MARK_EXAMPLE if number == _LAST else cell_example(Design(kind, path is paths[-1])),
            )
            np.save(path.with_suffix(".part.npy"), np.concatenate([empty, *examples]))
            path.with_suffix(".part.npy").rename(path)

    def _fit(self, number: int, design: Design) -> Networks:
        name = design.name + "-marks" * (number == _LAST)
        if not (done := self.folder / f"{design.name}-{number}.npz").exists():
            rounds = [number] if number == _LAST else range(number + 1)
            paths = (self._examples_path(design, k, part) for k in rounds for part in range(_PARTS))
            examples = np.concatenate([np.load(path) for path in paths])
            steps = max(round(_ROUNDS[design.kind][number][1] * self.share), 5)
            found = (
                fit.fitted_to_marks(name, examples, steps, self.seed)
                if number == _LAST
                else fit.fitted(design, examples, steps, self.seed)
            )
            np.savez(done, **found)  # type: ignore[arg-type]
        return {name: dict(np.load(done))}
