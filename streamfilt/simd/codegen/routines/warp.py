"""Fetching each block of a plane from where its vector points in another, as a routine.

A grid of vectors holds a word for each block, which starts with x and y as int16.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from llvmlite import ir

from streamfilt.simd.codegen import native
from streamfilt.simd.codegen.emit import shuffle
from streamfilt.simd.codegen.routines.blocks import BlockEmitter, Corner, prefetch_share
from streamfilt.simd.codegen.scalar import BYTE, Function, PlaneArgument, Word
from streamfilt.simd.codegen.signatures import SIGNATURES
from streamfilt.simd.codegen.tables import TAP_REACH
from streamfilt.simd.codegen.target import Target
from streamfilt.simd.lang.lanes import Lanes

NARROWEST = 8
"""A wider block costs no more than 8 samples, and what it spills is overwritten by the next."""
_RUN_BYTES = 64


@dataclass(frozen=True)
class WarpShape:
    width: int
    height: int
    sample_bytes: int
    shift: tuple[int, int]
    """The bits that are rounded off a vector's x and y."""
    fraction_bits: int
    """Of those that are left."""
    spread: tuple[int, int]
    """A vector serves 2**spread blocks, across and down."""


def warp_function(shape: WarpShape, rows: Sequence[Lanes]) -> int:
    """`rows` interpolate a block, with the rows of `phases` for the vector's fractions as weights.

    A block with no fractions is copied, and a run of such blocks that move alike is copied as one.
    """
    identity = repr(shape).encode() + b"".join(row.key for row in rows)
    return native.load(identity, lambda code, target: _Warp(code, target, shape, rows).build())


class _Warp:
    def __init__(
        self, code: Function, target: Target, shape: WarpShape, rows: Sequence[Lanes]
    ) -> None:
        self.code, self.target, self.shape, self.rows = code, target, shape, rows
        self.vectors, self.old, self.new, self.phases = (
            PlaneArgument(code.args[0] + offset) for offset in SIGNATURES["warp"].at
        )
        self.run = max(_RUN_BYTES // (shape.width * shape.sample_bytes), 1)
        self.fraction = (1 << shape.fraction_bits) - 1
        # Further out than this, a block and its taps see nothing but the repeated edge.
        self.left, self.right = -shape.width - TAP_REACH, self.old.width + (TAP_REACH - 1)

    def build(self) -> None:
        code, shape, (_, first_row, end_row, _) = self.code, self.shape, self.code.args
        columns = (self.new.width + (shape.width - 1)) // shape.width
        share = self.old.stride * shape.height // ((columns + (self.run - 1)) // self.run)
        for row in code.range(first_row, end_row):
            self.y, self.line = row * shape.height, self.vectors.row(row >> shape.spread[1])
            for first in code.range(0, columns, self.run):
                self._move_run(first, (first + self.run).at_most(columns), share)

    def _vector(self, column: Word) -> list[Word]:
        place = self.line + (column >> self.shape.spread[0]) * 8
        shifts = enumerate(self.shape.shift)
        return [(place + 2 * k).signed(16) + (1 << bits >> 1) >> bits for k, bits in shifts]

    def _source(self, column: Word, vector: Sequence[Word]) -> tuple[Word, Word]:
        """The block's column in the old plane, and the address of its row."""
        x, y = (part >> self.shape.fraction_bits for part in vector)
        y = (self.y + y).clip(-self.shape.height - TAP_REACH, self.old.height + (TAP_REACH - 1))
        return column * self.shape.width + x, self.old.row(y)

    def _corners(self, column: Word, x: Word, line: Word) -> tuple[Corner, Corner]:
        size = self.shape.sample_bytes
        place = self.new.row(self.y) + column * (self.shape.width * size)
        return Corner(line + x * size, self.old.stride), Corner(place, self.new.stride)

    def _move_run(self, first: Word, end: Word, share: Word) -> None:
        code, shape, vector = self.code, self.shape, self._vector(first)
        x, line = self._source(first, vector)
        ahead = [
            line + self.old.stride * (shape.height + TAP_REACH),
            self.new.row(self.y + shape.height),
        ]
        prefetch_share(code, ahead, first >> self.run.bit_length() - 1, share)

        def one_by_one() -> None:
            for column in code.range(first, end):
                self._move_block(column)

        if self.run == 1:
            return one_by_one()
        is_whole = end.equals(first + self.run) & ((vector[0] | vector[1]) & self.fraction).equals(
            0
        )
        is_inside = (x >= self.left) & (x + (self.run - 1) * shape.width <= self.right)
        # A run that the row's end cuts short is compared nowhere: it would read beyond the grid.
        is_alike = code.unless(is_whole & is_inside, first * 0, lambda: self._moves_alike(first))
        code.either(is_alike > 0, self._copier(first, x, line, self.run * shape.width), one_by_one)

    def _moves_alike(self, first: Word) -> Word:
        builder, count = self.code.builder, max(self.run >> self.shape.spread[0], 1)
        place = self.line + (first >> self.shape.spread[0]) * 8
        parts = Word(builder, place.load(ir.VectorType(ir.IntType(16), 4 * count)))
        # The word's other half is shifted away.
        bits = [*self.shape.shift, 0, 0] * count
        parts = (parts + [1 << own >> 1 for own in bits] >> bits) & [-1, -1, 0, 0] * count
        firsts = Word(builder, shuffle(builder, parts.value, parts.value, [0, 1, 2, 3] * count))
        marks = Word(builder, builder.bitcast(parts.equals(firsts).value, ir.IntType(4 * count)))
        return marks.equals(-1).choose(1, 0)

    def _copier(self, column: Word, x: Word, line: Word, width: int) -> Callable[[], None]:
        def copy() -> None:
            old, new = self._corners(column, x, line)
            for dy in range(self.shape.height):
                kind = ir.VectorType(BYTE, width * self.shape.sample_bytes)
                new.row(dy).store(old.row(dy).load(kind))

        return copy

    def _move_block(self, column: Word) -> None:
        vector, width = self._vector(column), max(self.shape.width, NARROWEST)
        x, line = self._source(column, vector)
        x = x.clip(self.left, self.right)

        def interpolate() -> None:
            old, new = self._corners(column, x, line)
            weights = [self.phases.row(part & self.fraction) for part in vector]
            BlockEmitter(self.code, self.target, width, [old], weights).store_rows(self.rows, new)

        copy = self._copier(column, x, line, width)
        if self.rows:
            self.code.either((vector[0] | vector[1]) & self.fraction > 0, interpolate, copy)
        else:
            copy()
