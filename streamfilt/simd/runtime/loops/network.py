"""Loops over a network's grids: one layer, and means over the whole picture."""

from streamfilt.simd.codegen import tables as t
from streamfilt.simd.runtime.loops.memory import (
    call,
    clamp,
    compiled,
    copy_bytes,
    get_i16,
    integer,
    put_i16,
    put_word,
    word,
)
from streamfilt.simd.runtime.signatures import SIGNATURES

_POOL = SIGNATURES["pool"].at
_CHANNELS, _HEADS = t.POOLED_CHANNELS, t.POOLED_HEADS


@compiled
def layer(table: int, first_row: int, end_row: int, scratch: int) -> None:
    step, columns = word(table, t.LAYER_STEP), word(table, t.LAYER_COLUMNS)
    for row in range(first_row, end_row):
        for index in range(word(table, t.LAYER_TERMS)):
            term = table + 8 * (t.LAYER_FIELDS + index * t.TERM_FIELDS)
            y = (row << word(term, t.TERM_ZOOM_Y) >> 1) + word(term, t.TERM_DY)
            y = clamp(y, 0, word(term, t.TERM_ROWS) - 1)
            put_word(scratch, index, word(term, t.TERM_ADDRESS) + y * word(term, t.TERM_STRIDE))
        output = word(table, t.LAYER_ADDRESS) + row * word(table, t.LAYER_STRIDE)
        call(word(table, t.LAYER_FUNCTION), table, scratch, output, 0)
        for _ in range(word(table, t.LAYER_OUTPUTS)):
            for k in range(word(table, t.LAYER_EDGE)):
                copy_bytes(output - (k + 1) * step, output, step)
                copy_bytes(output + (columns + k) * step, output + (columns - 1) * step, step)
            output += word(table, t.LAYER_PITCH)


@compiled
def pool(args: int, first_row: int, end_row: int, scratch: int) -> None:
    """Each channel's mean, then its mean weighted by its head. `floor` is added to each weight."""
    values, heads = args + _POOL.values, args + _POOL.heads
    count = word(values, t.HEIGHT) * word(values, t.WIDTH)
    for head in range(_HEADS):
        plain_0 = plain_1 = plain_2 = plain_3 = sum_0 = sum_1 = sum_2 = sum_3 = 0
        total = count * integer(args + _POOL.floor)
        for row in range(word(values, t.HEIGHT)):
            place = word(values, t.ADDRESS) + row * word(values, t.STRIDE) + 8 * head
            weights = word(heads, t.ADDRESS) + row * word(heads, t.STRIDE) + 2 * head
            for column in range(word(values, t.WIDTH)):
                weight, at = get_i16(weights, column * _HEADS), place + 2 * _CHANNELS * column
                a, b, c, d = get_i16(at, 0), get_i16(at, 1), get_i16(at, 2), get_i16(at, 3)
                plain_0, plain_1 = plain_0 + a, plain_1 + b
                plain_2, plain_3 = plain_2 + c, plain_3 + d
                sum_0, sum_1 = sum_0 + weight * a, sum_1 + weight * b
                sum_2, sum_3 = sum_2 + weight * c, sum_3 + weight * d
                total += weight
        result = word(args + _POOL.result, t.ADDRESS) + 8 * head
        _put_means(result, plain_0, plain_1, plain_2, plain_3, count)
        _put_means(result + 2 * _CHANNELS, sum_0, sum_1, sum_2, sum_3, total)


@compiled
def _put_means(address: int, a: int, b: int, c: int, d: int, count: int) -> None:
    put_i16(address, 0, (a + (count >> 1)) // count)
    put_i16(address, 1, (b + (count >> 1)) // count)
    put_i16(address, 2, (c + (count >> 1)) // count)
    put_i16(address, 3, (d + (count >> 1)) // count)
