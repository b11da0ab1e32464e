"""Growing marks from the cells that look damaged, measuring them, and seeking their paths."""

from typing import Any

import numpy as np

from streamfilt.filters.repair.spots.design import GREY, PLACE_BITS, PLACE_MASK
from streamfilt.filters.repair.spots.marks import MARK
from streamfilt.frame import Plane
from streamfilt.simd.loops.tools import Record, carray, function, helper, pointer, row, samples

_TOP = 2 * PLACE_BITS
"""Above a cell's place, a seed holds its evidence and a listed cell its distance from a seed."""
_FRINGE = 15
"""This distance says that a cell only touches its mark."""
_FAINTEST, _FAINT_SHARE = 4, 8
"""A mark grows into changes above `_FAINTEST` steps and above its seed's over `_FAINT_SHARE`."""
_AROUND = 3
_FLIGHT = 28
"""The samples that a thing may fly in a frame."""
_PATTERN, _WIDEST, _SWERVE = 2, 6, 2
"""The radius of the samples that are compared, their widest spacing, which keeps them within the
planes' margins, and how far a path may bend."""
_LIKE, _MOST_LOOKS, _MOST_PATHS = 0.4, 200, 16


@helper
def _place(entry: Any) -> tuple[int, int]:
    return entry >> PLACE_BITS & PLACE_MASK, entry & PLACE_MASK


@helper
def _sample(plane: Record, y: int, x: int) -> Any:
    """One byte, which may lie in the plane's margins."""
    return np.int64(carray(pointer(row(plane, y) + x), 1, np.uint8)[0])


@helper
def _change(plane: Record, y: int, x: int) -> Any:
    return 2 * (_sample(plane, y, x) - GREY)


@helper
def _excess(job: Record, y: int, x: int) -> Any:
    """How far a cell lies above or below both neighbouring frames."""
    past, following = _change(job.past, y, x), _change(job.next, y, x)
    return max(min(past, following), 0) + min(max(past, following), 0)


def grow(job: Record, first_row: int, end_row: int, scratch: int) -> None:
    """Label the cells of each mark from 1, list them in `cells`, and measure each mark.

    The seeds are sorted. `counts` gets the number of marks and of cells.
    """
    seeds = carray(pointer(job.seeds.address), int(job.seed_count), np.int32)
    cells = carray(pointer(job.cells.address), job.cells.width, np.int32)
    counts = carray(pointer(job.counts.address), 2, np.int32)
    marks = carray(pointer(job.marks.address), job.marks.height, MARK)
    for k in range(counts[1]):
        y, x = _place(cells[k])
        samples(job.labels, y, np.uint16)[x] = 0
    for k in range(len(seeds)):
        y, x = _place(seeds[k])
        samples(job.evidence, y, np.uint8)[x] = seeds[k] >> _TOP
    count = end = 0
    for k in range(len(seeds) - 1, -1, -1):
        y, x = _place(seeds[k])
        if samples(job.labels, y, np.uint16)[x] == 0 and count < len(marks):
            start, end = end, _spread(job, cells, end, y, x, count + 1)
            _measure_body(job, marks[count], cells, start, end)
            count += 1
    for k in range(count):
        _measure_surroundings(job, marks[k], k + 1)
    for k in range(len(seeds)):
        y, x = _place(seeds[k])
        samples(job.evidence, y, np.uint8)[x] = 0
    counts[0], counts[1] = count, end


@function
def _spread(job: Record, cells: Plane, start: int, y: int, x: int, label: int) -> int:
    """Grow a mark through other seeds, and `reach` cells into fainter change of the same sign.

    Biemond and others, "Restoration of Archived Film and Video". Returns the list's new end.
    """
    depth = _excess(job, y, x)
    sign, faint = (1 if depth > 0 else -1), max(_FAINTEST, abs(depth) // _FAINT_SHARE)
    samples(job.labels, y, np.uint16)[x], cells[start] = label, y << PLACE_BITS | x
    done, end = start, start + 1
    while done < end:
        steps = cells[done] >> _TOP
        y, x = _place(cells[done])
        done += 1
        if steps == _FRINGE:
            continue
        for i in range(max(y - 1, 0), min(y + 2, job.labels.height)):
            for j in range(max(x - 1, 0), min(x + 2, job.labels.width)):
                if samples(job.labels, i, np.uint16)[j] == 0:
                    is_faint = steps < job.reach and sign * _excess(job, i, j) > faint
                    distance = (
                        0
                        if samples(job.evidence, i, np.uint8)[j]
                        else steps + 1
                        if is_faint
                        else _FRINGE
                    )
                    samples(job.labels, i, np.uint16)[j] = label
                    cells[end] = (distance << PLACE_BITS | i) << PLACE_BITS | j
                    end += 1
    return end


@function
def _measure_body(job: Record, mark: Record, cells: Plane, start: int, end: int) -> None:
    top = left = PLACE_MASK
    bottom = right = area = seeds = peak = peak_y = peak_x = 0
    weights = evidence = plain_evidence = most_evidence = ink = ink_squares = tint = 0
    depth = past_misfit = next_misfit = disagreement = signed = unsigned = taken = 0
    for k in range(start, end):
        y, x = _place(cells[k])
        if cells[k] >> _TOP == _FRINGE:
            continue
        top, bottom, left, right = min(top, y), max(bottom, y), min(left, x), max(right, x)
        excess, seed = _excess(job, y, x), _sample(job.evidence, y, x)
        weight, luma = excess * excess + 1, _sample(job.luma, y, x)
        if weight > peak:
            peak, peak_y, peak_x = weight, y, x
        area, seeds, weights = area + 1, seeds + (seed > 0), weights + weight
        evidence, plain_evidence = evidence + weight * seed, plain_evidence + seed
        most_evidence, depth = max(most_evidence, seed), depth + weight * excess
        ink, ink_squares = ink + weight * luma, ink_squares + weight * luma * luma
        blue, red = _sample(job.colour, y, 2 * x), _sample(job.colour, y, 2 * x + 1)
        tint += weight * (abs(blue - GREY) + abs(red - GREY))
        past_misfit += _sample(job.past_misfit, y, x)
        next_misfit += _sample(job.next_misfit, y, x)
        past, following = _change(job.past, y, x), _change(job.next, y, x)
        taken += _sample(job.unrepaired, 2 * y, 2 * x) - _sample(job.repaired, 2 * y, 2 * x)
        disagreement += abs(past - following)
        signed, unsigned = signed + past + following, unsigned + abs(past) + abs(following)
    mark.y, mark.x, mark.top, mark.left = peak_y, peak_x, top, left
    mark.height, mark.width, mark.area = bottom - top + 1, right - left + 1, area
    mark.seeds, mark.fringe, mark.is_bright = seeds, end - start - area, depth > 0
    mark.evidence, mark.most_evidence = evidence / weights, most_evidence
    mark.plain_evidence, mark.tint = plain_evidence / area, tint / weights
    mark.peak, mark.depth, mark.ink = (peak - 1) ** 0.5, abs(depth) / weights, ink / weights
    mark.whiteness = max(ink / weights - GREY, 0) if depth > 0 else max(GREY - ink / weights, 0)
    mark.unevenness = max(ink_squares / weights - (ink / weights) ** 2, 0) ** 0.5
    mark.past_misfit, mark.next_misfit = past_misfit / area, next_misfit / area
    mark.disagreement, mark.mixture = disagreement / area, 20 - 20 * abs(signed) / (unsigned + 1)
    mark.lasting = 2 * abs(taken) / (unsigned + 1)
    sign, fringe = (1 if depth > 0 else -1), max(end - start - area, 1)
    past_misfit = next_misfit = joined = contrast = open_end = 0
    for k in range(start, end):
        y, x = _place(cells[k])
        if cells[k] >> _TOP == _FRINGE:
            past_misfit += _sample(job.past_misfit, y, x)
            next_misfit += _sample(job.next_misfit, y, x)
            paler = sign * (ink // weights - _sample(job.luma, y, x))
            joined, contrast = joined + (2 * paler < mark.depth), contrast + paler
            open_end = max(open_end, sign * _excess(job, y, x))
    mark.fringe_past_misfit, mark.fringe_next_misfit = past_misfit / fringe, next_misfit / fringe
    mark.joined, mark.contrast, mark.open_end = joined, max(contrast, 0) / fringe, open_end


@function
def _measure_surroundings(job: Record, mark: Record, label: int) -> None:
    height, width, sign = job.labels.height, job.labels.width, 1 if mark.is_bright else -1
    top, left = int(mark.top) - _AROUND, int(mark.left) - _AROUND
    bottom, right = top + int(mark.height) + 2 * _AROUND, left + int(mark.width) + 2 * _AROUND
    ink, depth = int(mark.ink), int(mark.depth)
    count = others = past_misfit = next_misfit = lowest = highest = inked = total = squares = 0
    for y in range(max(top, 0), min(bottom, height)):
        for x in range(max(left, 0), min(right, width)):
            if samples(job.labels, y, np.uint16)[x]:
                others += samples(job.labels, y, np.uint16)[x] != label
                continue
            luma, change = _sample(job.luma, y, x), sign * _change(job.past, y, x)
            count, total, squares = count + 1, total + luma, squares + luma * luma
            past_misfit += _sample(job.past_misfit, y, x)
            next_misfit += _sample(job.next_misfit, y, x)
            lowest, highest = min(lowest, change), max(highest, sign * _excess(job, y, x))
            inked += 2 * sign * (ink - luma) < depth
    count = max(count, 1)
    mark.near_past_misfit, mark.near_next_misfit = past_misfit / count, next_misfit / count
    mark.opposite, mark.alike, mark.inked = -lowest, highest, 20 * inked / count
    mark.crowding = 20 * others / (count + others)
    mark.texture = max(squares / count - (total / count) ** 2, 0) ** 0.5
    mark.inset = min(min(top, left, height - bottom, width - right) + _AROUND, 8)
    wide, most, total = job.wide_misfit, 0, 0
    for i in range(49):
        y = min(max((int(mark.y) >> job.shift) + i // 7 - 3, 0), wide.height - 1)
        x = min(max((int(mark.x) >> job.shift) + i % 7 - 3, 0), wide.width - 1)
        misfit = _sample(wide, y, x)
        is_far = abs(i // 7 - 3) > 1 or abs(i % 7 - 3) > 1
        most, total = max(most, misfit * is_far), total + misfit * is_far
    mark.far_misfit, mark.most_far_misfit = total / 40, most
    mark.has_witnesses = mark.path = mark.first_likeness = mark.second_likeness = 0
    mark.lookalikes = mark.leaves = mark.down = mark.across = 0


def follow(job: Record, first_row: int, end_row: int, scratch: int) -> None:
    """Measure how well two other frames show each mark elsewhere, on one straight path.

    The second frame is `ratio` times as far off in time as the first. Each has moved as a whole by
    some samples, since a block's own vector is misled by a thing that only one frame has there.
    """
    marks = carray(pointer(job.marks.address), int(job.count), MARK)
    for k in range(len(marks)):
        marks[k].has_witnesses = 1
        _seek(job, marks[k], 0)
        _seek(job, marks[k], 1)


@helper
def _anchor(job: Record, mark: Record) -> tuple[int, int, int]:
    """A mark's deepest sample, and the spacing at which the pattern takes in all of the mark."""
    y = min(int(mark.y) >> job.shift, job.now.height - 1)
    x = min(int(mark.x) >> job.shift, job.now.width - 1)
    side = int(1.2 * mark.area**0.5) >> job.shift
    return y, x, min(max((side + _PATTERN * 2 - 2) // (_PATTERN * 2 - 1), 1), _WIDEST)


@function
def _seek(job: Record, mark: Record, which: int) -> None:
    """Seek lookalikes of the mark in one frame, and where each would fly on to in the other."""
    y, x, spacing = _anchor(job, mark)
    plane, down, across = _witness(job, which)
    depth, step = _change(job.change, y, x), max((spacing + 1) // 2, 1)
    ratio = 1 / job.ratio if which else job.ratio
    flight = int(_FLIGHT * min(max(1 / abs(ratio), 1), 1.5))
    low, high = min(depth * 2 // 5, depth * 8 // 5), max(depth * 2 // 5, depth * 8 // 5)
    top, bottom = max(y - flight, 0, -down), min(y + flight + 1, plane.height - max(down, 0))
    left, right = max(x - flight, 0, -across), min(x + flight + 1, plane.width - max(across, 0))
    looks, paths, best = 0, 0, 0.0
    for i in range(top, bottom, step):
        there, here = samples(plane, i + down, np.uint8), samples(job.now, i, np.uint8)
        for j in range(left, right, step):
            ghost = np.int64(there[j + across]) - np.int64(here[j])
            if not low < ghost < high or looks == _MOST_LOOKS:
                continue
            looks, likeness = looks + 1, _likeness(job, mark, which, i, j)
            best = max(best, likeness)
            if likeness < _LIKE or (paths >= _MOST_PATHS and likeness < best):
                continue
            paths += 1
            down_to, across_to = int(np.rint(ratio * (i - y))), int(np.rint(ratio * (j - x)))
            if not (0 <= y + down_to < plane.height and 0 <= x + across_to < plane.width):
                mark.leaves = max(mark.leaves, 10 * likeness)
            elif 10 * likeness > mark.path:
                onward = _best_likeness_near(job, mark, 1 - which, y + down_to, x + across_to, step)
                if 10 * min(likeness, onward) > mark.path:
                    mark.path = 10 * min(likeness, onward)
                    mark.down, mark.across = (down_to, across_to) if which else (i - y, j - x)
    mark.lookalikes += looks
    if which:
        mark.second_likeness = 10 * best
    else:
        mark.first_likeness = 10 * best


@function
def _best_likeness_near(job: Record, mark: Record, which: int, y: int, x: int, step: int) -> Any:
    """The mark's best likeness near one place of a frame."""
    best, apart = 0.0, max(step, 1)
    for i in range(y - _SWERVE * apart, y + _SWERVE * apart + 1, apart):
        for j in range(x - _SWERVE * apart, x + _SWERVE * apart + 1, apart):
            best = max(best, _likeness(job, mark, which, i, j))
    return best


@helper
def _witness(job: Record, which: int) -> tuple[Record, int, int]:
    if which:
        return job.second, int(job.second_down), int(job.second_across)
    return job.first, int(job.first_down), int(job.first_across)


@function
def _likeness(job: Record, mark: Record, which: int, other_y: int, other_x: int) -> Any:
    """From 0 to 1: how like the mark is what one frame has at another place, and ours lacks."""
    y, x, spacing = _anchor(job, mark)
    plane, down, across = _witness(job, which)
    if min(other_y, other_y + down, other_x, other_x + across) < 0:
        return 0.0
    if other_y + max(down, 0) >= plane.height or other_x + max(across, 0) >= plane.width:
        return 0.0
    depth = _change(job.change, y, x)
    sign, energy, misfit = (1 if depth > 0 else -1), 1, 0
    middle = _sample(plane, other_y + down, other_x + across) - _sample(job.now, other_y, other_x)
    if 4 * sign * middle < sign * depth:
        return 0.0
    # The pattern is centred on the mark, and has a sample at the anchor.
    rows = ((int(mark.top + mark.height / 2) >> job.shift) - y + spacing // 2) // spacing
    columns = ((int(mark.left + mark.width / 2) >> job.shift) - x + spacing // 2) // spacing
    rows, columns = min(max(rows, -_PATTERN), _PATTERN), min(max(columns, -_PATTERN), _PATTERN)
    for i in range((rows - _PATTERN) * spacing, (rows + _PATTERN) * spacing + 1, spacing):
        for j in range((columns - _PATTERN) * spacing, (columns + _PATTERN) * spacing + 1, spacing):
            pattern = max(sign * 2 * (_sample(job.change, y + i, x + j) - GREY), 0)
            there = _sample(plane, other_y + down + i, other_x + across + j)
            # The difference also holds this frame's own marks, with the other sign.
            other = max(sign * (there - _sample(job.now, other_y + i, other_x + j)), 0)
            energy, misfit = energy + pattern * pattern, misfit + (other - pattern) ** 2
    return max(1 - misfit / energy, 0.0)
