"""Loops over a grid of blocks: searching for each block's motion, and moving it.

A grid holds a word for each block: a vector as int16 x and y, which points from the current
frame into the previous one, then the int32 cost of that match.
"""

from streamfilt.simd.codegen import tables as t
from streamfilt.simd.codegen.signatures import SIGNATURES
from streamfilt.simd.runtime.loops.memory import (
    call,
    clamp,
    compiled,
    get_i16,
    get_i32,
    integer,
    prefetch,
    put_i16,
    put_i32,
    put_word,
    real,
    remainder,
    word,
)

_SEARCH, _VISIT = (SIGNATURES[name].at for name in ("search", "visit"))
# Scratch memory: a block function's table and result, the guesses, and those already tried.
_RESULT, _GUESSES, _TRIED, _TRIED_SLOTS = 32, 64, 512, 64


@compiled
def _row(plane: int, row: int) -> int:
    return word(plane, t.ADDRESS) + row * word(plane, t.STRIDE)


@compiled
def _nearest_row(grid: int, row: int) -> int:
    return _row(grid, clamp(row, 0, word(grid, t.HEIGHT) - 1))


@compiled
def _guess(row: int, column: int, last: int, bits: int) -> int:
    """The vector in a grid's nearest cell, times 2**(1 - bits), as x and y in one word."""
    cell, half = row + 8 * clamp(column, 0, last), 1 << bits >> 1
    x, y = 2 * get_i16(cell, 0) + half >> bits, 2 * get_i16(cell, 1) + half >> bits
    return (x & 0xFFFF) | y << 16


@compiled
def _fetch(first: int, second: int, offset: int, size: int) -> None:
    """Ask for a block's share of the next rows of two planes. The CPU's prefetch misses blocks."""
    end = offset + size
    while offset < end:
        prefetch(first + offset)
        prefetch(second + offset)
        offset += 64


@compiled
def search(args: int, first_row: int, end_row: int, scratch: int) -> None:
    """Whole-pixel vectors: the best of a few guesses, then downhill from there.

    No guess comes from another row of this level, so any split into bands gives the same result.
    """
    at = _SEARCH
    vectors, current, previous = args + at.vectors, args + at.current, args + at.previous
    coarser, earlier = args + at.coarser, args + at.earlier
    distance, step = integer(args + at.distance), integer(args + at.step)
    lead, earlier_bits = integer(args + at.lead), integer(args + at.earlier_bits)
    radius, walks = integer(args + at.radius), integer(args + at.walks)
    penalty, width = int(real(args + at.penalty)), word(previous, t.WIDTH)
    stride, guesses = word(previous, t.STRIDE), scratch + _GUESSES
    last_coarser, last_earlier = word(coarser, t.WIDTH) - 1, word(earlier, t.WIDTH) - 1
    share = step * stride // word(vectors, t.WIDTH)
    put_word(scratch, 0, stride)
    put_word(scratch, 1, stride)
    # The first guesses are the same for every block: no motion, and all within the radius.
    put_i32(guesses, 0, 0)
    fixed = 1
    while radius and fixed <= (2 * radius + 1) * (2 * radius + 1):
        put_i16(guesses, 2 * fixed, remainder(fixed, 2 * radius + 1) - radius)
        put_i16(guesses, 2 * fixed + 1, (fixed - 1) // (2 * radius + 1) - radius)
        fixed += 1
    for slot in range(_TRIED_SLOTS):
        put_word(scratch + _TRIED, slot, -1)
    for row in range(first_row, end_row):
        best, y, results = 0, row * step - lead, _row(vectors, row)
        top, bottom = -y - t.REACH, word(previous, t.HEIGHT) - y
        new, old, same = _row(current, y), _row(previous, y), _nearest_row(earlier, row)
        above = _nearest_row(coarser, row >> 1)
        beside = _nearest_row(coarser, (row >> 1) + 2 * (row & 1) - 1)
        for column in range(word(vectors, t.WIDTH)):
            x, across = column * step - lead, column >> 1
            _fetch(new, old, step * stride + column * share, share)
            likely = _guess(above, across, last_coarser, 0)
            put_i32(guesses, fixed, likely)
            put_i32(guesses, fixed + 1, best)
            put_i32(guesses, fixed + 2, _guess(beside, across, last_coarser, 0))
            put_i32(
                guesses, fixed + 3, _guess(above, across + 2 * (column & 1) - 1, last_coarser, 0)
            )
            put_i32(guesses, fixed + 4, _guess(same, column, last_earlier, earlier_bits))
            likely_x, likely_y = likely << 48 >> 48, likely << 32 >> 48
            # A candidate is its cost above its vector, so the least is found without branching.
            best, walked_from, index, count = 1 << 62, -1, 0, fixed + 5
            while index < count:
                vx = clamp(get_i16(guesses, 2 * index), -x - t.REACH, width - x)
                vy = clamp(get_i16(guesses, 2 * index + 1), top, bottom)
                vector = (vx & 0xFFFF) | (vy & 0xFFFF) << 16
                slot, tag = (vx + 7 * vy) & (_TRIED_SLOTS - 1), (row << 16 | column) << 32 | vector
                if word(scratch + _TRIED, slot) != tag:
                    put_word(scratch + _TRIED, slot, tag)
                    call(distance, new + x, old + x + vy * stride + vx, scratch, scratch + _RESULT)
                    stray = clamp(abs(vx - likely_x) + abs(vy - likely_y), 0, 3)
                    cost = get_i32(scratch + _RESULT, 0) + penalty * (1 + stray) * (vector != 0)
                    best = clamp(cost << 32 | vector, 0, best)
                index += 1
                if index == count and best != walked_from and count < fixed + 5 + 4 * walks:
                    put_i32(guesses, count, (best + 1 & 0xFFFF) | (best & ~0xFFFF))
                    put_i32(guesses, count + 1, (best - 1 & 0xFFFF) | (best & ~0xFFFF))
                    put_i32(guesses, count + 2, best + 0x10000)
                    put_i32(guesses, count + 3, best - 0x10000)
                    walked_from, count = best, count + 4
            put_word(results, column, best)


@compiled
def visit(args: int, first_row: int, end_row: int, scratch: int) -> None:
    """Call a block function on each block of `fixed`, and on `moving` where its vector points.

    The function's weights are the rows of `phases` for the vector's fractions. `still` is called
    instead where both are zero. A vector serves 2**spread blocks each way.
    """
    at = _VISIT
    moving, fixed = args + at.moving, args + at.fixed
    function, still = integer(args + at.function), integer(args + at.still)
    width, height = integer(args + at.width), integer(args + at.height)
    shift_x, shift_y = integer(args + at.shift_x), integer(args + at.shift_y)
    size, result_bytes = integer(args + at.sample_bytes), integer(args + at.result_bytes)
    bits, spread = integer(args + at.fraction_bits), integer(args + at.spread_x)
    phases, pitch = word(args + at.phases, t.ADDRESS), word(args + at.phases, t.STRIDE)
    origin, stride, fraction = word(moving, t.ADDRESS), word(moving, t.STRIDE), (1 << bits) - 1
    # Further out than this, a block and its taps see nothing but the repeated edge.
    left, right = -width - t.TAP_REACH, word(moving, t.WIDTH) + t.TAP_REACH - 1
    top, bottom = -height - t.TAP_REACH, word(moving, t.HEIGHT) + t.TAP_REACH - 1
    columns = (word(fixed, t.WIDTH) + width - 1) // width
    share = height * stride // columns
    put_word(scratch, 0, stride)
    put_word(scratch, 1, word(fixed, t.STRIDE))
    for row in range(first_row, end_row):
        vectors = _row(args + at.vectors, row >> integer(args + at.spread_y))
        result, block = _row(args + at.results, row), _row(fixed, row * height)
        next_blocks = _row(fixed, (row + 1) * height)
        for column in range(columns):
            vx = get_i16(vectors, column >> spread << 2) + (1 << shift_x >> 1) >> shift_x
            vy = get_i16(vectors, column >> spread << 2 | 1) + (1 << shift_y >> 1) >> shift_y
            x = clamp(column * width + (vx >> bits), left, right)
            line = origin + clamp(row * height + (vy >> bits), top, bottom) * stride
            _fetch(line + (height + t.TAP_REACH) * stride, next_blocks, column * share, share)
            put_word(scratch, 2, phases + (vx & fraction) * pitch)
            put_word(scratch, 3, phases + (vy & fraction) * pitch)
            chosen = function if (vx | vy) & fraction else still
            call(chosen, line + x * size, block + column * width * size, scratch, result)
            result += result_bytes
