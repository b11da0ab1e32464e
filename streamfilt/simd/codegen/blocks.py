"""Vector bodies over one small block, for the loops that choose where their blocks lie.

Nothing mirrors here: the loop keeps blocks inside their planes' margins.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field

from llvmlite import ir

from streamfilt.simd.codegen.emit import (
    Emitter,
    broadcast,
    call,
    concatenate,
    element_type,
    lane_sum,
    shuffle,
)
from streamfilt.simd.codegen.link import LoopParts
from streamfilt.simd.codegen.target import Target
from streamfilt.simd.codegen.words import BYTE, POINTER, WORD, Function, Word
from streamfilt.simd.lang.lanes import Lanes, source
from streamfilt.simd.layouts import PLANE, SEARCH_SHAPE, WARP_SHAPE, table, word_of

_INT32 = ir.IntType(32)
_CORNER = [POINTER, WORD, WORD]
"""A block is passed as its plane, its row and its column."""
_NARROWEST = 8
"""Narrower blocks are widened to this at no cost. The next block overwrites the excess."""

Products = Sequence[Sequence[tuple[Lanes, Lanes]]]
"""For each sum, its pairs of 16-bit factors."""


def block(index: int, high: int) -> Lanes:
    """The top row of the first (0) or second (1) block. `.at(dy, dx)` reaches the others."""
    return source(str(index), 0, high)


def weight(array: int, index: int) -> Lanes:
    """An element of the first (0) or second (1) int16 array."""
    return Lanes("parameter", (), (array, index), "int", -32767, 32767)


def search_parts(shape: dict[str, int], products: Products, parts: LoopParts) -> None:
    """Generate the parts of `loops/search`. `products` span a block (1) and its match (0)."""
    parts.constants("shape", table(SEARCH_SHAPE, shape))
    parts.is_thorough = True  # the block then stays in registers for all its candidates
    with Function(parts.inlined, "distance", _CORNER * 2, WORD) as code:
        side = shape["window"]
        code.builder.ret(_distance(code, parts.target, _corners(code, 1, 1), side, side))
    with Function(parts.bodies if products else parts.inlined, "sum_products", _CORNER * 3) as code:
        corners = _corners(code, 1, 1, 4 * len(products))
        sums = _dot_products(_emitter(code, parts.target, shape["step"], corners), products)
        for index, value in enumerate(sums):
            (corners[2].address + 4 * index).store(value)


def run_distance_parts(parts: LoopParts) -> None:
    """Define `run_distance`: the sum of absolute differences of 32 bytes at two addresses."""
    with Function(parts.inlined, "run_distance", [WORD, WORD], WORD) as code:
        corners = [_Corner(address, Word(code.builder, WORD(16))) for address in code.args]
        code.builder.ret(_distance(code, parts.target, corners, 16, 2))


def warp_parts(shape: dict[str, int], size: int, rows: Sequence[Lanes], parts: LoopParts) -> None:
    """Generate the parts of `loops/warp`. Samples have `size` bytes; `rows` interpolate a block."""
    parts.constants("shape", table(WARP_SHAPE, shape))
    width = max(shape["width"], _NARROWEST)
    for name, samples in (("copy_block", width), ("copy_run", shape["width"] * shape["run"])):
        with Function(parts.inlined, name, _CORNER * 2) as code:
            old, new = _corners(code, size, size)
            for dy in range(shape["height"]):
                new.row(dy).store(old.row(dy).load(ir.VectorType(BYTE, samples * size)))
    with Function(parts.bodies, "interpolate", [*_CORNER * 2, WORD, WORD]) as code:
        old, new = _corners(code, size, size)
        emitter = _emitter(code, parts.target, width, [old], code.args[6:])
        for dy, row in enumerate(rows):
            (vector,) = emitter.emit_in_order(row)
            new.row(dy).store(vector)


def mixing_parts(formula: Lanes, lanes: int, parts: LoopParts) -> None:
    """Generate `loops/planes.mix`, which computes a row from two planes and some weights."""
    with Function(parts.inlined, "mix", [*_CORNER * 3, WORD]) as code:
        *sources, new = _corners(code, formula.bits // 8, 2, formula.bits // 8)
        emitter = _emitter(code, parts.target, lanes, sources, code.args[9:])
        new.row(0).store(*emitter.emit_in_order(formula))


@dataclass
class _Corner:
    """A block's first sample."""

    address: Word
    stride: Word
    _rows: dict[int, Word] = field(default_factory=dict)

    def row(self, dy: int) -> Word:
        """A row's address comes from its neighbour's: multiples of the stride would spill."""
        if dy and dy not in self._rows:
            nearer = self.row(dy - 1 if dy > 0 else dy + 1)
            self._rows[dy] = nearer + self.stride if dy > 0 else nearer - self.stride
        return self._rows[dy] if dy else self.address


def _corners(code: Function, *sizes: int) -> list[_Corner]:
    corners = []
    for index, size in enumerate(sizes):
        plane, y, x = code.args[3 * index : 3 * index + 3]
        address, stride = (plane.word(word_of(PLANE, name)) for name in ("address", "stride"))
        corners.append(_Corner(address + y * stride + x * size, stride))
    return corners


def _emitter(
    code: Function,
    target: Target,
    width: int,
    corners: Sequence[_Corner],
    weights: Sequence[Word] = (),
) -> Emitter:
    def leaf(node: Lanes) -> ir.Value:
        element = element_type(node)
        if node.op == "parameter":
            array, index = node.offset
            return broadcast(code.builder, (weights[array] + 2 * index).load(element), width)
        (dy, dx), corner = node.offset, corners[int(str(node.detail[2]))]
        return (corner.row(dy) + dx * node.bits // 8).load(ir.VectorType(element, width))

    return Emitter(code.builder, target, width, leaf)


def _distance(
    code: Function, target: Target, corners: Sequence[_Corner], side: int, height: int
) -> ir.Value:
    builder = code.builder
    # Filling wider vectors would cost more than comparing them saves.
    size = min(target.register_bytes, 32)
    together = size // side  # rows in one vector

    def window(corner: _Corner) -> list[ir.Value]:
        rows = [corner.row(y).load(ir.VectorType(BYTE, side)) for y in range(height)]
        return [concatenate(builder, rows[k : k + together]) for k in range(0, height, together)]

    pairs = zip(*map(window, corners), strict=True)
    if target.is_x86:
        name = f"llvm.x86.{'avx2' if size == 32 else 'sse2'}.psad.bw"
        parts = [call(builder, name, ir.VectorType(WORD, size // 8), *pair) for pair in pairs]
    else:
        ends = (
            [call(builder, f"llvm.{end}.v{size}i8", a.type, a, b) for end in ("umax", "umin")]
            for a, b in pairs
        )
        wide = ir.VectorType(ir.IntType(16), size)
        parts = [builder.zext(builder.sub(*both), wide) for both in ends]
    while len(parts) > 1:
        parts = [builder.add(*pair) for pair in zip(parts[::2], parts[1::2], strict=True)]
    return builder.zext(lane_sum(builder, parts[0]), WORD)


def _dot_products(emitter: Emitter, products: Products) -> list[ir.Value]:
    """On x86 neighbouring products are added first: the shape that becomes pmaddwd."""
    builder, width, is_x86 = emitter.builder, emitter.lanes, emitter.target.is_x86
    wide = ir.VectorType(_INT32, width)
    zero: ir.Value = ir.VectorType(_INT32, width // 2 if is_x86 else 4)(None)
    sums = [zero] * len(products)
    for row in zip(*products, strict=True):
        for index, pair in enumerate(row):
            product = builder.mul(*(builder.sext(emitter.emit(v), wide) for v in pair))
            if is_x86:
                halves = (shuffle(builder, product, product, range(k, width, 2)) for k in (0, 1))
                sums[index] = builder.add(sums[index], builder.add(*halves))
                continue
            for first in range(0, width, 4):
                four = shuffle(builder, product, product, range(first, first + 4))
                sums[index] = builder.add(sums[index], four)
    return [lane_sum(builder, vector) for vector in sums]
