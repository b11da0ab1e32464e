"""Block matching: the best of a few predictors, refined by a diamond search.

No predictor comes from another row of the same level, so the split into bands changes nothing.
"""

from typing import Any

from numba import carray

from streamfilt.simd.layouts import MATCH, PLANE, REACH, SEARCH_SHAPE, TAP_REACH
from streamfilt.simd.loops.tools import (
    Record,
    constants,
    helper,
    linked,
    pointer,
    prefetch_share,
    row,
)

_RADIUS, _SIDE = 3, 7
"""The size of the square that the exhaustive search covers."""
_MOST_STRAY = 3
_NO_MATCH = 1 << 62
the_shape = constants("shape", SEARCH_SHAPE)


@linked(PLANE, int, int, PLANE, int, int, gives=int)
def distance(new: Record, y: int, x: int, old: Record, old_y: int, old_x: int) -> Any:
    """The sum of two windows' absolute differences."""


@linked(PLANE, int, int, PLANE, int, int, PLANE, int, int)
def sum_products(*corners: Record | int) -> None:
    """Sum products over a block and its match, and store them in a cell of the third plane."""


@helper
def _match(job: Record, y: int, x: int, dy: int, dx: int, likely_y: int, likely_x: int) -> Any:
    """A vector's cost, y and x in one number, so that the least one wins without a branch."""
    dx = min(max(dx, -x - REACH), job.previous.width - x)
    dy = min(max(dy, -y - REACH), job.previous.height - y)
    # A vector costs more the further it is from the likely one.
    stray = min(abs(dx - likely_x) + abs(dy - likely_y), _MOST_STRAY)
    cost = int(job.penalty) * (stray + 1) * (dx | dy != 0)
    cost += distance(job.current, y, x, job.previous, y + dy, x + dx)
    return cost << 32 | (dy & 0xFFFF) << 16 | dx & 0xFFFF


def search(job: Record, first_row: int, end_row: int, scratch: int) -> None:
    step, bits, old = the_shape(0).step, the_shape(0).earlier_bits, job.previous
    rim, half, columns = (the_shape(0).window - step) >> 1, 1 << bits >> 1, job.vectors.width
    coarser = carray(pointer(job.coarser.address), (job.coarser.height, job.coarser.width), MATCH)
    earlier = carray(pointer(job.earlier.address), (job.earlier.height, job.earlier.width), MATCH)
    found = carray(pointer(job.vectors.address), (job.vectors.height, columns), MATCH)
    share = old.stride * step // columns
    for i in range(first_row, end_row):
        y, dy, dx = i * step - rim, 0, 0
        parent_i = min(i >> 1, job.coarser.height - 1)
        near_i = min(max((i >> 1) + (i & 1) * 2 - 1, 0), job.coarser.height - 1)
        for j in range(columns):
            x = j * step - rim
            prefetch_share(row(job.current, y + step), row(old, y + step), j, share)
            parent_j = min(j >> 1, job.coarser.width - 1)
            near_j = min(max((j >> 1) + (j & 1) * 2 - 1, 0), job.coarser.width - 1)
            parent = coarser[parent_i, parent_j]
            above, beside = coarser[near_i, parent_j], coarser[parent_i, near_j]
            last = earlier[min(i, job.earlier.height - 1), min(j, job.earlier.width - 1)]
            # The coarser block's vector is the likely one. Then come those of its two nearest
            # neighbours, the last frame's, the left neighbour's, and none.
            ys = (2 * parent.y, 2 * above.y, 2 * beside.y, (2 * last.y + half) >> bits, dy, 0)
            xs = (2 * parent.x, 2 * above.x, 2 * beside.x, (2 * last.x + half) >> bits, dx, 0)
            best = walked_from = _NO_MATCH
            for k in range(6):
                if k == 0 or (ys[k] != ys[0]) | (xs[k] != xs[0]):  # most predictors agree
                    best = min(best, _match(job, y, x, ys[k], xs[k], ys[0], xs[0]))
            for k in range(_SIDE * _SIDE * job.is_exhaustive):
                dy, dx = k // _SIDE - _RADIUS, k % _SIDE - _RADIUS
                best = min(best, _match(job, y, x, dy, dx, ys[0], xs[0]))
            for _ in range(job.walks):
                if best == walked_from:
                    break
                walked_from, dy, dx = best, best << 32 >> 48, best << 48 >> 48
                for k in range(4):  # up, down, left and right
                    down, across = ((k & 1) * 2 - 1) * (k < 2), ((k & 1) * 2 - 1) * (k >= 2)
                    best = min(best, _match(job, y, x, dy + down, dx + across, ys[0], xs[0]))
            dy, dx, result = best << 32 >> 48, best << 48 >> 48, found[i, j]
            result.y, result.x, result.cost = dy, dx, best >> 32
            # Further out than this, a block and its taps see nothing but the repeated edge.
            old_y = min(max(y + rim + dy, -step - TAP_REACH), old.height + TAP_REACH - 1)
            old_x = min(max(x + rim + dx, -step - TAP_REACH), old.width + TAP_REACH - 1)
            sum_products(old, old_y, old_x, job.current, y + rim, x + rim, job.sums, i, j)
