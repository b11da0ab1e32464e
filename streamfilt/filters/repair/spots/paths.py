"""Keeping what flies: a mark that the last frame had at one side, and the next has at the other."""

from collections.abc import Sequence

import numpy as np

from streamfilt.filters.motion.compensation import FRACTION_BITS
from streamfilt.filters.repair.spots.design import Design
from streamfilt.filters.repair.spots.repairs import GREY, Repairs
from streamfilt.filters.repair.spots.scene import Scene
from streamfilt.filters.repair.spots.view import View
from streamfilt.frame import Plane

_REACH, _MARK = 28, 6
"""In cells of a small picture: the furthest that a thing flies in a frame, and a mark's radius."""
_MOST_MARKS = 48
_LIKENESS, _LONE_LIKENESS = 0.45, 0.2
"""The misfit that both neighbours may have, and one if the path leaves the picture."""
_SWERVE = np.mgrid[-2:3, -2:3].reshape(2, -1)
_CROWDED = 0.005
"""Among dropouts in this share of the cells, most paths would be chance."""
_WEATHER, _FEWEST_FLAKES = 0.4, 4
"""If this share of the bright or of the dark marks fly, all of those do."""


def without_paths(
    repairs: Repairs, scene: Scene, now: View, others: Sequence[View], design: Design
) -> Repairs:
    level, is_dirt = 1 + design.scale, design.kind == "dirt"  # no repair touches that level
    if not is_dirt and len(repairs) > _CROWDED * scene.score.size:
        return repairs
    ghosts = [
        _moved(other.luma[level], own.search.vectors, level) - now.luma[level]
        for own, other in zip(scene.neighbours.values(), others, strict=True)
    ]
    marks = 2 * (scene.planes["past change", level].astype(np.int16) - GREY)
    places = np.array([repairs.rows, repairs.columns]) >> level - 1
    places = np.minimum(places, np.array(marks.shape)[:, None] - 1)
    left, is_bright = np.abs(marks[*places]) + 1, marks[*places] > 0
    is_damage = np.ones(len(repairs), bool)
    flying: list[list[bool]] = [[], []]
    for _ in range(_MOST_MARKS):
        if not left.any():
            break
        seed = places[:, (strongest := left.argmax()), None]
        is_near = (np.abs(places - seed).max(0) <= _MARK) & (left > 0)
        left[is_near], has_path = 0, _has_path(seed, marks, ghosts, not is_dirt)
        is_damage[is_near] = not has_path
        flying[int(is_bright[strongest])].append(has_path)
    for bright, own in enumerate(flying):
        if is_dirt and sum(own) >= max(_FEWEST_FLAKES, _WEATHER * len(own)):
            is_damage[is_bright == bright] = False
    return repairs.chosen(is_damage)


def _moved(plane: Plane, vectors: Plane, level: int) -> Plane:
    """As a whole, since a block's own vector dodges a thing that the frame has not there."""
    x, y = np.rint(np.median(vectors[..., :2], (0, 1)) / (1 << FRACTION_BITS + level)).astype(int)
    rows, columns = (np.arange(length) for length in plane.shape)
    moved = plane.take(rows + y, 0, mode="clip").take(columns + x, 1, mode="clip")
    return np.asarray(moved, np.int16)


def _has_path(seed: Plane, marks: Plane, ghosts: Sequence[Plane], must_be_round: bool) -> bool:
    size, depth = np.array(marks.shape)[:, None], int(marks[*seed[:, 0]])
    if not depth:
        return False
    points = (seed + np.mgrid[-3:4, -3:4].reshape(2, -1)).clip(0, size - 1)
    pattern = np.maximum(marks[*points] * np.sign(depth), 0) * np.sign(depth).astype(np.float32)
    energy = float(np.square(pattern).sum())
    if must_be_round:  # dropouts are flat
        tall, wide = (np.square(pattern).reshape(7, 7).sum(axis).max() for axis in (0, 1))
        if wide > 1.3 * tall:
            return False

    def misfits(steps: Plane, ghost: Plane) -> Plane:
        """NaN where the mark would have left the picture."""
        seen = ghost[*(points[:, None] + steps[..., None]).clip(0, size[..., None] - 1)]
        seen = seen * (seen * np.sign(depth) > 0)  # the ghost also holds this frame's negative
        is_inside = ((seed + steps >= 0) & (seed + steps < size)).all(0)
        return np.where(is_inside, np.square(seen - pattern).sum(1) / energy, np.nan)

    corner = np.maximum(seed - _REACH, 0)
    near = np.s_[corner[0, 0] : seed[0, 0] + _REACH + 1, corner[1, 0] : seed[1, 0] + _REACH + 1]
    for ghost, other in (ghosts, ghosts[::-1]):
        steps = np.argwhere(np.abs(ghost[near] - depth) < 0.6 * abs(depth)).T + corner - seed
        fits = misfits(steps, ghost)
        for best in np.argsort(fits, kind="stable")[:6]:
            if fits[best] < _LIKENESS:
                opposite = misfits(_SWERVE - steps[:, best, None], other)
                has_left = np.isnan(opposite).any() and fits[best] < _LONE_LIKENESS
                if has_left or (opposite < _LIKENESS).any():
                    return True
    return False
