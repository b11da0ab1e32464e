"""The frame loop that runs every formula: tiles, rings, mirrored borders and row tails.

Its routines call each other by address. numba optimises a callee again with each of its callers,
so direct calls would double the time that a first run spends compiling.
"""

from streamfilt.simd.codegen import tables as t
from streamfilt.simd.runtime.loops.memory import (
    call,
    clamp,
    compiled,
    copy_bytes,
    get_i32,
    get_u8,
    get_u16,
    history,
    mirror,
    put_i32,
    put_u8,
    put_u16,
    put_word,
    remainder,
    word,
)

_BLOCK_MARGIN = t.BLOCK_MARGINS[0]
_PLANE, _RING = 8 * t.PLANE_FIELDS, 8 * t.RING_FIELDS


@compiled
def _address(plane: int, row: int, byte: int) -> int:
    return word(plane, t.ADDRESS) + row * word(plane, t.STRIDE) + byte


@compiled
def fetch_row(plane: int, row: int, ring: int, scratch: int) -> None:
    """Find the wanted columns of a source row, and mirror them at its ends.

    Scratch words 0 and 1 hold the columns' begin and end. Word 2 holds the buffer, and on return
    the address of the first column.
    """
    begin, end, buffer = word(scratch, 0), word(scratch, 1), word(scratch, 2)
    height, width, stride = word(plane, t.HEIGHT), word(plane, t.WIDTH), word(plane, t.STRIDE)
    size, shift = word(ring, t.PIXEL_BYTES), word(ring, t.BLOCK_SHIFT)
    if shift:
        start = clamp(row >> shift, 0, height - 1) * stride
        put_word(scratch, 2, word(plane, t.ADDRESS) + start + (begin + _BLOCK_MARGIN) * size)
        return
    start = mirror(row, height) * stride
    address = word(plane, t.ADDRESS) + start
    # The last vector of a row reads ahead, which is harmless only inside the plane's memory.
    room = clamp((height - 1) * stride, 0, 1 << 62) + width * size - start
    if (begin >= 0) & (end <= width) & ((end + t.MAX_LANES) * size <= room):
        put_word(scratch, 2, address + begin * size)
        return
    first, last = clamp(begin, 0, width), clamp(end, 0, width)
    origin = buffer - begin * size
    if word(ring, t.HAS_MARGINS):
        origin = address
        put_word(scratch, 2, address + begin * size)
    else:
        copy_bytes(origin + first * size, address + first * size, (last - first) * size)
    x = begin if begin < 0 else clamp(begin, width, 1 << 62)
    while x < end:
        mirrored = -x if x < 0 else 2 * (width - 1) - x
        if (mirrored < 0) | (mirrored >= width):
            mirrored = mirror(x, width)
        place, sample = origin + x * size, address + mirrored * size
        if size == 2:
            put_u16(place, 0, get_u16(sample, 0))
        elif size == 4:
            put_i32(place, 0, get_i32(sample, 0))
        elif size == 1:
            put_u8(place, 0, get_u8(sample, 0))
        else:
            copy_bytes(place, sample, size)
        x = width if x == -1 else x + 1


@compiled
def make_row(args: int, y: int, first_row: int, scratch: int) -> None:
    """Advance every step of a tile by one row, so that output row `y` is made if it is due."""
    program, planes = word(args, t.PROGRAM), args + 8 * t.FRAME_FIELDS
    rings, parameters = program + 8 * word(program, t.RING_TABLE), word(args, t.PARAMETERS)
    x, columns = word(scratch, t.TILE_START), word(scratch, t.TILE_COLUMNS)
    sources, outputs = word(program, t.SOURCES), word(program, t.OUTPUTS)
    ahead = clamp(word(args, t.EVERY), t.PREFETCH_ROWS, 1 << 62)
    last, index = word(program, t.STEPS) - 1, -1
    while index < last:
        index += 1
        step = program + 8 * (t.HEADER_FIELDS + index * t.STEP_FIELDS)
        row = y + word(step, t.BOTTOM)
        turn = row - first_row - word(step, t.TOP)
        if turn < 0:
            continue
        begin, end = word(step, t.LEFT), columns + word(step, t.RIGHT)
        if index < sources:
            number = outputs + index
            plane, ring = planes + _PLANE * number, rings + _RING * number
            size, place = word(ring, t.PIXEL_BYTES), remainder(turn, word(ring, t.DEPTH))
            line = (row + ahead) >> word(ring, t.BLOCK_SHIFT)
            put_word(scratch, history(number, row + t.AHEAD), _address(plane, line, x * size))
            put_word(scratch, 0, x + begin)
            put_word(scratch, 1, x + end)
            put_word(scratch, 2, scratch + word(ring, t.OFFSET) + place * word(ring, t.PITCH))
            call(word(program, t.FETCH_ROW), plane, row, ring, scratch)
            put_word(scratch, history(number, row), word(scratch, 2) - begin * size)
            continue
        number, whole = 0, end
        while (index == last) & (number < outputs):
            plane, line = planes + _PLANE * number, word(scratch, t.OUTPUT_ROW)
            byte = x * word(rings + _RING * number, t.PIXEL_BYTES)
            put_word(scratch, number, _address(plane, line, byte))
            put_word(scratch, history(number, row + t.AHEAD), _address(plane, line + ahead, byte))
            number, whole = number + 1, end & -word(program, t.LAST_LANES)
        put_word(scratch, t.ROW, row)
        call(word(step, t.FUNCTION), scratch, parameters, begin, whole)
        if whole < end:
            call(word(program, t.FINISH_TAIL), args, word(step, t.FUNCTION), whole, scratch)


@compiled
def finish_tail(args: int, function: int, begin: int, scratch: int) -> None:
    """Compute a row's last, partial vector aside, and copy only its real pixels out."""
    program, end = word(args, t.PROGRAM), word(scratch, t.TILE_COLUMNS)
    rings, output = program + 8 * word(program, t.RING_TABLE), 0
    while output < word(program, t.OUTPUTS):
        ring = rings + _RING * output
        aside = scratch + word(ring, t.OFFSET)
        put_word(scratch, output, aside - begin * word(ring, t.PIXEL_BYTES))
        output += 1
    call(function, scratch, word(args, t.PARAMETERS), begin, end)
    x, line = word(scratch, t.TILE_START) + begin, word(scratch, t.OUTPUT_ROW)
    while output:
        output -= 1
        ring = rings + _RING * output
        size = word(ring, t.PIXEL_BYTES)
        target = _address(args + 8 * t.FRAME_FIELDS + _PLANE * output, line, x * size)
        copy_bytes(target, scratch + word(ring, t.OFFSET), (end - begin) * size)


@compiled
def filter_band(args: int, first_row: int, end_row: int, scratch: int) -> None:
    program, width = word(args, t.PROGRAM), word(args, t.FRAME_FIELDS + t.WIDTH)
    every, x, y, first = word(args, t.EVERY), 0, 0, 0
    while x < width:
        put_word(scratch, t.TILE_START, x)
        put_word(scratch, t.TILE_COLUMNS, clamp(width - x, 0, word(args, t.TILE)))
        row = first_row
        while row < end_row:
            # Rows that are not adjacent share nothing, so each fills the rings afresh.
            if (every > 1) | (row == first_row):
                first = row * every
                y = first - word(program, t.LEAD)
            put_word(scratch, t.OUTPUT_ROW, row)
            while y <= row * every:
                call(word(program, t.MAKE_ROW), args, y, first, scratch)
                y += 1
            row += 1
        x += word(args, t.TILE)
