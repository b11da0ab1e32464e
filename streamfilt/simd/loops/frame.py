"""The frame loop, which every formula runs in.

It goes down each tile of a band of rows. For each row it ages the rings, finds the rows of the
sources and the outputs, and then advances each step of the formula by one row. The steps find their
rows in a table of addresses at the start of the scratch memory, where each ring has its newest row
first.
"""

from typing import Any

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

# These tables come with the formula, so LLVM knows every number in them when it links the loop.
the_plan, step_of = constants("plan", PLAN), constants("steps", STEP)
source_of = constants("sources", SOURCE)
output_of, ring_of = constants("outputs", RING), constants("rings", RING)


@linked(int, int, int, int, int)
def compute_row(step: int, scratch: int, parameters: int, begin: int, end: int) -> None:
    """The formula's vector code. It works in whole vectors, so it may run past `end`."""


def frame_loop(job: Record, first_row: int, end_row: int, scratch: int) -> None:
    plan = the_plan(0)
    planes = carray(pointer(job.planes), plan.outputs + plan.sources, PLANE)
    table = carray(pointer(scratch), plan.totals_word + plan.totals, np.int64)
    for k in range(plan.totals):
        table[plan.totals_word + k] = 0
    width, every = planes[0].width, job.every
    # Rows that are not adjacent share nothing, so each is a run that fills the rings afresh.
    runs, run_rows = (1, end_row - first_row) if every == 1 else (end_row - first_row, 1)
    for tile in range((width + job.tile - 1) // job.tile):
        x = tile * job.tile
        columns = min(width - x, job.tile)
        for start in range(first_row, first_row + runs):
            # `done` counts the run's finished rows. It is negative while the rings fill.
            for done in range(-plan.lead, run_rows):
                _age_rings(table, scratch, done + plan.lead)
                _find_source_rows(table, scratch, planes, start, done, every, x, columns)
                _find_output_rows(table, planes, start + done, x)
                _compute_stages(job, scratch, done, columns)
                if done >= 0:
                    _compute_outputs(job, table, scratch, columns)
    for k in range(plan.totals):
        atomic_add(pointer(job.totals + 8 * k), table[plan.totals_word + k])


@helper
def _age_rings(table: Any, scratch: int, turn: int) -> None:
    """Every row grows older by one, and a stage's oldest buffer takes its next row."""
    plan = the_plan(0)
    copy(scratch + 8 * FIRST_SLOT + 8, scratch + 8 * FIRST_SLOT, 8 * plan.turning_words)
    for k in range(plan.rings):
        ring = ring_of(k)
        unused = scratch + ring.offset + turn * ring.pitch
        table[ring.slot] = unused if turn < ring.depth else table[ring.slot + ring.depth]


@helper
def _find_source_rows(
    table: Any, scratch: int, planes: Any, start: int, done: int, every: int, x: int, columns: int
) -> None:
    """Enter each source's newest row in the table, and the row that is to be prefetched."""
    plan = the_plan(0)
    for k in range(plan.sources):
        source, plane = source_of(k), planes[plan.outputs + k]
        if done >= source.due:
            y = start * every + done + source.bottom
            table[source.slot] = fetch(source, plane, y, x, columns, scratch, done + plan.lead)
            ahead = (y + max(every, PREFETCH_ROWS)) >> source.block_shift
            table[source.ahead] = row(plane, ahead) + x * source.pixel_bytes


@helper
def _find_output_rows(table: Any, planes: Any, y: int, x: int) -> None:
    for k in range(the_plan(0).outputs):
        output = output_of(k)
        table[output.slot] = row(planes[k], y) + x * output.pixel_bytes
        table[output.ahead] = table[output.slot] + PREFETCH_ROWS * planes[k].stride


@helper
def _compute_stages(job: Record, scratch: int, done: int, columns: int) -> None:
    """Run every step but the last. A step starts only once its rows will be read."""
    for k in range(the_plan(0).steps - 1):
        step = step_of(k)
        if done >= step.due:
            compute_row(k, scratch, job.parameters, step.begin, columns + step.right)


@helper
def _compute_outputs(job: Record, table: Any, scratch: int, end: int) -> None:
    """Run the last step. A partial vector is computed in a buffer, and its pixels copied out."""
    plan = the_plan(0)
    whole = end & -plan.lanes
    compute_row(plan.steps - 1, scratch, job.parameters, 0, whole)
    if whole == end:
        return
    for k in range(plan.outputs):
        output = output_of(k)
        table[output.ahead] = table[output.slot]
        table[output.slot] = scratch + output.offset - whole * output.pixel_bytes
    compute_row(plan.steps - 1, scratch, job.parameters, whole, end)
    for k in range(plan.outputs):
        output, size = output_of(k), output_of(k).pixel_bytes
        table[output.slot] = table[output.ahead]
        copy(table[output.slot] + whole * size, scratch + output.offset, (end - whole) * size)
