"""Fetching each block of a plane from where its vector points in another."""

from numba import carray

from streamfilt.simd.layouts import MATCH, PLANE, TAP_REACH, WARP_SHAPE
from streamfilt.simd.loops.tools import Record, constants, linked, pointer, prefetch_share, row

the_shape = constants("shape", WARP_SHAPE)


@linked(PLANE, int, int, PLANE, int, int)
def copy_block(old: Record, old_y: int, old_x: int, new: Record, y: int, x: int) -> None: ...


@linked(PLANE, int, int, PLANE, int, int)
def copy_run(old: Record, old_y: int, old_x: int, new: Record, y: int, x: int) -> None:
    """Copy as many adjacent blocks as fill a cache line."""


@linked(PLANE, int, int, PLANE, int, int, int, int)
def interpolate(*corners_and_weights: Record | int) -> None:
    """Fetch a block at a sub-sample position, given the horizontal and vertical filter taps."""


def warp(job: Record, first_row: int, end_row: int, scratch: int) -> None:
    shape, old, new = the_shape(0), job.old, job.new
    vectors = carray(pointer(job.vectors.address), (job.vectors.height, job.vectors.width), MATCH)
    bits, fraction = shape.fraction_bits, (1 << shape.fraction_bits) - 1
    half_x, half_y = 1 << shape.shift_x >> 1, 1 << shape.shift_y >> 1
    # Further out than this, a block and its taps see nothing but the repeated edge.
    left, right = -shape.width - TAP_REACH, old.width + TAP_REACH - 1
    top, bottom = -shape.height - TAP_REACH, old.height + TAP_REACH - 1
    columns = (new.width + shape.width - 1) // shape.width
    share = old.stride * shape.height // ((columns + shape.run - 1) // shape.run)
    for i in range(first_row, end_row):
        y, j = i * shape.height, 0
        while j < columns:
            vector = vectors[i >> shape.spread_y, j >> shape.spread_x]
            dy, dx = (vector.y + half_y) >> shape.shift_y, (vector.x + half_x) >> shape.shift_x
            x, is_whole = j * shape.width, (dx | dy) & fraction == 0
            old_y, old_x = min(max(y + (dy >> bits), top), bottom), x + (dx >> bits)
            if j % shape.run == 0:
                below = row(old, old_y + shape.height + TAP_REACH)
                prefetch_share(below, row(new, y + shape.height), j // shape.run, share)
                # A run of blocks that move alike, and by whole samples, is copied as one.
                is_inside = (old_x >= left) & (old_x + (shape.run - 1) * shape.width <= right)
                if (shape.run > 1) & (j + shape.run <= columns) & is_whole & is_inside:
                    differences = 0
                    for k in range(1, shape.run):
                        other = vectors[i >> shape.spread_y, (j + k) >> shape.spread_x]
                        differences |= (other.y + half_y) >> shape.shift_y ^ dy
                        differences |= (other.x + half_x) >> shape.shift_x ^ dx
                    if differences == 0:
                        copy_run(old, old_y, old_x, new, y, x)
                        j += shape.run
                        continue
            old_x = min(max(old_x, left), right)
            if is_whole:
                copy_block(old, old_y, old_x, new, y, x)
            else:
                across, down = row(job.phases, dx & fraction), row(job.phases, dy & fraction)
                interpolate(old, old_y, old_x, new, y, x, across, down)
            j += 1
