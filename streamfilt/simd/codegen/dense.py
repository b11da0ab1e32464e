"""The vector bodies of a network: a layer's row, with the lanes across its outputs, and pooling."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import accumulate, pairwise
from typing import Literal, TypeVar

import numpy as np
from llvmlite import ir

from streamfilt.frame import Plane, new_plane
from streamfilt.simd.codegen.emit import Emitter, broadcast, call, concatenate, prefetch, shuffle
from streamfilt.simd.codegen.link import LoopParts
from streamfilt.simd.codegen.target import Target, current
from streamfilt.simd.codegen.words import BYTE, POINTER, WORD, Function, State, Word
from streamfilt.simd.lang.lanes import Lanes, minimum, source
from streamfilt.simd.lang.maths import exp2
from streamfilt.simd.layouts import ARGUMENTS, POOLED, TERM, word_of

VALUE_BITS, WEIGHT_BITS = 10, 12
"""The bits after the binary point. Sums and biases have as many as both together."""
SUM_BITS = VALUE_BITS + WEIGHT_BITS

Activation = Literal["relu", "clip", "linear", "sigmoid", "sum"]
"""`clip` is to -1 and 1. A sigmoid gives Q15, and `sum` the int32 sums as they are."""

Column = TypeVar("Column", int, Word)
Sums = list[ir.Value]
_INT32, _INT16 = ir.IntType(32), ir.IntType(16)
_ONE = 1 << VALUE_BITS
_LIMITS = {"relu": (0, 32767), "clip": (-_ONE, _ONE), "linear": (-32767, 32767)}
_PMADDWD = {
    16: "llvm.x86.avx512.pmaddw.d.512",
    8: "llvm.x86.avx2.pmadd.wd",
    4: "llvm.x86.sse2.pmadd.wd",
}
# Eight sums in flight hide the latency of a multiply-add.
_SUMS = 8


@dataclass(frozen=True)
class TermShape:
    channels: int
    step: int
    """Bytes from column to column."""
    zoom: int
    """log2 of how much finer its columns are than the output's."""

    def place(self, column: Column) -> Column:
        """The byte in its row at which an output's column reads."""
        return (column << self.zoom + 1 >> 1) * self.step


@dataclass(frozen=True)
class LayerShape:
    terms: tuple[TermShape, ...]
    planes: int
    channels: int
    """The channels of each output plane."""
    activation: Activation
    edge: int
    is_narrow: bool
    """Whether it has one column only."""


def in_reading_order(weights: Plane) -> Plane:
    """Reorder int16 weights of (inputs, outputs) as this CPU's layers read them."""
    inputs, count = weights.shape
    together = 2 if current().is_x86 else 1
    result = new_plane((inputs // together, count, together), np.int16)
    result[:] = weights.reshape(-1, together, count).transpose(0, 2, 1)
    return result


def layer_parts(shape: LayerShape, parts: LoopParts) -> None:
    with Function(parts.bodies, "layer_row", [POINTER, WORD]) as code:
        _Layer(code, shape, parts.target).build()


def pooling_parts(parts: LoopParts) -> None:
    channels, heads = POOLED
    with Function(parts.bodies, "add_cells", [WORD] * 4) as code:
        builder, (sums, *rows, columns) = code.builder, code.args

        def widened(vector: ir.Value, bits: int) -> ir.Value:
            return builder.zext(vector, ir.VectorType(ir.IntType(bits), vector.type.count))

        def add_cell(x: Word, *totals: ir.Value) -> State:
            cells = zip(rows, POOLED, strict=True)
            cell, weights = ((at + x * 2 * n).load(ir.VectorType(_INT16, n)) for at, n in cells)
            picks = (k * heads // channels for k in range(channels))
            spread = widened(shuffle(builder, weights, weights, picks), 32)
            terms = (cell, builder.mul(widened(cell, 32), spread), weights)
            return [builder.add(a, widened(b, 64)) for a, b in zip(totals, terms, strict=True)]

        places = {sums + 8 * channels * k: n for k, n in enumerate((channels, *POOLED))}
        before = (place.load(ir.VectorType(WORD, n)) for place, n in places.items())
        for place, after in zip(places, code.loop(0, columns, 1, add_cell, *before), strict=True):
            place.store(after)


def _activated(activation: Activation) -> Lanes:
    total = source("sum", -(2**31), 2**31 - 1)
    if activation == "sigmoid":
        power = minimum(total * (-math.log2(math.e) / (1 << SUM_BITS)), 30.0)
        return (32767 / (1 + exp2(power))).nearest().within(0, 32767)
    if activation == "sum":
        return total
    narrow = (total >> WEIGHT_BITS).clip(-32768, 32767).within(-32768, 32767)
    return narrow.clip(*_LIMITS[activation]).within(-32767, 32767)


class _Layer:
    def __init__(self, code: Function, shape: LayerShape, target: Target) -> None:
        self.code, self.builder, self.shape, self.target = code, code.builder, shape, target
        self.count, self.formula = shape.planes * shape.channels, _activated(shape.activation)
        self.step = shape.channels * self.formula.bits // 8
        # smlal and smlal2 take the two halves of one register of weights.
        widest = target.register_bytes // (4 if target.is_x86 else 2)
        self.widths: list[int] = []
        while left := self.count - sum(self.widths):
            self.widths.append(min(widest, 1 << left.bit_length() - 1))
        columns = max(_SUMS // len(self.widths), 1)
        self.columns = 1 if shape.is_narrow else 1 << columns.bit_length() - 1

    def _field(self, name: str) -> Word:
        return self.code.args[0].word(word_of(ARGUMENTS["layer"], name))

    def build(self) -> None:
        shape, (_, row) = self.shape, self.code.args
        columns, weights, stride = map(self._field, ("columns", "weights", "stride"))
        inputs = [self._term_row(index, row) for index in range(len(shape.terms))]
        start = self._field("address") + row * stride
        outputs = [start + self._field("pitch") * k for k in range(shape.planes)]
        bias = self._bias(self._field("bias"))
        # The next rows of the outputs, and of the grids that are read whole, are prefetched.
        ahead = [(output + stride, TermShape(shape.channels, self.step, 0)) for output in outputs]
        for index, term in enumerate(shape.terms):
            if term.step == 2 * term.channels:
                ahead.append((self._term_row(index, row + 1), term))

        def compute_columns(x: Word) -> None:
            for line, term in () if shape.is_narrow else ahead:
                for byte in range(0, term.place(self.columns), 64):
                    prefetch(self.builder, (line + term.place(x) + byte).pointer())
            sums, term_weights = bias * self.columns, weights
            for term, line in zip(shape.terms, inputs, strict=True):
                sums = self._add_term(term, line, x, term_weights, sums)
                term_weights += 2 * self.count * term.channels
            self._store(sums, [output + x * self.step for output in outputs])

        self.code.loop(0, columns, self.columns, compute_columns)
        for output in outputs:
            self._repeat_edges(output, output + (columns - 1) * self.step)

    def _term_row(self, index: int, row: Word) -> Word:
        term = self._field("terms") + index * TERM.itemsize
        address, stride, rows, dy, zoom = map(term.word, range(TERM.itemsize // 8))
        return address + ((row << zoom >> 1) + dy).clip(0, rows - 1) * stride

    def _vectors(self, address: Word, kind: ir.IntType = _INT32) -> list[ir.Value]:
        starts = (kind.width // 8 * sum(self.widths[:k]) for k in range(len(self.widths)))
        pairs = zip(starts, self.widths, strict=True)
        return [(address + start).load(ir.VectorType(kind, width)) for start, width in pairs]

    def _bias(self, address: Word) -> list[ir.Value]:
        """Load the biases, and add the half that will round the sums."""
        half = (self.shape.activation in _LIMITS) << WEIGHT_BITS - 1
        return [self.builder.add(v, v.type([half] * v.type.count)) for v in self._vectors(address)]

    def _add_pairs(self, inputs: Sequence[Word], weights: Word, sums: Sums) -> Sums:
        """Add four inputs of each column. A 32-bit lane holds two, for pmaddwd or VNNI."""
        builder = self.builder
        for pair in (0, 4):
            vectors, totals, sums = self._vectors(weights + pair * self.count), iter(sums), []
            for place in inputs:
                both = (place + pair).load(_INT32)
                spread = {n: broadcast(builder, both, n) for n in sorted(set(self.widths))}
                for width, vector in zip(self.widths, vectors, strict=True):
                    kind = ir.VectorType(_INT16, 2 * width)
                    halves = (builder.bitcast(factor, kind) for factor in (spread[width], vector))
                    products = call(builder, _PMADDWD[width], vector.type, *halves)
                    sums.append(builder.add(next(totals), products))
        return sums

    def _add_singly(self, inputs: Sequence[Word], weights: Word, sums: Sums) -> Sums:
        """`_add_pairs` in the shape of NEON's smlal, which multiplies a vector by one lane."""
        builder = self.builder
        fours = [place.load(ir.VectorType(_INT16, 4)) for place in inputs]
        for lane in range(4):
            vectors = self._vectors(weights + 2 * lane * self.count, _INT16)
            totals, sums = iter(sums), []
            for four in fours:
                for width, vector in zip(self.widths, vectors, strict=True):
                    factors = (vector, shuffle(builder, four, four, [lane] * width))
                    wide = (builder.sext(half, ir.VectorType(_INT32, width)) for half in factors)
                    sums.append(builder.add(next(totals), builder.mul(*wide)))
        return sums

    def _add_term(self, term: TermShape, line: Word, x: Word, weights: Word, sums: Sums) -> Sums:
        start = line + term.place(x)
        places = [term.place(k) for k in range(self.columns)]
        add = self._add_pairs if self.target.is_x86 else self._add_singly

        def add_four(byte: Word, *sums: ir.Value) -> Sums:
            inputs = [start + byte + place for place in places]
            return add(inputs, weights + byte * self.count, list(sums))

        if term.channels == 4:
            return add_four(Word(self.builder, WORD(0)), *sums)
        return list(self.code.loop(0, 2 * term.channels, 8, add_four, *sums))

    def _activate(self, sums: Sequence[ir.Value]) -> ir.Value:
        """Join vectors of one width end to end, and apply the activation."""
        joined = concatenate(self.builder, sums)
        emitter = Emitter(self.builder, self.target, joined.type.count, lambda _: joined, False)
        return emitter.emit(self.formula)

    def _store(self, sums: Sequence[ir.Value], outputs: Sequence[Word]) -> None:
        """Each plane gets its channels of all the columns at once."""
        starts = accumulate(self.widths, initial=0)
        channels = [range(start, end) for start, end in pairwise(starts)]
        holds = [[(k, c) for c in span] for k in range(self.columns) for span in channels]
        # Sums of one width are activated together, which fills the registers.
        parts, order = [], []
        for width in sorted(set(self.widths), reverse=True):
            chosen = [index for index, held in enumerate(holds) if len(held) == width]
            parts.append(self._activate([sums[index] for index in chosen]))
            lanes = [lane for index in chosen for lane in holds[index]]
            size = parts[0].type.count
            padded = [k % len(lanes) for k in range(size)]
            parts[-1] = shuffle(self.builder, parts[-1], parts[-1], padded)
            order += [lanes[k] for k in padded]
        values = concatenate(self.builder, parts)
        for plane, output in enumerate(outputs):
            span = range(plane * self.shape.channels, (plane + 1) * self.shape.channels)
            picks = (order.index((k, channel)) for k in range(self.columns) for channel in span)
            output.store(shuffle(self.builder, values, values, picks))

    def _repeat_edges(self, first: Word, last: Word) -> None:
        for place, step in ((first, -self.step), (last, self.step)):
            for k in range(self.shape.edge):
                (place + (k + 1) * step).store(place.load(ir.VectorType(BYTE, self.step)))
