"""The rounds of collecting and fitting."""

from functools import cache
from pathlib import Path

import cv2
import numpy as np

from streamfilt.filters.repair.spots.design import Design, Kind
from streamfilt.frame import Plane
from training import sources
from training.chance import Chance
from training.spots import fit
from training.spots.examples import Collector
from training.spots.footage import sequence

_ROUNDS = {"dropouts": ((400, 1600), (4200, 20000)), "dirt": ((400, 1600), (4200, 12000))}
"""Sequences, and steps of the descent."""

Weights = dict[str, dict[str, Plane]]


def trained(kind: Kind, files: list[Path], folder: Path, seed: int, share: float) -> Weights:
    cv2.setNumThreads(1)
    library, designs = sources.load(files), [Design(kind, ahead) for ahead in (False, True)]
    weights = {design.name: fit.untrained(design) for design in designs}
    for number, (count, steps) in enumerate(_ROUNDS[kind]):
        paths = [folder / f"{design.name}-{number}.npy" for design in designs]
        if not paths[-1].exists():
            chances = [
                Chance(seed, len(kind), number, k) for k in range(max(round(count * share), 4))
            ]
            for path, own in zip(paths, _examples(library, kind, weights, chances), strict=True):
                np.save(path.with_suffix(".part.npy"), own)
                path.with_suffix(".part.npy").rename(path)
        for design, path in zip(designs, paths, strict=True):
            if not (done := path.with_suffix(".npz")).exists():
                rounds = [np.load(folder / f"{design.name}-{k}.npy") for k in range(number + 1)]
                found = fit.fitted(
                    design, np.concatenate(rounds), max(round(steps * share), 5), seed
                )
                np.savez(done, **found)  # type: ignore[arg-type]
            weights[design.name] = dict(np.load(done))
    return weights


def _examples(
    library: sources.Library, kind: Kind, weights: Weights, chances: list[Chance]
) -> list[Plane]:
    @cache
    def collector(design: Design) -> Collector:
        return Collector(design, weights[design.name])

    found: list[list[Plane]] = [[], []]
    for chance in chances:
        own = sequence(library, kind, chance)
        for looks_ahead, examples in zip((False, True), found, strict=True):
            examples.append(collector(Design(kind, looks_ahead, own.scale)).examples(own, chance))
    return [np.concatenate(examples) for examples in found]
