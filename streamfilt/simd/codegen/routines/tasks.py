"""The loops in which threads share out tasks without the GIL, and in which jobs take turns."""

from llvmlite import ir

from streamfilt.simd.codegen import native
from streamfilt.simd.codegen import tables as t
from streamfilt.simd.codegen.scalar import WORD, Function, Word
from streamfilt.simd.codegen.target import Target
from streamfilt.simd.lang.memo import once


@once
def work_function() -> int:
    """`work(tasks, to_the_end, patience, scratch)` runs tasks until none is left, or until all have
    finished. It returns early after `patience` looks in vain, so that the thread can sleep instead.
    """
    return native.load(b"work", _work)


@once
def strips_function() -> int:
    return native.load(b"strips", _strips)


def _work(code: Function, target: Target) -> None:
    builder, (tasks, to_the_end, patience, scratch) = code.builder, code.args
    count = tasks[t.TASKS]
    claimed, finished = ((tasks + 8 * field).pointer(WORD) for field in (t.CLAIMED, t.FINISHED))
    next_task = builder.append_basic_block()
    builder.branch(next_task)
    builder.position_at_end(next_task)
    with code.when((tasks[t.GIVE_WAY] > 0) & to_the_end.equals(0)):
        builder.call(tasks[t.GIVE_WAY].pointer(ir.FunctionType(ir.IntType(32), [])), [])
    for _ in code.range(0, patience):
        index, done = (
            Word(builder, builder.load_atomic(c, "acquire", 8)) for c in (claimed, finished)
        )
        with code.when(done.equals(count) | index.equals(count) & to_the_end.equals(0)):
            builder.ret_void()
        task = tasks + (index.at_most(count - 1) * t.TASK_FIELDS + t.LIST_FIELDS) * 8
        with code.when((index < count) & (done >= task[t.AFTER])):
            swap = builder.cmpxchg(claimed, index.value, (index + 1).value, "acq_rel", "acquire")
            with code.when(Word(builder, builder.extract_value(swap, 1))):
                _run(code, task, task[t.FIRST_ROW], task[t.END_ROW], scratch)
                builder.atomic_rmw("add", finished, WORD(1), "acq_rel")
                builder.branch(next_task)


def _strips(code: Function, target: Target) -> None:
    table, first_strip, end_strip, scratch = code.args
    for strip in code.range(first_strip, end_strip):
        for index in code.range(0, table[t.STRIP_JOBS]):
            job = table + (index * t.STRIP_JOB_FIELDS + t.STRIPS_FIELDS) * 8
            first = strip * job[t.STRIP_ROWS]
            is_last = strip.equals(table[t.STRIPS] - 1)
            _run(
                code,
                job,
                first,
                is_last.choose(job[t.JOB_ROWS], first + job[t.STRIP_ROWS]),
                scratch,
            )


def _run(code: Function, job: Word, first: Word, end: Word, scratch: Word) -> None:
    routine = job[t.ROUTINE].pointer(ir.FunctionType(ir.VoidType(), [WORD] * 4))
    code.builder.call(routine, [word.value for word in (job[t.ARGUMENTS], first, end, scratch)])
