"""Copying every so many 16-bit samples of each row, as a routine."""

from llvmlite import ir

from streamfilt.simd.codegen import native
from streamfilt.simd.codegen.scalar import Function, PlaneArgument
from streamfilt.simd.codegen.signatures import SIGNATURES
from streamfilt.simd.codegen.target import Target


def gather_function() -> int:
    return native.load(b"gather", _gather)


def _gather(code: Function, target: Target) -> None:
    (args, first_row, end_row, _), at = code.args, SIGNATURES["gather"].at
    result, source = PlaneArgument(args + at.result), PlaneArgument(args + at.source)
    step = (args + at.every)[0] * 2
    for row in code.range(first_row, end_row):
        new, old = result.row(row), source.row(row)
        for column in code.range(0, result.width):
            (new + column * 2).store((old + column * step).load(ir.IntType(16)))
