"""The frame loop, which every formula runs in.

It goes down each tile of a band of rows. For each row it finds the sources' newest rows, and then
advances each step of the formula by one row. The steps find their rows in a table of addresses at
the start of the scratch memory, where each ring has its newest row first.
"""

import numpy as np
from numba import carray

from streamfilt.simd.layouts import FIRST_SLOT, PLAN, PLANE, PREFETCH_ROWS, RING, SOURCE, STEP
from streamfilt.simd.loops.borders import fetch
from streamfilt.simd.loops.tools import (
    Record,
    atomic_add,
    constants,
    copy,
    helper,
    linked,
    pointer,
    row,
)

# These come with the formula, so LLVM knows every number in them when it links the loop.
the_plan, step_of = constants("plan", PLAN), constants("steps", STEP)
source_of = constants("sources", SOURCE)
output_of, ring_of = constants("outputs", RING), constants("rings", RING)


@linked(int, int, int, int, int)
def compute_row(step: int, scratch: int, parameters: int, begin: int, end: int) -> None:
    """The formula's vector code. It works in whole vectors, so it may run past `end`."""


@helper
def _finish(job: Record, scratch: int, end: int) -> None:
    """The last step. A last, partial vector is computed aside, and only its pixels copied out."""
    plan = the_plan(0)
    rows = carray(pointer(scratch), plan.totals_word, np.int64)
    whole = end & -plan.lanes
    compute_row(plan.steps - 1, scratch, job.parameters, 0, whole)
    if whole == end:
        return
    for k in range(plan.outputs):
        output = output_of(k)
        rows[output.ahead] = rows[output.slot]
        rows[output.slot] = scratch + output.offset - whole * output.pixel_bytes
    compute_row(plan.steps - 1, scratch, job.parameters, whole, end)
    for k in range(plan.outputs):
        output, size = output_of(k), output_of(k).pixel_bytes
        rows[output.slot] = rows[output.ahead]
        copy(rows[output.slot] + whole * size, scratch + output.offset, (end - whole) * size)


def frame_loop(job: Record, first_row: int, end_row: int, scratch: int) -> None:
    plan = the_plan(0)
    planes = carray(pointer(job.planes), plan.outputs + plan.sources, PLANE)
    rows = carray(pointer(scratch), plan.totals_word + plan.totals, np.int64)
    for k in range(plan.totals):
        rows[plan.totals_word + k] = 0
    width, every = planes[0].width, job.every
    # Rows that are not adjacent share nothing, so each fills the rings afresh.
    runs, run = (1, end_row - first_row) if every == 1 else (end_row - first_row, 1)
    for tile in range((width + job.tile - 1) // job.tile):
        x = tile * job.tile
        columns = min(width - x, job.tile)
        for start in range(first_row, first_row + runs):
            for done in range(-plan.lead, run):
                # Every row grows older, and a stage's oldest buffer takes its next row.
                turn = done + plan.lead
                copy(scratch + 8 * FIRST_SLOT + 8, scratch + 8 * FIRST_SLOT, 8 * plan.turning_words)
                for k in range(plan.rings):
                    ring = ring_of(k)
                    unused = scratch + ring.offset + turn * ring.pitch
                    rows[ring.slot] = unused if turn < ring.depth else rows[ring.slot + ring.depth]
                for k in range(plan.sources):
                    source, plane = source_of(k), planes[plan.outputs + k]
                    if done >= source.due:
                        y = start * every + done + source.bottom
                        rows[source.slot] = fetch(source, plane, y, x, columns, scratch, turn)
                        ahead = (y + max(every, PREFETCH_ROWS)) >> source.block_shift
                        rows[source.ahead] = row(plane, ahead) + x * source.pixel_bytes
                for k in range(plan.outputs):
                    output = output_of(k)
                    rows[output.slot] = row(planes[k], start + done) + x * output.pixel_bytes
                    rows[output.ahead] = rows[output.slot] + PREFETCH_ROWS * planes[k].stride
                for k in range(plan.steps - 1):
                    step = step_of(k)
                    if done >= step.due:
                        compute_row(k, scratch, job.parameters, step.begin, columns + step.right)
                if done >= 0:
                    _finish(job, scratch, columns)
    for k in range(plan.totals):
        atomic_add(pointer(job.totals + 8 * k), rows[plan.totals_word + k])
