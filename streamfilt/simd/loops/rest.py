"""Deciding which tiles of a still picture rest, for `filters/auto/rest`. A row is one of tiles."""

from typing import Any

import numpy as np
from numba import carray

from streamfilt.simd.layouts import (
    CHANGES,
    MATCH,
    NO_CHANGE,
    TILE_MASKS,
    UNWATCHED_FRAMES,
    WATCHED_COLUMNS,
)
from streamfilt.simd.loops.tools import Record, function, pointer, row, samples

_AWAKE, _RESTING, _WATCHED, _STEADY, _SEARCHED = range(len(TILE_MASKS))
_LEARNING_FRAMES, _REMEMBERED_FRAMES = 6, 32
_CALMING_FRAMES = 3
"""For which a change keeps a tile awake, so that the controls of a brief event are not kept.
Settling takes longer than these, the unwatched and the learning frames together."""


@function
def _masks(job: Record) -> Any:
    return carray(pointer(job.masks.address), (len(TILE_MASKS), job.masks.width), np.int64)


def plan(job: Record, first_row: int, end_row: int, scratch: int) -> None:
    """Bands of tiles take turns to get new controls, so that frames cost alike."""
    masks, period = _masks(job), int(job.period)
    for i in range(first_row, end_row):
        streaks, resting, watched, steady = samples(job.streaks, i, np.int32), 0, 0, 0
        is_due = (i * period // job.streaks.height + int(job.age)) % period == 0
        for j in range(job.streaks.width):
            resting |= ((streaks[j] >= job.settled) & (not is_due)) << j
            watched |= (streaks[j] > UNWATCHED_FRAMES) << j
            steady |= (streaks[j] > UNWATCHED_FRAMES + _LEARNING_FRAMES) << j
        masks[_RESTING, i], masks[_AWAKE, i], masks[_SEARCHED, i] = resting, ~resting, ~steady
        masks[_WATCHED, i], masks[_STEADY, i] = watched, steady & ~resting


@function
def _has_changed(job: Record, i: int, j: int, frames: int) -> bool:
    """It learns what is usual in a tile, which was watched for so many frames.

    A codec's noise is rare and strong in one block, but much the same in the worst of many.
    """
    point = spot = texture = size = light = count = 0
    left, right = j * job.across, min((j + 1) * job.across, job.changes.width // WATCHED_COLUMNS)
    for y in range(i * job.down, min((i + 1) * job.down, job.changes.height)):
        changes = carray(pointer(row(job.changes, y)), (right, WATCHED_COLUMNS), np.uint16)
        for x in range(left, right):
            point, spot = max(point, int(changes[x, 0])), max(spot, int(changes[x, 1]))
            texture, size = max(texture, int(changes[x, 2])), size + int(changes[x, 2])
            light, count = light + int(changes[x, 3]) - NO_CHANGE, count + 1
    usual = carray(pointer(row(job.usual, i) + 8 * CHANGES * j), CHANGES, np.float64)
    floor, mean_size, is_known = job.floor, size / count, frames > _LEARNING_FRAMES
    has_changed = (point > usual[0] * job.point + floor) | (spot > usual[1] * job.spot + floor)
    has_changed |= texture > usual[2] * job.texture + floor
    has_changed |= mean_size > usual[3] * job.size + floor
    # The mean has no usual value of its own, or a fade would become usual.
    has_changed |= abs(light) > count * (job.light * usual[1] + floor / 2)
    # What keeps moving must not become usual either.
    rate = (not has_changed) / _REMEMBERED_FRAMES if is_known else 1 / frames
    usual[0] += rate * (point - usual[0])
    usual[1] += rate * (spot - usual[1])
    usual[2] += rate * (texture - usual[2])
    usual[3] += rate * (mean_size - usual[3])
    return bool(is_known & has_changed)


def watch(job: Record, first_row: int, end_row: int, scratch: int) -> None:
    """Wake the tiles in which one plane differs from its estimate by more than it usually does."""
    masks = _masks(job)
    for i in range(first_row, end_row):
        streaks = samples(job.streaks, i, np.int32)
        for j in range(job.streaks.width):
            is_compared = masks[_WATCHED, i] >> j & 1
            if is_compared and _has_changed(job, i, j, streaks[j] - UNWATCHED_FRAMES):
                streaks[j] = min(streaks[j], int(job.settled) - _CALMING_FRAMES)
                for kind in (_RESTING, _WATCHED, _STEADY):
                    masks[kind, i] &= ~(1 << j)
                for kind in (_AWAKE, _SEARCHED):
                    masks[kind, i] |= 1 << j


@function
def _is_still(job: Record, i: int, j: int) -> bool:
    """Whether the warp had little effect on a tile, and not much on any of its blocks."""
    down, across, motion, pixel = job.down, job.across, job.vectors, job.pixel
    total = count = 0
    for y in range(i * down, min((i + 1) * down, motion.height)):
        vectors = carray(pointer(row(motion, y)), motion.width, MATCH)
        sums = carray(pointer(row(job.sums, y)), (motion.width, 5), np.int32)
        for x in range(j * across, min((j + 1) * across, motion.width)):
            # Beyond a pixel the gradients say nothing, and in a plain wall any vector fits.
            dx, dy = min(max(vectors[x].x, -pixel), pixel), min(max(vectors[x].y, -pixel), pixel)
            effect = sums[x, 0] * dx * dx + 2 * sums[x, 1] * dx * dy + sums[x, 2] * dy * dy
            if effect > job.most_effect:
                return False
            total, count = total + effect, count + 1
    return bool(total <= job.mean_effect * count)


def settle(job: Record, first_row: int, end_row: int, scratch: int) -> None:
    """Count the frames for which each tile has been still."""
    masks, settled = _masks(job), int(job.settled)
    for i in range(first_row, end_row):
        streaks = samples(job.streaks, i, np.int32)
        for j in range(job.streaks.width):
            if masks[_AWAKE, i] >> j & 1:
                streaks[j] = min(streaks[j] + 1, settled) * _is_still(job, i, j)
