"""What `loops/frame` is linked with: a formula's plan as constants, and its vector bodies."""

from functools import partial

from llvmlite import ir

from streamfilt.simd.codegen.emit import call, shuffle
from streamfilt.simd.codegen.link import LoopParts
from streamfilt.simd.codegen.plan import Plan, Step
from streamfilt.simd.codegen.rows import lane_count, row_function
from streamfilt.simd.codegen.words import BYTE, WORD, Function
from streamfilt.simd.layouts import PLAN, RING, SOURCE, STEP, table


def frame_parts(plan: Plan, parts: LoopParts) -> None:
    def fields(step: Step) -> dict[str, int]:
        return {**vars(step.extent), "due": 1 - step.extent.rows, "begin": step.begin}

    fetches, last = plan.fetches.values(), plan.steps[-1]
    sources = [vars(plan.rings[step.rings[0]]) | fields(step) for step in fetches]
    tables = {
        "sources": table(SOURCE, *sources),
        "outputs": table(RING, *(vars(plan.rings[ring]) for ring in last.rings)),
        "rings": table(RING, *map(vars, plan.turning)),
        "steps": table(STEP, *map(fields, plan.steps)),
    }
    summary = vars(plan) | {name: len(records) for name, records in tables.items()}
    summary["lead"] = max(step.extent.rows for step in (*plan.steps, *fetches)) - 1
    summary["totals"], summary["lanes"] = len(last.totals), lane_count(last, parts.target)
    for name, records in (*tables.items(), ("plan", table(PLAN, summary))):
        parts.constants(name, records)
    for number in range(len(plan.steps)):
        row_function(parts.bodies, plan, number, parts.target)
    with Function(parts.inlined, "compute_row", [WORD] * 5) as code:
        names, rest = [f"streamfilt_row{k}" for k in range(len(plan.steps))], code.function.args[1:]
        calls = (partial(call, code.builder, name, ir.VoidType(), *rest) for name in names)
        code.cases(code.args[0], dict(enumerate(calls)))
    reaches = {(n, ring["pixel_bytes"]) for ring in sources for n in (-ring["left"], ring["right"])}
    with Function(parts.inlined, "copy_reversed", [WORD] * 4) as code:
        bodies = {
            n << 8 | size: partial(_reverse, code, n, size) for n, size in sorted(reaches) if n > 0
        }
        code.cases((code.args[2] << 8) + code.args[3], bodies)


def _reverse(code: Function, count: int, size: int) -> None:
    pixels = code.args[1].load(ir.VectorType(BYTE, count * size))
    picks = (pixel * size + byte for pixel in reversed(range(count)) for byte in range(size))
    code.args[0].store(shuffle(code.builder, pixels, pixels, picks))
