"""Finding a source's row for the frame loop, mirrored at the picture's edge.

Nothing outside a plane's memory is read, and nothing but a plane's own margins is written.
"""

from streamfilt.simd.layouts import BLOCK_MARGINS, MAX_LANES
from streamfilt.simd.loops.tools import Record, copy, helper, linked, mirrored, row


@linked(int, int, int, int)
def copy_reversed(target: int, source: int, count: int, pixel_bytes: int) -> None:
    """Mirror pixels in one shuffle. It is generated for each count that a source's border needs."""


@helper
def fetch(
    source: Record, plane: Record, y: int, x: int, columns: int, scratch: int, turn: int
) -> int:
    """The address of column `x` of row `y`, with the border that the formula reads around it."""
    size: int = source.pixel_bytes
    width, left, right = plane.width, -source.left, source.right
    if source.block_shift:
        y = min(max(y >> source.block_shift, 0), plane.height - 1)
        return row(plane, y) + (x + BLOCK_MARGINS[0]) * size
    line = origin = row(plane, mirrored(y, plane.height))
    begin, end = x - left, x + columns + right
    if not source.has_margins:
        if begin >= 0 and end <= width:
            # A row's last vector reads ahead, which is harmless only inside the plane's memory.
            last = max(row(plane, plane.height - 1), plane.address)
            if line + (end + MAX_LANES) * size <= last + width * size:
                return line + x * size
        origin = scratch + source.offset + turn % source.depth * source.pitch - begin * size
        first = begin if begin > 0 else 0
        copy(origin + first * size, line + first * size, max(min(end, width) - first, 0) * size)
    if width > left and width > right and x + columns <= width:
        if begin < 0:
            copy_reversed(origin - left * size, line + size, left, size)
        if end > width:
            copy_reversed(origin + width * size, line + (width - 1 - right) * size, right, size)
    else:  # The plane is narrower than the output, or so narrow that its mirror images repeat.
        for column in range(begin, 0):
            copy(origin + column * size, line + mirrored(column, width) * size, size)
        for column in range(max(begin, width), end):
            copy(origin + column * size, line + mirrored(column, width) * size, size)
    return origin + x * size
