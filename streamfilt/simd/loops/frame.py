"""The frame loop that runs every formula: tiles, rings, mirrored borders and row tails.

Its routines call each other by address. numba optimises a callee again with each of its callers,
so direct calls would double the time that a first run spends compiling.
"""

from streamfilt.simd import tables as t
from streamfilt.simd.loops.memory import (
    call,
    clamp,
    compiled,
    copy_bytes,
    get_u8,
    history,
    mirror,
    put_u8,
    put_word,
    remainder,
    word,
)


@compiled
def fetch_row(plane: int, row: int, ring: int, scratch: int) -> None:
    """Find the wanted columns of a source row, in place or mirrored into the ring's buffer.

    Scratch words 0 and 1 hold the columns' begin and end. Word 2 holds the buffer, and on return
    the address of the first column.
    """
    begin, end, buffer = word(scratch, 0), word(scratch, 1), word(scratch, 2)
    height, width, stride = word(plane, t.HEIGHT), word(plane, t.WIDTH), word(plane, t.STRIDE)
    size, start = word(ring, t.PIXEL_BYTES), mirror(row, height) * stride
    address = word(plane, t.ADDRESS) + start
    # The last vector of a row reads ahead, which is harmless only inside the plane's memory.
    room = clamp((height - 1) * stride, 0, 1 << 62) + width * size - start
    if (begin >= 0) & (end <= width) & ((end + t.MAX_LANES) * size <= room):
        put_word(scratch, 2, address + begin * size)
        return
    x = begin
    while x < end:
        place, origin, run = buffer + (x - begin) * size, address + mirror(x, width) * size, 1
        if (x >= 0) & (x < width):
            run = clamp(end, 0, width) - x
        if run * size == 1:
            put_u8(place, 0, get_u8(origin, 0))
        else:
            copy_bytes(place, origin, run * size)
        x += run


@compiled
def make_row(args: int, y: int, first_row: int, scratch: int) -> None:
    """Advance every step of a tile by one row, so that output row `y` is made if it is due."""
    program, planes = word(args, t.PROGRAM), args + 8 * t.FRAME_FIELDS
    rings, parameters = program + 8 * word(program, t.RING_TABLE), word(args, t.PARAMETERS)
    x, columns = word(scratch, t.TILE_START), word(scratch, t.TILE_COLUMNS)
    sources, last, index = word(program, t.SOURCES), word(program, t.STEPS) - 1, -1
    while index < last:
        index += 1
        step = program + 8 * (t.HEADER_FIELDS + index * t.STEP_FIELDS)
        row = y + word(step, t.BOTTOM)
        turn = row - first_row - word(step, t.TOP)
        if turn < 0:
            continue
        begin, end = word(step, t.LEFT), columns + word(step, t.RIGHT)
        number = word(step, t.FIRST_RING)
        while number < word(step, t.END_RING):
            ring = rings + 8 * t.RING_FIELDS * number
            size, place = word(ring, t.PIXEL_BYTES), remainder(turn, word(ring, t.DEPTH))
            address = scratch + word(ring, t.OFFSET) + place * word(ring, t.PITCH)
            if word(ring, t.PLANE) >= 0:
                plane = planes + 8 * t.PLANE_FIELDS * word(ring, t.PLANE)
                line = word(scratch, t.OUTPUT_ROW) if index == last else row
                direct = word(plane, t.ADDRESS) + line * word(plane, t.STRIDE) + x * size
                ahead = direct + t.PREFETCH_ROWS * word(plane, t.STRIDE)
                put_word(scratch, history(number, row + t.AHEAD), ahead)
                if index == last:
                    address = direct
                else:
                    put_word(scratch, 0, x + begin)
                    put_word(scratch, 1, x + end)
                    put_word(scratch, 2, address)
                    call(word(program, t.FETCH_ROW), plane, row, ring, scratch)
                    address = word(scratch, 2) - begin * size
            put_word(scratch, history(number, row), address)
            number += 1
        if index < sources:
            continue
        slots, slot = program + 8 * word(step, t.FIRST_SLOT), word(step, t.SLOTS)
        while slot:
            slot -= 1
            remembered = history(word(slots, 2 * slot), row + word(slots, 2 * slot + 1))
            put_word(scratch, slot, word(scratch, remembered))
        whole = end & -word(program, t.LAST_LANES) if index == last else end
        call(word(step, t.FUNCTION), scratch, parameters, begin, whole)
        if whole < end:
            call(word(program, t.FINISH_TAIL), args, row, whole, scratch)


@compiled
def finish_tail(args: int, row: int, begin: int, scratch: int) -> None:
    """Compute a row's last, partial vector aside, and copy only its real pixels out."""
    program, end = word(args, t.PROGRAM), word(scratch, t.TILE_COLUMNS)
    step = program + 8 * (t.HEADER_FIELDS + (word(program, t.STEPS) - 1) * t.STEP_FIELDS)
    first, output = word(step, t.FIRST_RING), 0
    rings = program + 8 * (word(program, t.RING_TABLE) + t.RING_FIELDS * first)
    while first + output < word(step, t.END_RING):
        ring = rings + 8 * t.RING_FIELDS * output
        put_word(
            scratch, output, scratch + word(ring, t.OFFSET) - begin * word(ring, t.PIXEL_BYTES)
        )
        output += 1
    call(word(step, t.FUNCTION), scratch, word(args, t.PARAMETERS), begin, end)
    while output:
        output -= 1
        ring = rings + 8 * t.RING_FIELDS * output
        size = word(ring, t.PIXEL_BYTES)
        target = word(scratch, history(first + output, row)) + begin * size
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
