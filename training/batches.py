"""Crops of sequences, each followed from its first frame to its last, a few frames a step."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from streamfilt.frame import Plane
from training.chance import Chance
from training.dataset import SIDE, VECTOR_SIDE


@dataclass(frozen=True)
class Batch:
    planes: list[Plane]
    """Y, Cb and Cr, each as (frame, noisy or clean, rows, crop, columns)."""
    vectors: Plane
    """(frame, rows, crop and columns, x or y)"""
    starting: Plane
    """For each crop, whether its sequence starts here."""
    is_grey: Plane
    """For each crop, 1 if luma is to get no help from chroma."""


class _Cursor:
    """A sequence seen through one crop, mirroring and transposition."""

    def __init__(self, path: Path, side: int, frames: int, chance: Chance) -> None:
        self._sequence, self._side = np.load(path, mmap_mode="r"), side
        self._corner = [16 * chance.whole(0, (SIDE - side) // 16) for _ in "yx"]
        self._steps = [chance.pick([1, -1]) for _ in "yx"]
        # Tape smears along the line, and sensors have columns: the usual way up is likelier.
        self._transposes, self._chroma_step = chance.happens(0.15), chance.pick([1, -1])
        self.is_grey = chance.happens(0.12)
        spare = len(self._sequence) % frames
        self._position = self._first = chance.whole(0, spare) * chance.happens(0.5)
        self.steps_left = len(self._sequence) // frames

    def _view(self, planes: Plane, scale: int) -> Plane:
        (top, left), side = (place // scale for place in self._corner), self._side // scale
        crop = planes[..., top : top + side, left : left + side]
        crop = crop[..., :: self._steps[0], :: self._steps[1]]
        return np.asarray(crop.swapaxes(-1, -2) if self._transposes else crop)

    def take(self, count: int) -> tuple[list[Plane], Plane, bool]:
        frames, starting = self._sequence[self._position :][:count], self._position == self._first
        self._position, self.steps_left = self._position + count, self.steps_left - 1
        chroma = self._view(frames["chroma"], 2).transpose(2, 0, 1, 3, 4)[:: self._chroma_step]
        vectors = self._view(frames["vectors"], VECTOR_SIDE).transpose(0, 2, 3, 1)
        vectors = (vectors * self._steps[::-1])[..., :: -1 if self._transposes else 1]
        return [self._view(frames["luma"], 1), *chroma], vectors, starting


class Batches:
    def __init__(
        self, paths: list[Path], side: int, crops: int, frames: int, chance: Chance
    ) -> None:
        self._paths, self._side, self._frames, self._chance = paths, side, frames, chance
        self._cursors = [self._new_cursor() for _ in range(crops)]

    def _new_cursor(self) -> _Cursor:
        return _Cursor(self._chance.pick(self._paths), self._side, self._frames, self._chance)

    def take(self) -> Batch:
        self._cursors = [c if c.steps_left else self._new_cursor() for c in self._cursors]
        taken = (cursor.take(self._frames) for cursor in self._cursors)
        planes, vectors, starting = zip(*taken, strict=True)
        return Batch(
            [np.stack(crops, 3) for crops in zip(*planes, strict=True)],
            np.concatenate(vectors, 2),
            np.array(starting),
            np.array([cursor.is_grey for cursor in self._cursors], np.float32),
        )
