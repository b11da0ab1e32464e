"""Means of a grid's channels over the whole picture, as a routine."""

from llvmlite import ir

from streamfilt.simd.codegen import native
from streamfilt.simd.codegen.emit import counted_loop, shuffle
from streamfilt.simd.codegen.scalar import WORD, Function, PlaneArgument, Word
from streamfilt.simd.codegen.signatures import SIGNATURES
from streamfilt.simd.codegen.target import Target

_CHANNELS, _HEADS = 32, 8
SCRATCH_BYTES = 8 * (2 * _CHANNELS + _HEADS)


def pooling_function() -> int:
    """Each channel's mean, then its mean weighted by its head. `floor` is added to each weight."""
    return native.load(b"pooling", _pool)


def _pool(code: Function, target: Target) -> None:
    builder, (args, _, _, scratch), at = code.builder, code.args, SIGNATURES["pool"].at
    values, heads = PlaneArgument(args + at.values), PlaneArgument(args + at.heads)

    def widened(vector: ir.Value, bits: int) -> ir.Value:
        return builder.zext(vector, ir.VectorType(ir.IntType(bits), vector.type.count))

    def add_row(row: ir.Value, sums: list[ir.Value]) -> list[ir.Value]:
        lines = [(plane.row(Word(builder, row)), n) for plane, n in grids]

        def add_cell(column: ir.Value, sums: list[ir.Value]) -> list[ir.Value]:
            x = Word(builder, column)
            own, weights = (
                (at + x * 2 * n).load(ir.VectorType(ir.IntType(16), n)) for at, n in lines
            )
            spread = shuffle(builder, weights, weights, (k * _HEADS // _CHANNELS for k in channels))
            terms = (own, builder.mul(widened(own, 32), widened(spread, 32)), weights)
            return [builder.add(a, widened(b, 64)) for a, b in zip(sums, terms, strict=True)]

        return counted_loop(builder, values.width.value, 1, sums, add_cell)

    grids, channels = ((values, _CHANNELS), (heads, _HEADS)), range(_CHANNELS)
    zeros = [ir.VectorType(WORD, n)(None) for n in (_CHANNELS, _CHANNELS, _HEADS)]
    for part, sums in enumerate(counted_loop(builder, values.height.value, 1, zeros, add_row)):
        (scratch + 8 * _CHANNELS * part).store(sums)
    count, result = values.height * values.width, PlaneArgument(args + at.result).address
    for index in code.range(0, 2 * _CHANNELS):
        weight = scratch[(index & _CHANNELS - 1) // (_CHANNELS // _HEADS) + 2 * _CHANNELS]
        total = (index < _CHANNELS).choose(count, weight + count * (args + at.floor)[0])
        mean = (scratch[index] + (total >> 1)) // total
        (result + index * 2).store(builder.trunc(mean.value, ir.IntType(16)))
