"""The loop in which threads share out a list of tasks, without the GIL."""

from streamfilt.simd.codegen import tables as t
from streamfilt.simd.runtime.loops.memory import call, claim, compiled, count_up, shared_word, word


@compiled
def work(tasks: int, to_the_end: int, patience: int, scratch: int) -> None:
    """Run tasks until none is left, or until all have finished if `to_the_end` is set.

    Returns early after `patience` looks in vain, so that the thread can sleep instead.
    """
    count, looks = word(tasks, t.TASKS), 0
    while looks < patience:
        index, finished = shared_word(tasks, t.CLAIMED), shared_word(tasks, t.FINISHED)
        if finished == count or (index == count and not to_the_end):
            return
        task = tasks + 8 * (t.LIST_FIELDS + index * t.TASK_FIELDS)
        looks += 1
        if index < count and finished >= word(task, t.AFTER) and claim(tasks, t.CLAIMED, index):
            first, end = word(task, t.FIRST_ROW), word(task, t.END_ROW)
            call(word(task, t.ROUTINE), word(task, t.ARGUMENTS), first, end, scratch)
            count_up(tasks, t.FINISHED)
            looks = 0


@compiled
def strips(table: int, first_strip: int, end_strip: int, scratch: int) -> None:
    for strip in range(first_strip, end_strip):
        for index in range(word(table, t.STRIP_JOBS)):
            job = table + 8 * (t.STRIPS_FIELDS + index * t.STRIP_JOB_FIELDS)
            first = strip * word(job, t.STRIP_ROWS)
            is_last = strip == word(table, t.STRIPS) - 1
            end = word(job, t.JOB_ROWS) if is_last else first + word(job, t.STRIP_ROWS)
            call(word(job, t.ROUTINE), word(job, t.ARGUMENTS), first, end, scratch)
