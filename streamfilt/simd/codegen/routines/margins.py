"""Repeating a plane's edge samples in its margins, as a routine."""

from llvmlite import ir

from streamfilt.simd.codegen import native
from streamfilt.simd.codegen.emit import broadcast, prefetch
from streamfilt.simd.codegen.scalar import Function, PlaneArgument
from streamfilt.simd.lang.memo import once

_ROWS_AHEAD = 16


@once
def extension_function(sample_bytes: int, reach: int) -> int:
    identity = b"extension %d %d" % (sample_bytes, reach)
    return native.load(identity, lambda code, _: _extend(code, sample_bytes, reach))


def _extend(code: Function, size: int, reach: int) -> None:
    args, first_row, end_row, _ = code.args
    plane, margin = PlaneArgument(args), reach * size
    width, ahead = plane.width * size, plane.stride * _ROWS_AHEAD
    for row in code.range(first_row, end_row):
        start = plane.row(row)
        for edge, outside in ((start, start - margin), (start + width - size, start + width)):
            for place in (edge, outside):
                prefetch(code.builder, (place + ahead).pointer())
            outside.store(broadcast(code.builder, edge.load(ir.IntType(8 * size)), reach))
        above, below = (
            row.equals(0).choose(-reach, 0),
            row.equals(plane.height - 1).choose(reach, 0),
        )
        for index in code.range(above, below):
            target = plane.row(row + (index < 0).choose(index, index + 1))
            code.copy(target - margin, start - margin, width + 2 * margin)
