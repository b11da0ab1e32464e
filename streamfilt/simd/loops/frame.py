"""The frame loop that runs every formula: tiles, rings, mirrored borders and row tails."""

from streamfilt.simd import tables as t
from streamfilt.simd.loops.memory import (
    call,
    compiled,
    copy_bytes,
    get_u8,
    mirror,
    put_u8,
    put_word,
    remainder,
    word,
)


@compiled
def _history(ring: int, row: int) -> int:
    """Where in the scratch words the address of a ring's row is remembered."""
    return t.MAX_SLOTS + ring * t.HISTORY + (row & (t.HISTORY - 1))


@compiled
def _ahead(plane: int, row: int, byte: int) -> int:
    """It may lie outside the plane: a prefetch never faults."""
    return word(plane, t.ADDRESS) + (row + 3) * word(plane, t.STRIDE) + byte


@compiled
def _fetch(plane: int, row: int, begin: int, end: int, size: int, buffer: int) -> int:
    """The address of columns `begin` to `end` of a row: in place, or mirrored into `buffer`."""
    height, width, stride = word(plane, t.HEIGHT), word(plane, t.WIDTH), word(plane, t.STRIDE)
    start = mirror(row, height) * stride
    address = word(plane, t.ADDRESS) + start
    # The last vector of a row reads ahead, which is harmless only inside the plane's memory.
    room = ((height - 1) * stride if stride > 0 else 0) + width * size - start
    if begin >= 0 and end <= width and (end + t.MAX_LANES) * size <= room:
        return address + begin * size
    x = begin
    while x < end:
        if 0 <= x < width:
            run = (end if end < width else width) - x
            copy_bytes(buffer + (x - begin) * size, address + x * size, run * size)
            x += run
        else:
            origin, byte = address + mirror(x, width) * size, 0
            while True:
                put_u8(buffer + (x - begin) * size, byte, get_u8(origin, byte))
                byte += 1
                if byte == size:
                    break
            x += 1
    return buffer


@compiled
def _finish_tail(
    step: int, rings: int, scratch: int, parameters: int, row: int, begin: int, end: int
) -> None:
    """Compute a row's last, partial vector aside, and copy only its real pixels out."""
    first, last = word(step, t.FIRST_RING), word(step, t.END_RING)
    for number in range(first, last):
        ring = rings + 8 * t.RING_FIELDS * number
        aside = scratch + word(ring, t.OFFSET)
        put_word(scratch, number - first, aside - begin * word(ring, t.PIXEL_BYTES))
    call(word(step, t.FUNCTION), scratch, parameters, begin, end)
    for number in range(first, last):
        ring = rings + 8 * t.RING_FIELDS * number
        size = word(ring, t.PIXEL_BYTES)
        target = word(scratch, _history(number, row)) + begin * size
        copy_bytes(target, scratch + word(ring, t.OFFSET), (end - begin) * size)


@compiled
def _run_step(
    args: int, index: int, row: int, turn: int, x: int, columns: int, scratch: int
) -> None:
    """Make one row of one step in a tile. It is the step's `turn`-th row in this band."""
    program, planes = word(args, t.PROGRAM), args + 8 * t.FRAME_FIELDS
    rings = program + 8 * word(program, t.RING_TABLE)
    step = program + 8 * (t.HEADER_FIELDS + index * t.STEP_FIELDS)
    is_last = index == word(program, t.STEPS) - 1
    begin, end = word(step, t.LEFT), columns + word(step, t.RIGHT)
    for number in range(word(step, t.FIRST_RING), word(step, t.END_RING)):
        ring = rings + 8 * t.RING_FIELDS * number
        size = word(ring, t.PIXEL_BYTES)
        place = remainder(turn, word(ring, t.DEPTH))
        address = scratch + word(ring, t.OFFSET) + place * word(ring, t.PITCH)
        if index < word(program, t.SOURCES):
            plane = planes + 8 * t.PLANE_FIELDS * (word(args, t.OUTPUTS) + index)
            put_word(scratch, _history(number, row + t.AHEAD), _ahead(plane, row, x * size))
            address = _fetch(plane, row, x + begin, x + end, size, address) - begin * size
            put_word(scratch, _history(number, row), address)
            return
        if is_last:
            plane = planes + 8 * t.PLANE_FIELDS * (number - word(step, t.FIRST_RING))
            put_word(scratch, _history(number, row + t.AHEAD), _ahead(plane, row, x * size))
            address = word(plane, t.ADDRESS) + row * word(plane, t.STRIDE) + x * size
        put_word(scratch, _history(number, row), address)
    slots = program + 8 * word(step, t.FIRST_SLOT)
    for slot in range(word(step, t.SLOTS)):
        remembered = _history(word(slots, 2 * slot), row + word(slots, 2 * slot + 1))
        put_word(scratch, slot, word(scratch, remembered))
    whole = end & -word(program, t.LAST_LANES) if is_last else end
    call(word(step, t.FUNCTION), scratch, word(args, t.PARAMETERS), begin, whole)
    if whole < end:
        _finish_tail(step, rings, scratch, word(args, t.PARAMETERS), row, whole, end)


@compiled
def filter_band(args: int, first_row: int, end_row: int, scratch: int) -> None:
    program, width = word(args, t.PROGRAM), word(args, t.FRAME_FIELDS + t.WIDTH)
    tiles = -(-width // word(program, t.TILE))
    tile = (-(-width // tiles) + t.MAX_LANES - 1) & -t.MAX_LANES
    for x in range(0, width, tile):
        columns = tile if x + tile < width else width - x
        for y in range(first_row - word(program, t.LEAD), end_row):
            for index in range(word(program, t.STEPS)):
                step = program + 8 * (t.HEADER_FIELDS + index * t.STEP_FIELDS)
                row = y + word(step, t.BOTTOM)
                turn = row - first_row - word(step, t.TOP)
                if turn >= 0:
                    _run_step(args, index, row, turn, x, columns, scratch)
