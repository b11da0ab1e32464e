"""sodmf's loops. Each sample's test sees the samples repaired before it, so lanes cannot help."""

from streamfilt.simd.codegen import tables as t
from streamfilt.simd.codegen.signatures import SIGNATURES
from streamfilt.simd.runtime.loops.memory import (
    compiled,
    copy_bytes,
    get_u8,
    get_u16,
    integer,
    mirror,
    put_u8,
    put_u16,
    put_word,
    real,
    word,
)

_SWEEP, _COPY = SIGNATURES["sweep"].at, SIGNATURES["copy_and_sum"].at
# The sweep down the columns works in slanted bands this tall, whose rows stay in cache.
_BAND = 64


@compiled
def _get(address: int, size: int) -> int:
    return get_u8(address, 0) if size == 1 else get_u16(address, 0)


@compiled
def _median_of_three(a: int, b: int, c: int) -> int:
    return max(min(a, b), min(max(a, b), c))


@compiled
def _sorted_column(address: int, above: int, below: int, size: int) -> tuple[int, int, int]:
    a, b, c = _get(address + above, size), _get(address, size), _get(address + below, size)
    return min(a, b, c), _median_of_three(a, b, c), max(a, b, c)


@compiled
def _repair(plane: int, y: int, x: int, size: int) -> None:
    """Replace a sample with the median of its 3x3 window."""
    stride, height, width = word(plane, t.STRIDE), word(plane, t.HEIGHT), word(plane, t.WIDTH)
    row = word(plane, t.ADDRESS) + y * stride
    above, below = (mirror(y - 1, height) - y) * stride, (mirror(y + 1, height) - y) * stride
    a = _sorted_column(row + mirror(x - 1, width) * size, above, below, size)
    b = _sorted_column(row + x * size, above, below, size)
    c = _sorted_column(row + mirror(x + 1, width) * size, above, below, size)
    middle = _median_of_three(a[1], b[1], c[1])
    median = _median_of_three(max(a[0], b[0], c[0]), middle, min(a[2], b[2], c[2]))
    if size == 1:
        put_u8(row, x, median)
    else:
        put_u16(row, x, median)


@compiled
def _sweep_line(
    plane: int, line: int, begin: int, end: int, down: bool, limit: int, size: int
) -> None:
    """Test and repair part of a row, or of a column if `down`."""
    stride = word(plane, t.STRIDE)
    length, step = (word(plane, t.HEIGHT), stride) if down else (word(plane, t.WIDTH), size)
    start = word(plane, t.ADDRESS) + line * (size if down else stride)
    last_neighbour = mirror(length, length)
    before, here = (
        _get(start + mirror(begin - 1, length) * step, size),
        _get(start + begin * step, size),
    )
    for i in range(begin, end):
        after = _get(start + (i + 1 if i + 1 < length else last_neighbour) * step, size)
        if abs(before + after - 2 * here) > limit:
            _repair(plane, i if down else line, line if down else i, size)
            here = _get(start + i * step, size)
        before, here = here, after


@compiled
def _sweep_plane(plane: int, across_limit: int, down_limit: int, size: int) -> None:
    height, width = word(plane, t.HEIGHT), word(plane, t.WIDTH)
    for y in range(height):
        _sweep_line(plane, y, 0, width, False, across_limit, size)
    # A band slants up one row for each column, so every sample finds its window just as it would
    # if whole columns went one after another.
    for top in range(0, height + width - 1, _BAND):
        for x in range(max(top - height + 1, 0), min(top + _BAND, width)):
            begin, end = max(top - x, 0), min(top - x + _BAND, height)
            _sweep_line(plane, x, begin, end, True, down_limit, size)


@compiled
def sweep(args: int, first_row: int, end_row: int, scratch: int) -> None:
    """In place, on a whole plane."""
    plane = args + _SWEEP.plane
    across, down = int(real(args + _SWEEP.across)), int(real(args + _SWEEP.down))
    # Said twice, so that each size of sample gets code of its own.
    if integer(args + _SWEEP.sample_bytes) == 1:
        _sweep_plane(plane, across, down, 1)
    else:
        _sweep_plane(plane, across, down, 2)


@compiled
def copy_and_sum(args: int, first_row: int, end_row: int, scratch: int) -> None:
    """`sums` gets each row's sum and its sum of squares."""
    source, target, sums = args + _COPY.source, args + _COPY.target, args + _COPY.sums
    width, size = word(source, t.WIDTH), integer(args + _COPY.sample_bytes)
    for y in range(first_row, end_row):
        row = word(source, t.ADDRESS) + y * word(source, t.STRIDE)
        copy_bytes(word(target, t.ADDRESS) + y * word(target, t.STRIDE), row, width * size)
        plain = squares = 0
        for x in range(width):
            sample = get_u8(row, x) if size == 1 else get_u16(row, x)
            plain, squares = plain + sample, squares + sample * sample
        put_word(word(sums, t.ADDRESS), 2 * y, plain)
        put_word(word(sums, t.ADDRESS), 2 * y + 1, squares)
