"""Loops over a grid of blocks: searching for each block's motion, and moving it.

A grid holds a word for each block: a vector as int16 x and y, which points from the current
frame into the previous one, then the int32 cost of that match.
"""

from streamfilt.simd.codegen import tables as t
from streamfilt.simd.runtime.loops.memory import (
    call,
    clamp,
    compiled,
    copy_bytes,
    get_i16,
    get_i32,
    get_u16,
    prefetch,
    put_i16,
    put_i32,
    put_word,
    real,
    remainder,
    word,
)

_PLANE = 8 * t.PLANE_FIELDS
# Scratch memory: a block function's table and result, the guesses, and those already tried.
_RESULT, _GUESSES, _TRIED, _TRIED_SLOTS = 32, 64, 512, 64
_EXTEND_AHEAD = 8


@compiled
def _guess(grid: int, row: int, column: int, bits: int) -> int:
    """The vector in a grid's nearest cell, times 2**(1 - bits), as x and y in one word."""
    row = clamp(row, 0, word(grid, t.HEIGHT) - 1)
    column = clamp(column, 0, word(grid, t.WIDTH) - 1)
    cell, half = word(grid, t.ADDRESS) + row * word(grid, t.STRIDE) + 8 * column, 1 << bits >> 1
    return (2 * get_i16(cell, 0) + half >> bits & 0xFFFF) | 2 * get_i16(
        cell, 1
    ) + half >> bits << 16


@compiled
def _fetch_ahead(plane: int, row: int, column: int, size: int) -> None:
    """Ask for a block's share of the rows from `row` on. The CPU's own prefetch misses blocks."""
    address = word(plane, t.ADDRESS) + row * word(plane, t.STRIDE) + column * size
    end = address + size + (size >> 2)
    while address < end:
        prefetch(address)
        address += 64


@compiled
def search(args: int, first_row: int, end_row: int, scratch: int) -> None:
    """Whole-pixel vectors: the best of a few guesses, then downhill from there.

    No guess comes from another row of this level, so any split into bands gives the same result.
    """
    vectors, current, previous = args, args + _PLANE, args + 2 * _PLANE
    coarser, earlier, numbers = args + 3 * _PLANE, args + 4 * _PLANE, args + 5 * _PLANE
    distance, step, lead = word(numbers, 0), word(numbers, 1), word(numbers, 2)
    earlier_bits, radius, walks = word(numbers, 3), word(numbers, 4), word(numbers, 5)
    penalty = int(real(numbers, 6))
    stride, guesses = word(previous, t.STRIDE), scratch + _GUESSES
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
        best, y = 0, row * step - lead
        top, bottom = -y - t.REACH, word(previous, t.HEIGHT) - y
        for column in range(word(vectors, t.WIDTH)):
            x, up, across = column * step - lead, row >> 1, column >> 1
            here = word(current, t.ADDRESS) + y * stride + x
            there = word(previous, t.ADDRESS) + y * stride + x
            _fetch_ahead(current, y + step, column, step * step)
            _fetch_ahead(previous, y + step, column, step * step)
            put_i32(guesses, fixed, _guess(coarser, up, across, 0))
            put_i32(guesses, fixed + 1, best)
            put_i32(guesses, fixed + 2, _guess(coarser, up + 2 * (row & 1) - 1, across, 0))
            put_i32(guesses, fixed + 3, _guess(coarser, up, across + 2 * (column & 1) - 1, 0))
            put_i32(guesses, fixed + 4, _guess(earlier, row, column, earlier_bits))
            likely_x, likely_y = get_i16(guesses, 2 * fixed), get_i16(guesses, 2 * fixed + 1)
            # A candidate is its cost above its vector, so the least is found without branching.
            best, walked_from, index, count = 1 << 62, -1, 0, fixed + 5
            while index < count:
                vx = clamp(get_i16(guesses, 2 * index), -x - t.REACH, word(previous, t.WIDTH) - x)
                vy = clamp(get_i16(guesses, 2 * index + 1), top, bottom)
                vector = (vx & 0xFFFF) | (vy & 0xFFFF) << 16
                slot, tag = (vx + 7 * vy) & (_TRIED_SLOTS - 1), (row << 16 | column) << 32 | vector
                if word(scratch + _TRIED, slot) != tag:
                    put_word(scratch + _TRIED, slot, tag)
                    call(distance, here, there + vy * stride + vx, scratch, scratch + _RESULT)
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
            put_word(word(vectors, t.ADDRESS) + row * word(vectors, t.STRIDE), column, best)


@compiled
def visit(args: int, first_row: int, end_row: int, scratch: int) -> None:
    """Call a block function on each block of `fixed`, and on `moving` where its vector points.

    The function's weights are the rows of `phases` for the vector's fractions. `still` is called
    instead where both are zero. A vector serves 2**spread blocks across, and 2**spread_down
    down.
    """
    vectors, moving, fixed = args, args + _PLANE, args + 2 * _PLANE
    phases, results, numbers = args + 3 * _PLANE, args + 4 * _PLANE, args + 5 * _PLANE
    function, still = word(numbers, 0), word(numbers, 1)
    width, height, size = word(numbers, 2), word(numbers, 3), word(numbers, 4)
    shift_x, shift_y, fraction_bits = word(numbers, 5), word(numbers, 6), word(numbers, 7)
    result_size, spread, spread_down = word(numbers, 8), word(numbers, 9), word(numbers, 10)
    stride, fraction = word(moving, t.STRIDE), (1 << fraction_bits) - 1
    put_word(scratch, 0, stride)
    put_word(scratch, 1, word(fixed, t.STRIDE))
    for row in range(first_row, end_row):
        vector = word(vectors, t.ADDRESS) + (row >> spread_down) * word(vectors, t.STRIDE)
        result = word(results, t.ADDRESS) + row * word(results, t.STRIDE)
        block = word(fixed, t.ADDRESS) + row * height * word(fixed, t.STRIDE)
        for column in range((word(fixed, t.WIDTH) + width - 1) // width):
            vx = get_i16(vector, column >> spread << 2) + (1 << shift_x >> 1) >> shift_x
            vy = get_i16(vector, column >> spread << 2 | 1) + (1 << shift_y >> 1) >> shift_y
            # Further out than this, a block and its taps see nothing but the repeated edge.
            x = clamp(column * width + (vx >> fraction_bits), -width - 3, word(moving, t.WIDTH) + 2)
            y = clamp(row * height + (vy >> fraction_bits), -height - 3, word(moving, t.HEIGHT) + 2)
            _fetch_ahead(moving, y + height + 3, column, width * height * size)
            _fetch_ahead(fixed, (row + 1) * height, column, width * height * size)
            put_word(scratch, 2, word(phases, t.ADDRESS) + (vx & fraction) * word(phases, t.STRIDE))
            put_word(scratch, 3, word(phases, t.ADDRESS) + (vy & fraction) * word(phases, t.STRIDE))
            origin = word(moving, t.ADDRESS) + y * stride + x * size
            chosen = function if (vx | vy) & fraction else still
            call(chosen, origin, block + column * width * size, scratch, result)
            result += result_size


@compiled
def extend(args: int, first_row: int, end_row: int, scratch: int) -> None:
    """Repeat a plane's edge samples across its margin."""
    height, stride, size = word(args, t.HEIGHT), word(args, t.STRIDE), word(args + _PLANE, 0)
    width, margin = word(args, t.WIDTH) * size, t.MARGIN * size
    spread, mask = (0x0101010101010101, 0xFF) if size == 1 else (0x0001000100010001, 0xFFFF)
    for row in range(first_row, end_row):
        start = word(args, t.ADDRESS) + row * stride
        prefetch(start + _EXTEND_AHEAD * stride - margin)
        prefetch(start + _EXTEND_AHEAD * stride)
        prefetch(start + _EXTEND_AHEAD * stride + width)
        prefetch(start + _EXTEND_AHEAD * stride + width + margin)
        first = (get_u16(start, 0) & mask) * spread
        last = (get_u16(start + width - size, 0) & mask) * spread
        for index in range(margin // 8):
            put_word(start - margin, index, first)
            put_word(start + width, index, last)
        for dy in range(-t.MARGIN if row == 0 else 0, t.MARGIN + 1 if row == height - 1 else 0):
            if dy:
                copy_bytes(start + dy * stride - margin, start - margin, width + 2 * margin)
