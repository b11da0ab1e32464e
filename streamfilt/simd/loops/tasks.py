"""The loops in which threads share out bands without the GIL, and in which jobs take turns."""

from typing import Any

from numba import carray

from streamfilt.simd.layouts import CLAIMED, FINISHED, STRIP_JOB, TASK
from streamfilt.simd.loops.tools import Record, atomic_add, linked, pointer


@linked("pointer", gives=int)
def atomic_load(word: Any) -> Any: ...


@linked("pointer", int, int, gives=int)
def compare_and_swap(word: Any, expected: int, new: int) -> Any:
    """Returns the value that the word held before."""


@linked("pointer", int, int, int, int)
def call(function: Any, a: int, b: int, c: int, d: int) -> None:
    """Call a C function, which may ignore its arguments."""


def work(job: Record, counters: int, to_the_end: int, patience: int, scratch: int) -> None:
    """Run tasks until none is left to claim or, if `to_the_end`, until all have finished.

    It returns early after `patience` polls that find no task, so that the thread can sleep instead.
    """
    tasks, polls = carray(pointer(job.tasks), job.count, TASK), 0
    claimed, finished = pointer(counters + 8 * CLAIMED), pointer(counters + 8 * FINISHED)
    while polls < patience:
        if (polls == 0) & (to_the_end == 0) & (job.give_way != 0):
            call(pointer(job.give_way), 0, 0, 0, 0)
        index, done, polls = atomic_load(claimed), atomic_load(finished), polls + 1
        if (done if to_the_end else index) == job.count:
            return
        task = tasks[min(index, job.count - 1)]
        is_ready = (index < job.count) & (done >= task.after)
        if is_ready and compare_and_swap(claimed, index, index + 1) == index:
            call(pointer(task.routine), task.arguments, task.first_row, task.end_row, scratch)
            atomic_add(finished, 1)
            polls = 0


def strips(job: Record, first_strip: int, end_strip: int, scratch: int) -> None:
    jobs = carray(pointer(job.jobs), job.count, STRIP_JOB)
    for strip in range(first_strip, end_strip):
        for k in range(job.count):
            part = jobs[k]
            end = part.rows if strip == job.strips - 1 else (strip + 1) * part.strip_rows
            call(pointer(part.routine), part.arguments, strip * part.strip_rows, end, scratch)
