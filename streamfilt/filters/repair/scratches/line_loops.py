"""Finding near-vertical lines in a plane of ridges, whose rows stand for bands of a picture."""

from typing import Any

import numpy as np

from streamfilt.filters.repair.scratches.lines import FULL_GAIN, LINE
from streamfilt.frame import Plane
from streamfilt.simd.loops.tools import Record, carray, function, pointer, samples

_RIM = 3
"""Columns without a path at each side, since the picture's own edge is often a line."""


@function
def _add_up(job: Record, sign: int, half: int) -> None:
    """The best run that ends at each place, by dynamic programming."""
    width, turn = job.ridges.width, np.int16(job.turn)
    scale = np.float32(sign * FULL_GAIN / job.floor)
    for band in range(job.ridges.height):
        ridges = samples(job.ridges, band, np.int16)[_RIM:]
        old = samples(job.sums, band, np.int16)[half + _RIM - 1 :]
        new = samples(job.sums, band + 1, np.int16)[half + _RIM :]
        best = samples(job.best, 0, np.int16)[half + _RIM :]
        for x in range(width - 2 * _RIM):
            height: Any = np.int32(ridges[x] * scale)
            gain = min(max(height, 0), 2 * FULL_GAIN) - FULL_GAIN
            new[x] = max(max(max(old[x], old[x + 2]) - turn, old[x + 1]) + gain, 0)
            best[x] = max(best[x] * (band > 0), new[x])


@function
def _trace_back(job: Record, end: int, line: Record, path: Plane) -> None:
    width, bands = job.ridges.width, job.ridges.height
    sums = carray(pointer(job.sums.address), (bands + 1, 2 * width), np.int16)
    last = 0
    for band in range(1, bands + 1):
        if sums[band, end] > sums[last, end]:
            last = band
    x, first = end, last
    for band in range(bands - 1, -1, -1):
        path[band] = x % width
        if band + 1 == first and sums[band + 1, x] > 0:
            first, left, right = band, sums[band, x - 1], sums[band, x + 1]
            if max(left, right) - job.turn > sums[band, x]:
                x += 1 if right > left else -1
    line.sign, line.first, line.end = 1 - 2 * (end >= width), first, last


@function
def _fit(line: Record, centres: Plane, weights: Plane, path: Plane) -> None:
    """Fit a parabola to the centres, with a slight bias towards a straight line."""
    m0 = m1 = m2 = m3 = m4 = r0 = r1 = r2 = 0.0
    for band in range(len(path)):
        y, w, x = (2 * band + 1) / len(path) - 1, weights[band], centres[band]
        m0, m1, m2, m3, m4 = m0 + w, m1 + w * y, m2 + w * y * y, m3 + w * y**3, m4 + w * y**4
        r0, r1, r2 = r0 + w * x, r1 + w * x * y, r2 + w * x * y * y
    unit = m0 / len(path)
    slant, bow = m2 + 0.02 * unit - m1 * m1 / m0, m4 + 0.5 * unit - m2 * m2 / m0
    both, s, b = m3 - m1 * m2 / m0, r1 - m1 * r0 / m0, r2 - m2 * r0 / m0
    line.slant = (s * bow - b * both) / (slant * bow - both * both)
    line.bow = (b - both * line.slant) / bow
    line.middle = (r0 - m1 * line.slant - m2 * line.bow) / m0
    for band in range(len(path)):
        y = (2 * band + 1) / len(path) - 1
        path[band] = line.middle + y * (line.slant + y * line.bow)


@function
def _median(values: Plane, line: Record) -> float:
    """The median over the bands in which a line is seen. It sorts those values in place."""
    for k in range(line.first + 1, line.end):
        while k > line.first and values[k - 1] > values[k]:
            values[k - 1], values[k], k = values[k], values[k - 1], k - 1
    ends = line.first + line.end
    return float(values[(ends - 1) // 2] + values[ends // 2]) / 2


@function
def _measure(job: Record, line: Record, work: Plane) -> None:
    path, centres, weights, peaks, areas = work[0], work[1], work[2], work[3], work[4]
    zoom, width = job.zoom, job.ridges.width
    for _ in range(2):  # a path may run along a line's flank, or stray where it is hidden
        for band in range(len(path)):
            ridges, middle = samples(job.ridges, band, np.int16), int(path[band] + 0.5)
            mass = moment = peaks[band] = areas[band] = 0.0
            for x in range(middle - 3 * zoom, middle + 3 * zoom + 1):
                ridge = max(ridges[min(max(x, 0), width - 1)] * line.sign, 0)
                near = ridge * (abs(x - path[band]) < 1.2 + zoom)
                mass, moment = mass + near**2 + 1e-3, moment + (near**2 + 1e-3) * x
                peaks[band], areas[band] = max(peaks[band], near), areas[band] + ridge
            centres[band] = moment / mass
            weights[band] = (line.first <= band < line.end) * min(peaks[band], job.firm) ** 2 + 1e-3
        for _ in range(2):
            _fit(line, centres, weights, path)
            for band in range(len(path)):
                weights[band] /= 1 + ((centres[band] - path[band]) / (0.4 * zoom)) ** 2
    for band in range(len(path)):
        centres[band] = abs(centres[band] - path[band])
    line.depth, line.area = _median(peaks, line), _median(areas, line)
    line.stray = _median(centres, line)


def trace(job: Record, first_row: int, end_row: int, scratch: int) -> None:
    """List the strongest lines. A sign of 0 ends the list.

    `sums` and `best` have a half for bright lines and one for dark ones.
    """
    lines = carray(pointer(job.lines.address), job.lines.height, LINE)
    work = carray(pointer(scratch), (5, job.ridges.height), np.float64)
    best = samples(job.best, 0, np.int16)
    for half in range(2):
        _add_up(job, 1 - 2 * half, half * job.ridges.width)
    for k in range(len(lines)):
        highest, end = np.int16(0), 0
        for x in range(len(best)):
            highest = max(highest, best[x])
        if highest <= job.least:
            lines[k].sign = 0
            return
        while best[end] < highest:
            end += 1
        for x in range(max(end - 4 * job.zoom, 0), min(end + 4 * job.zoom + 1, len(best))):
            best[x] = 0
        _trace_back(job, end, lines[k], work[0])
        _measure(job, lines[k], work)
