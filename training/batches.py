"""Crops of sequences, each followed from its first frame to its last, a few frames a step."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from streamfilt.frame import Plane
from training.chance import Chance
from training.dataset import SIDE, VECTOR_SIDE
from training.forward import ESTIMATE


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
    forward: list[list[Plane]]
    """For the backward pass: each plane's estimate and variance, laid out as its planes are."""


class _Cursor:
    """A sequence seen through one crop, mirroring and transposition."""

    def __init__(self, path: Path, side: int, frames: int, chance: Chance) -> None:
        self._sequence, self._side = np.load(path, mmap_mode="r"), side
        self._forward: Plane | None = None
        if self._sequence.dtype == ESTIMATE:  # its sequence is followed backwards
            whole = np.load(path.parents[1] / path.name, mmap_mode="r")[: len(self._sequence)]
            self._forward, self._sequence = self._sequence[::-1], whole[::-1]
        self._corner = [16 * chance.whole(0, (SIDE - side) // 16) for _ in "yx"]
        self._steps = [chance.pick([1, -1]) for _ in "yx"]
        # Tape smears along the line, and sensors have columns: the usual way up is likelier.
        self._transposes, self._chroma_step = chance.happens(0.15), chance.pick([1, -1])
        self.is_grey = chance.happens(0.12)
        spare = len(self._sequence) % frames
        first = chance.whole(0, spare) * chance.happens(0.5)
        self._position = self._first = first if self._forward is None else spare
        self.steps_left = len(self._sequence) // frames

    def _view(self, planes: Plane, scale: int) -> Plane:
        (top, left), side = (place // scale for place in self._corner), self._side // scale
        crop = planes[..., top : top + side, left : left + side]
        crop = crop[..., :: self._steps[0], :: self._steps[1]]
        return np.asarray(crop.swapaxes(-1, -2) if self._transposes else crop)

    def _planes(self, frames: Plane, suffix: str = "", scale: int = 1) -> list[Plane]:
        chroma = np.moveaxis(self._view(frames[f"chroma{suffix}"], 2 * scale), -3, 0)
        return [self._view(frames[f"luma{suffix}"], scale), *chroma[:: self._chroma_step]]

    def take(self, count: int) -> tuple[list[Plane], Plane, bool, list[tuple[Plane, Plane]]]:
        span, starting = (
            slice(self._position, self._position + count),
            self._position == self._first,
        )
        self._position, self.steps_left = self._position + count, self.steps_left - 1
        frames = moving = self._sequence[span]
        forward = []
        if self._forward is not None:
            moving = self._forward[span]
            variances = self._planes(moving, "_variance", 2)
            forward = list(zip(self._planes(moving), variances, strict=True))
        vectors = self._view(moving["vectors"], VECTOR_SIDE).transpose(0, 2, 3, 1)
        vectors = (vectors * self._steps[::-1])[..., :: -1 if self._transposes else 1]
        return self._planes(frames), vectors, starting, forward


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
        planes, vectors, starting, forward = zip(*taken, strict=True)
        return Batch(
            [np.stack(crops, 3) for crops in zip(*planes, strict=True)],
            np.concatenate(vectors, 2),
            np.array(starting),
            np.array([cursor.is_grey for cursor in self._cursors], np.float32),
            [
                [np.stack(crops, 2) for crops in zip(*own, strict=True)]
                for own in zip(*forward, strict=True)
            ],
        )
