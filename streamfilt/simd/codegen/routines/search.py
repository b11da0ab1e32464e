"""Block matching as a routine: the best of a few guesses, then downhill from there.

A grid holds a word for each block: a vector as int16 x and y, which points from the current frame
into the previous one, then the int32 cost of that match. A candidate is such a word too, so the
least one wins without a branch. No guess comes from another row of the same level, so any split
into bands gives the same result.
"""

from collections.abc import Sequence
from dataclasses import dataclass

from llvmlite import ir

from streamfilt.simd.codegen import native
from streamfilt.simd.codegen.emit import call, concatenate, lane_sum, shuffle
from streamfilt.simd.codegen.routines.blocks import BlockEmitter, Corner, Products, prefetch_share
from streamfilt.simd.codegen.scalar import BYTE, WORD, Function, PlaneArgument, Word
from streamfilt.simd.codegen.signatures import SIGNATURES
from streamfilt.simd.codegen.tables import REACH, TAP_REACH
from streamfilt.simd.codegen.target import Target

_INT32 = ir.IntType(32)
_LANES = 8
# Scratch words: the best candidate, the one last walked from, then each lane's word and offset.
_BEST, _WALKED_FROM, _WORDS, _OFFSETS = 0, 1, _LANES, 2 * _LANES
SCRATCH_BYTES = 8 * 3 * _LANES
_WALK = ([1, -1, 0, 0], [0, 0, 1, -1])
_RADIUS = 3
"""Of the exhaustive search."""
_MOST_STRAY = 3


@dataclass(frozen=True)
class SearchShape:
    step: int
    window: int
    """The side of what is compared, which may put a rim round the block."""
    earlier_bits: int
    """Twice a vector of the last frame, less so many bits, is a guess."""


def search_function(shape: SearchShape, products: Products = ()) -> int:
    """`products` are summed into `sums`, over each block (1) and its match (0)."""
    keys = b"|".join(b"".join(v.key for pair in pairs for v in pair) for pairs in products)
    identity = repr(shape).encode() + keys
    return native.load(identity, lambda code, cpu: _Search(code, cpu, shape, products).build())


class _Search:
    def __init__(self, code: Function, target: Target, shape: SearchShape, sums: Products) -> None:
        self.code, self.target, self.shape, self.products = code, target, shape, sums
        self.builder, (self.args, _, _, self.scratch) = code.builder, code.args
        self.at = SIGNATURES["search"].at
        self.vectors, self.sums, self.current, self.previous, self.coarser, self.earlier = (
            PlaneArgument(self.args + offset) for offset in self.at[:6]
        )
        penalty = (self.args + self.at.penalty).load(ir.DoubleType())
        self.penalty = _spread(Word(self.builder, self.builder.fptosi(penalty, WORD)))

    def build(self) -> None:
        code, (_, first_row, end_row, _), step = self.code, self.code.args, self.shape.step
        lead, stride = (self.shape.window - step) // 2, self.previous.stride
        share = stride * step // self.vectors.width
        for row in code.range(first_row, end_row):
            self.y, self.scratch[_BEST] = row * step - lead, 0
            ahead = [plane.row(self.y + step) for plane in (self.current, self.previous)]
            near = [row >> 1, (row >> 1) + (row & 1) * 2 - 1]
            lines = [self.coarser.row(y.clip(0, self.coarser.height - 1)) for y in near]
            lines.append(self.earlier.row(row.at_most(self.earlier.height - 1)))
            for column in code.range(0, self.vectors.width):
                self.x = column * step - lead
                prefetch_share(code, ahead, column, share)
                self._match(self._guesses(lines, column))
                self.vectors.row(row)[column] = self.scratch[_BEST]
                if self.products:
                    self._sum(self.x + lead, self.y + lead, self.sums.row(row), column)

    def _guesses(self, lines: Sequence[Word], column: Word) -> list[Word]:
        """The coarser block's vector, which is the likely one, and those of its two nearest
        neighbours; then the last frame's, the left neighbour's, and none.
        """
        (above, beside, earlier), last = lines, self.coarser.width - 1
        own, other = (column >> 1).at_most(last), ((column >> 1) + (column & 1) * 2 - 1)
        places = [above + own * 8, beside + own * 8, above + other.clip(0, last) * 8]
        places += [earlier + column.at_most(self.earlier.width - 1) * 8, self.scratch + 8 * _BEST]
        packed = ir.VectorType(_INT32, _LANES)(None)
        for lane, place in enumerate(places):
            packed = self.builder.insert_element(packed, place.load(_INT32), _INT32(lane))
        both, bits = Word(self.builder, packed), [0, 0, 0, self.shape.earlier_bits, 1, 0, 0, 0]
        halves = [1 << own >> 1 for own in bits]
        return [(part >> 16) * 2 + halves >> bits for part in (both << 16, both)]

    def _match(self, guesses: Sequence[Word]) -> None:
        code, scratch = self.code, self.scratch
        self.block = self._samples(self.current.row(self.y) + self.x, self.current.stride)
        self.likely = [part.lane(0).spread(_LANES) for part in guesses]
        scratch[_BEST], scratch[_WALKED_FROM] = 1 << 62, -1
        self._try(guesses, 6)
        with code.when((self.args + self.at.is_exhaustive)[0] > 0):
            for dy in code.range(-_RADIUS, _RADIUS + 1):
                across = _spread(dy * 0) + list(range(-_RADIUS, _LANES - _RADIUS))
                self._try([across, _spread(dy)], 2 * _RADIUS + 1)
        for _ in code.range(0, (self.args + self.at.walks)[0]):
            best = scratch[_BEST]
            with code.when(best < scratch[_WALKED_FROM] & (1 << 63) - 1):
                scratch[_WALKED_FROM], both = best, _spread(best)
                parts = zip((both << 16, both), _WALK, strict=True)
                self._try([(part >> 16) + steps * 2 for part, steps in parts], 4)

    def _try(self, vectors: Sequence[Word], count: int) -> None:
        """The first lanes of x and of y. Motion costs more the further it is from the likely."""
        previous, scratch = self.previous, self.scratch
        x = vectors[0].clip(_spread(-self.x - REACH), _spread(previous.width - self.x))
        y = vectors[1].clip(_spread(-self.y - REACH), _spread(previous.height - self.y))
        stray = abs(x - self.likely[0]) + abs(y - self.likely[1])
        cost = (x | y).equals(0).choose(x * 0, self.penalty * (stray.at_most(_MOST_STRAY) + 1))
        pairs = (lane + half for lane in range(_LANES) for half in (0, _LANES))
        words = shuffle(self.builder, (x & 0xFFFF | y << 16).value, cost.value, pairs)
        (scratch + 8 * _WORDS).store(words)
        (scratch + 8 * _OFFSETS).store((y * _spread(previous.stride) + x).value)
        origin = previous.row(self.y) + self.x
        for lane in self.code.range(0, count):
            place = origin + (scratch + 8 * _OFFSETS + lane * 4).signed(32)
            distance = self._distance(self._samples(place, previous.stride))
            scratch[_BEST] = (scratch[lane + _WORDS] + (distance << 32)).at_most(scratch[_BEST])

    def _samples(self, address: Word, stride: Word) -> list[ir.Value]:
        """A window in vectors. Filling wider ones would cost more than comparing them saves."""
        side, corner = self.shape.window, Corner(address, stride)
        rows = [corner.row(dy).load(ir.VectorType(BYTE, side)) for dy in range(side)]
        each = min(self.target.register_bytes, 32) // side
        return [concatenate(self.builder, rows[k : k + each]) for k in range(0, side, each)]

    def _distance(self, samples: Sequence[ir.Value]) -> Word:
        builder, pairs = self.builder, zip(self.block, samples, strict=True)
        size = samples[0].type.count
        if self.target.is_x86:
            name, kind = f"llvm.x86.{'avx2' if size == 32 else 'sse2'}.psad.bw", WORD
            parts = [call(builder, name, ir.VectorType(kind, size // 8), *pair) for pair in pairs]
        else:
            wide = ir.VectorType(ir.IntType(16), size)
            ends = (
                [call(builder, f"llvm.{end}.v{size}i8", a.type, a, b) for end in ("umax", "umin")]
                for a, b in pairs
            )
            parts = [builder.zext(builder.sub(*both), wide) for both in ends]
        while len(parts) > 1:
            parts = [builder.add(*pair) for pair in zip(parts[::2], parts[1::2], strict=True)]
        return Word(builder, builder.zext(lane_sum(builder, parts[0]), WORD))

    def _sum(self, x: Word, y: Word, results: Word, column: Word) -> None:
        best, step, old = self.scratch + 8 * _BEST, self.shape.step, self.previous
        # Further out than this, a block and its taps see nothing but the repeated edge.
        old_x = (x + best.signed(16)).clip(-step - TAP_REACH, old.width + (TAP_REACH - 1))
        old_y = (y + (best + 2).signed(16)).clip(-step - TAP_REACH, old.height + (TAP_REACH - 1))
        corners = [
            Corner(old.row(old_y) + old_x, old.stride),
            Corner(self.current.row(y) + x, self.current.stride),
        ]
        sums = BlockEmitter(self.code, self.target, step, corners).dot_products(self.products)
        for index, value in enumerate(sums):
            (results + (column * len(sums) + index) * 4).store(value)


def _spread(word: Word) -> Word:
    """Its low half in every lane."""
    return Word(word.builder, word.builder.trunc(word.value, _INT32)).spread(_LANES)
