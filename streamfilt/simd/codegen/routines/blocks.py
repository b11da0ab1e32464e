"""Formulas over one small block, for routines that visit blocks at addresses of their choosing.

Nothing mirrors here: the routine keeps blocks inside their planes' margins.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field

from llvmlite import ir

from streamfilt.simd.codegen.emit import (
    Emitter,
    broadcast,
    element_type,
    in_written_order,
    lane_sum,
    prefetch,
    shuffle,
)
from streamfilt.simd.codegen.scalar import Function, Number, Word
from streamfilt.simd.codegen.target import Target
from streamfilt.simd.lang.lanes import Lanes, source

_INT32 = ir.IntType(32)

Products = Sequence[Sequence[tuple[Lanes, Lanes]]]
"""For each sum, its pairs of 16-bit factors."""


def block(index: int, high: int) -> Lanes:
    """The top row of the first (0) or second (1) block. `.at(dy, dx)` reaches the others."""
    return source(str(index), 0, high)


def weight(array: int, index: int) -> Lanes:
    """An element of the first (0) or second (1) int16 array."""
    return Lanes("parameter", (), (array, index), "int", -32767, 32767)


@dataclass
class Corner:
    """A block's first sample. Use one only within one branch of the code."""

    address: Word
    stride: Word
    _rows: dict[int, Word] = field(default_factory=dict)

    def row(self, dy: int) -> Word:
        """Each from its neighbour: so many multiples of the stride would not fit the registers."""
        if dy and dy not in self._rows:
            nearer = self.row(dy - 1 if dy > 0 else dy + 1)
            self._rows[dy] = nearer + self.stride if dy > 0 else nearer - self.stride
        return self._rows[dy] if dy else self.address


def prefetch_share(code: Function, lines: Sequence[Word], index: Word, share: Number) -> None:
    """Ask for a block's share of the next rows of blocks. The CPU's own prefetch misses blocks."""
    for offset in code.range(index * share, (index + 1) * share, 64):
        for line in lines:
            prefetch(code.builder, (line + offset).pointer())


class BlockEmitter:
    def __init__(
        self,
        code: Function,
        target: Target,
        width: int,
        corners: Sequence[Corner],
        weights: Sequence[Word] = (),
    ) -> None:
        self.builder, self.width, self.corners, self.weights = code.builder, width, corners, weights
        self.emitter = Emitter(code.builder, target, width, self._leaf)

    def _leaf(self, node: Lanes) -> ir.Value:
        element = element_type(node)
        if node.op == "parameter":
            array, index = node.offset
            scalar = (self.weights[array] + 2 * index).load(element)
            return broadcast(self.builder, scalar, self.width)
        (dy, dx), corner = node.offset, self.corners[int(str(node.detail[2]))]
        return (corner.row(dy) + dx * node.bits // 8).load(ir.VectorType(element, self.width))

    def store_rows(self, rows: Sequence[Lanes], place: Corner) -> None:
        for dy, row in enumerate(rows):
            for node in (*in_written_order([row]), row):
                vector = self.emitter.emit(node)
            place.row(dy).store(vector)

    def dot_products(self, products: Products) -> list[ir.Value]:
        """On x86 neighbouring products are added first: the shape that becomes pmaddwd."""
        builder, wide = self.builder, ir.VectorType(_INT32, self.width)
        parts = 2 if self.emitter.target.is_x86 else self.width // 4
        sums: list[ir.Value] = [ir.VectorType(_INT32, self.width // parts)(None)] * len(products)
        for row in zip(*products, strict=True):
            for index, pair in enumerate(row):
                product = builder.mul(*(builder.sext(self.emitter.emit(v), wide) for v in pair))
                if self.emitter.target.is_x86:
                    halves = (range(k, self.width, 2) for k in (0, 1))
                    both = builder.add(*(shuffle(builder, product, product, own) for own in halves))
                    sums[index] = builder.add(sums[index], both)
                    continue
                for first in range(0, self.width, 4):
                    four = shuffle(builder, product, product, range(first, first + 4))
                    sums[index] = builder.add(sums[index], four)
        return [lane_sum(builder, vector) for vector in sums]
