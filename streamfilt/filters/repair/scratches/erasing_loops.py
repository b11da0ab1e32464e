"""Subtracting a line's profile, which keeps the picture and the grain that show through it."""

from typing import Any

import numpy as np

from streamfilt.filters.repair.scratches.erasing import PROFILE_SERIES
from streamfilt.frame import Plane
from streamfilt.simd.loops.tools import Record, carray, function, pointer, prefetch, row, samples

_FAINT = 1.5
"""Where a line is fainter than this many 8-bit steps, the samples stay as they are."""
_ROWS_AHEAD = 12


@function
def _smooth(values: Plane, sums: Plane, span: float) -> None:
    """Replace the values with their sums under a triangular window that reaches `span` rows."""
    half, count = max(int(span / 2 + 0.5), 1), len(values)
    for scale in (1.0, 1 / (2 * half + 1)):
        total = 0.0
        for y in range(count):
            sums[y] = total = total + values[y]
        for y in range(count):
            before = sums[y - half - 1] if y > half else 0.0
            values[y] = (sums[min(y + half, count - 1)] - before) * scale


@function
def _place(job: Record, y: int) -> tuple[int, Any]:
    """The first column of the profile in a row, and its shapes there."""
    height, taps, phases = (2 * y + 1) / job.plane.height - 1, job.shapes.width, job.shapes.height
    centre = job.middle + height * (job.slant + height * job.bow) + 0.5
    column = int(np.floor(centre))
    phase = min(int((centre - column) * phases), phases - 1)
    return column - taps // 2, carray(pointer(row(job.shapes, phase)), (taps, 4), np.float32)


@function
def _sample(job: Record, y: int, x: int) -> Any:
    x = min(max(x, 0), job.plane.width - 1)
    if job.sample_bytes == 1:
        return np.float32(samples(job.plane, y, np.uint8)[x])
    return np.float32(samples(job.plane, y, np.uint16)[x])


@function
def _read(job: Record, parts: Plane, details: Plane) -> None:
    """How much of each shape each row has, and how much else beside the line and under it."""
    taps, step = job.shapes.width, 1 / job.step
    for y in range(job.plane.height):
        x, shapes = _place(job, y)
        prefetch(pointer(row(job.plane, y + _ROWS_AHEAD) + (x + taps // 2) * job.sample_bytes))
        a, b = _sample(job, y, x - 2), _sample(job, y, x - 1)
        c, d = _sample(job, y, x + taps), _sample(job, y, x + taps + 1)
        left, rise = (a + b) * np.float32(0.5), (c + d - a - b) * np.float32(0.5)
        depth = shift = width = energy = bell = np.float32(0)
        for k in range(taps):
            rest = _sample(job, y, x + k) - left - rise * shapes[k, 3]
            depth, shift = depth + rest * shapes[k, 0], shift + rest * shapes[k, 1]
            width, energy = width + rest * shapes[k, 2], energy + rest * rest
            bell += shapes[k, 0] * shapes[k, 0]
        unit = step / bell
        parts[0, y], parts[1, y], parts[2, y] = depth * unit, shift * unit, width * unit
        under = (energy - depth * depth / bell) / (taps // 2)
        details[y] = ((a - b) ** 2 + (c - d) ** 2 + rise * rise / 2 + under) * step * step


def erase(job: Record, first_row: int, end_row: int, scratch: int) -> None:
    """Erase one line, which was seen from row `top` to `bottom`.

    `shapes` has a row for each fraction of a column. A tap holds three shapes of equal energy (the
    line's depth, and errors in its place and width), and then its place between the two sides.
    """
    rows = job.plane.height
    work = carray(pointer(scratch), (PROFILE_SERIES, rows), np.float64)
    parts, weights, depth, sums, known, spare = work, work[3], work[4], work[5], work[6], work[7]
    _read(job, parts, weights)
    _smooth(weights, spare, 2.0)
    usual, total = 0.0, 1e-9
    for y in range(rows):
        weights[y] = 1 / (weights[y] / 3 + job.grain**2)
        if job.top <= y < job.bottom:
            usual, total = usual + parts[0, y] * weights[y], total + weights[y]
    usual /= total
    if abs(usual) < 2 * _FAINT:
        return
    for y in range(rows):
        depth[y] = usual * (job.top <= y < job.bottom)
    for span in (rows / 10, job.finest * rows):
        for y in range(rows):
            sums[y], known[y] = (parts[0, y] - depth[y]) * weights[y], weights[y]
        _smooth(sums, spare, span)
        _smooth(known, spare, span)
        for y in range(rows):
            change = sums[y] / (known[y] + job.doubt / usual**2 * (1 + span) / 8)
            depth[y] = usual * min(max((depth[y] + change) / usual, 0), 3)
    for y in range(rows):
        known[y] = depth[y] ** 2 * weights[y]
    _smooth(known, spare, rows / 5)
    for k in range(1, 3):
        for y in range(rows):
            parts[k, y] *= depth[y] * weights[y]
        _smooth(parts[k], spare, rows / 5)
    for y in range(rows):
        if job.top <= y < job.bottom or abs(depth[y]) > max(_FAINT, abs(usual) / 6):
            x, shapes = _place(job, y)
            doubted, amount = known[y] + job.doubt * rows / 80, depth[y] * job.share * job.step
            shift, width = parts[1, y] / doubted, parts[2, y] / doubted
            for k in range(max(-x, 0), min(len(shapes), job.plane.width - x)):
                mark = amount * (shapes[k, 0] + shift * shapes[k, 1] + width * shapes[k, 2])
                value = int(min(max(_sample(job, y, x + k) - mark + 0.5, 0), job.peak))
                if job.sample_bytes == 1:
                    samples(job.plane, y, np.uint8)[x + k] = value
                else:
                    samples(job.plane, y, np.uint16)[x + k] = value
