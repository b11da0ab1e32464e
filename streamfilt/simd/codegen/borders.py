"""Finding a source's row for the frame loop, mirrored at the picture's edge.

Nothing outside a plane's memory is read, and nothing but a plane's own margins is written.
"""

from dataclasses import dataclass

from llvmlite import ir

from streamfilt.simd.codegen.emit import shuffle
from streamfilt.simd.codegen.scalar import BYTE, Function, PlaneArgument, Word
from streamfilt.simd.codegen.tables import MAX_LANES

_LINE = ir.VectorType(BYTE, 64)


@dataclass(frozen=True)
class Border:
    pixel_bytes: int
    left: int
    right: int
    """The first and the last column that are read, from those of the tile."""
    has_margins: bool


def fetch_function(module: ir.Module, border: Border) -> Function:
    """`fetch(plane, row, x, columns, buffer, result)` leaves column x's address at `result`."""
    with Function(module, count=6) as code:
        table, row, x, columns, buffer, result = code.args
        plane, size = PlaneArgument(table), border.pixel_bytes
        line = plane.row(_mirrored(code, row, plane.height))
        begin, end = x + border.left, x + columns + border.right
        result[0] = line + x * size
        if border.has_margins:
            _mirror_columns(code, border, line, line, begin, end, plane.width)
            return code
        # The last vector of a row reads ahead, which is harmless only inside the plane's memory.
        last = plane.row(plane.height - 1).at_least(plane.address) + plane.width * size
        with code.when(
            (begin < 0) | (end > plane.width) | (line + (end + MAX_LANES) * size > last)
        ):
            origin, first = buffer - begin * size, begin.clip(0, plane.width) * size
            _copy(code, origin + first, line + first, end.clip(0, plane.width) * size - first)
            _mirror_columns(code, border, origin, line, begin, end, plane.width)
            result[0] = origin + x * size
    return code


def _mirrored(code: Function, index: Word, length: Word) -> Word:
    """An index reflected into a row or column, without repeating its edge."""

    def reflected() -> Word:
        period = (length * 2 - 2).at_least(1)
        phase = abs(index) % period
        return phase.at_most(period - phase)

    return code.unless((index < 0) | (index >= length), index, reflected)


def _copy(code: Function, target: Word, source: Word, count: Word) -> None:
    def in_lines() -> None:
        for byte in code.range(0, count - _LINE.count, _LINE.count):
            (target + byte).store((source + byte).load(_LINE))
        (target + count - _LINE.count).store((source + count - _LINE.count).load(_LINE))

    code.either(count >= _LINE.count, in_lines, lambda: code.copy(target, source, count))


def _mirror_columns(
    code: Function, border: Border, target: Word, line: Word, begin: Word, end: Word, width: Word
) -> None:
    size, left, right = border.pixel_bytes, max(-border.left, 0), max(border.right, 0)

    def reverse(count: int, source: Word, place: Word) -> None:
        pixels = source.load(ir.VectorType(BYTE, count * size))
        picks = (pixel * size + byte for pixel in reversed(range(count)) for byte in range(size))
        place.store(shuffle(code.builder, pixels, pixels, picks))

    def in_vectors() -> None:
        if left:
            with code.when(begin < 0):
                reverse(left, line + size, target - left * size)
        if right:
            with code.when(end > width):
                reverse(right, line + (width - 1 - right) * size, target + width * size)

    def one_by_one() -> None:
        before, after = (-begin).at_least(0), begin.at_least(width)
        for index in code.range(-before, (end - after).at_least(0)):
            x = (index < 0).choose(index, after + index)
            code.copy(target + x * size, line + _mirrored(code, x, width) * size, size)

    is_plain = (width > max(left, right)) & (end <= width + right) & (begin <= width)
    code.either(is_plain, in_vectors, one_by_one)
