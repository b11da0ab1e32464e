"""Formulas over groups of adjacent columns, for values that belong to a whole block.

A plane of blocks keeps `side` channels of each block in that block's `side` columns. So it is as
wide as the picture, and one shuffle moves between a block's channels and its columns.
Only sources are sure to hold whole groups, so `partner` and `folded` belong outside any stage.
"""

from collections.abc import Callable, Sequence

from streamfilt.simd.lang.lanes import Lanes, alike


def permuted(first: Lanes, second: Lanes, picks: Sequence[int]) -> Lanes:
    """Each group of `len(picks)` columns, chosen from that group of `first`, then of `second`."""
    a, b = alike(first, second)
    low, high = min(a.low, b.low), max(a.high, b.high)
    return Lanes("permute", (a, b), tuple(picks), a.kind, low, high, max(a.bits, b.bits))


def partner(value: Lanes, distance: int) -> Lanes:
    """The other half of each group of `2 * distance` columns."""
    return permuted(value, value, [column ^ distance for column in range(2 * distance)])


def folded(values: Sequence[Lanes], combine: Callable[[Lanes, Lanes], Lanes]) -> Lanes:
    """Column k of each group holds `values[k]`, combined over the group's columns in pairs."""
    count, step = len(values), 1
    while len(values) > 1:
        near = [k - step + count if k & step else k for k in range(count)]
        far = [k + count if k & step else k + step for k in range(count)]
        values = [
            combine(permuted(a, b, near), permuted(a, b, far))
            for a, b in zip(values[::2], values[1::2], strict=True)
        ]
        step *= 2
    return values[0]


def block_source(name: str, low: int, high: int, side: int) -> list[Lanes]:
    """The channels of a plane of blocks, each spread over its block's rows and columns.

    The plane has one row for each row of blocks, and `layouts.BLOCK_MARGINS` columns to spare.
    """
    row = Lanes("load", (), (0, 0, name, 0, 1, side), "int", low, high)
    return [permuted(row, row, [channel] * side) for channel in range(side)]
