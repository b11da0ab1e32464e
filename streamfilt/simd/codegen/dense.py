"""The function that computes one row of a network's layer, with the lanes across its outputs."""

import math
from collections.abc import Sequence

from llvmlite import binding, ir

from streamfilt.simd.codegen import native, tables
from streamfilt.simd.codegen.emit import Emitter, broadcast, call, counted_loop, shuffle
from streamfilt.simd.codegen.target import Target
from streamfilt.simd.lang.lanes import Lanes, minimum, source
from streamfilt.simd.lang.maths import exp2
from streamfilt.simd.lang.memo import once

VALUE_BITS, WEIGHT_BITS = 10, 12
"""The bits after the binary point. Sums and biases have both."""
SUM_BITS = VALUE_BITS + WEIGHT_BITS

_WORD, _INT32, _INT16 = ir.IntType(64), ir.IntType(32), ir.IntType(16)
MOST_COLUMNS = 4
"""That are computed at a time."""


def _activated(kind: str) -> Lanes:
    total = source("sum", -(2**31), 2**31 - 1)
    if kind == "sigmoid":
        power = minimum(total * (-math.log2(math.e) / (1 << SUM_BITS)), 30.0)
        return (32767 / (1 + exp2(power))).nearest().within(0, 32767)
    if kind == "sum":
        return total
    low, high = (Lanes("parameter", (), (k,), "int", -32767, 32767) for k in ("low", "high"))
    return (((total >> WEIGHT_BITS - 1) + 1) >> 1).clip(low, high).within(-32767, 32767)


@once
def row_function(count: int, channels: int, kind: str) -> int:
    def generate(target: Target, names: Sequence[str]) -> binding.ModuleRef:
        return _RowFunction(names[0], target, count).build(channels, _activated(kind))

    return native.load(f"dense {count} {channels} {kind}".encode(), 1, generate)[0]


class _RowFunction:
    """`row(table, term_rows, output_row, unused)`, where `term_rows` holds each term's address."""

    def __init__(self, name: str, target: Target, count: int) -> None:
        self.target, self.count = target, count
        self.function = ir.Function(ir.Module(), ir.FunctionType(ir.VoidType(), [_WORD] * 4), name)
        self.builder = ir.IRBuilder(self.function.append_basic_block())
        self._fields = [self._word(self.function.args[0], k) for k in range(tables.LAYER_FIELDS)]
        self.widths: list[int] = []
        while left := count - sum(self.widths):
            self.widths.append(min(target.register_bytes // 4, 1 << left.bit_length() - 1))
        # Eight or more sums in flight hide the latency of a multiply-add.
        self.columns = min(max(8 // len(self.widths), 1), MOST_COLUMNS)

    def _load(self, address: ir.Value, byte: int, kind: ir.Type) -> ir.Value:
        place = self.builder.inttoptr(self.builder.add(address, _WORD(byte)), kind.as_pointer())
        return self.builder.load(place, align=1)

    def _word(self, table: ir.Value, index: int) -> ir.Value:
        return self._load(table, 8 * index, _WORD)

    def _vectors(self, address: ir.Value, byte: int) -> list[ir.Value]:
        starts = (byte + 4 * sum(self.widths[:k]) for k in range(len(self.widths)))
        pairs = zip(starts, self.widths, strict=True)
        return [self._load(address, start, ir.VectorType(_INT32, width)) for start, width in pairs]

    def _products(self, a: ir.Value, b: ir.Value) -> ir.Value:
        """Each 32-bit lane holds two int16. Returns the sum of their two products."""
        builder, width = self.builder, a.type.count
        halves = [builder.bitcast(v, ir.VectorType(_INT16, 2 * width)) for v in (a, b)]
        names = {16: "avx512.pmaddw.d.512", 8: "avx2.pmadd.wd", 4: "sse2.pmadd.wd"}
        if self.target.triple.startswith("x86"):
            return call(builder, f"llvm.x86.{names[width]}", a.type, *halves)
        product = builder.mul(*(builder.sext(v, ir.VectorType(_INT32, 2 * width)) for v in halves))
        return builder.add(
            *(shuffle(builder, product, product, range(k, 2 * width, 2)) for k in (0, 1))
        )

    def _add_term(self, x: ir.Value, index: ir.Value, state: list[ir.Value]) -> list[ir.Value]:
        """`state` is the address of the next weights, then the sums."""
        builder, (table, term_rows, _, _) = self.builder, self.function.args
        term = builder.add(table, builder.mul(index, _WORD(8 * tables.TERM_FIELDS)))
        step, zoom, fours = (
            self._word(term, tables.LAYER_FIELDS + field)
            for field in (tables.TERM_STEP, tables.TERM_ZOOM_X, tables.TERM_FOURS)
        )
        row = self._word(builder.add(term_rows, builder.shl(index, _WORD(3))), 0)
        columns = (builder.shl(builder.add(x, _WORD(k)), zoom) for k in range(self.columns))
        starts = [builder.add(row, builder.mul(builder.lshr(c, _WORD(1)), step)) for c in columns]

        def add_four(four: ir.Value, state: list[ir.Value]) -> list[ir.Value]:
            weights, *sums = state
            for pair in (0, 1):
                vectors, totals, sums = (
                    self._vectors(weights, 4 * self.count * pair),
                    iter(sums),
                    [],
                )
                for start in starts:
                    place = builder.add(start, builder.shl(four, _WORD(3)))
                    inputs = self._load(place, 4 * pair, _INT32)
                    for vector in vectors:
                        spread = broadcast(builder, inputs, vector.type.count)
                        sums.append(builder.add(next(totals), self._products(spread, vector)))
            return [builder.add(weights, _WORD(8 * self.count)), *sums]

        return counted_loop(builder, fours, 1, state, add_four)

    def _store(self, x: ir.Value, sums: Sequence[ir.Value], channels: int, formula: Lanes) -> None:
        builder, row = self.builder, self.function.args[2]
        pitch, start = self._fields[tables.LAYER_PITCH], 0
        place = builder.add(row, builder.mul(x, _WORD(channels * formula.bits // 8)))
        for total in sums:
            width = total.type.count

            def leaf(node: Lanes, total: ir.Value = total) -> ir.Value:
                if node.op == "load":
                    return total
                field = tables.LAYER_LOW if node.detail[0] == "low" else tables.LAYER_HIGH
                limit = builder.trunc(self._fields[field], _INT16)
                return broadcast(builder, limit, total.type.count)

            values = Emitter(builder, self.target, width, leaf, fused=False).emit(formula)
            for first in range(0, width, channels):
                part = shuffle(builder, values, values, range(first, min(first + channels, width)))
                output, channel = divmod(start + first, channels)
                offset = builder.mul(pitch, _WORD(output))
                address = builder.add(
                    builder.add(place, offset), _WORD(channel * formula.bits // 8)
                )
                builder.store(part, builder.inttoptr(address, part.type.as_pointer()), align=1)
            start += width

    def build(self, channels: int, formula: Lanes) -> binding.ModuleRef:
        builder = self.builder

        def columns(x: ir.Value, _: list[ir.Value]) -> list[ir.Value]:
            bias = self._vectors(self._fields[tables.LAYER_BIAS], 0)
            state = [self._fields[tables.LAYER_WEIGHTS], *bias * self.columns]
            terms = self._fields[tables.LAYER_TERMS]
            _, *sums = counted_loop(builder, terms, 1, state, lambda *a: self._add_term(x, *a))
            for k in range(self.columns):
                own = sums[k * len(bias) : (k + 1) * len(bias)]
                self._store(builder.add(x, _WORD(k)), own, channels, formula)
            return []

        counted_loop(builder, self._fields[tables.LAYER_COLUMNS], self.columns, [], columns)
        builder.ret_void()
        return binding.parse_assembly(str(self.function.module))
