"""Sorting networks. An exchange whose result no formula uses is never compiled."""

from collections.abc import Sequence

from streamfilt.simd.lanes import Lanes, maximum, minimum, stage


def ordered(a: Lanes, b: Lanes) -> list[Lanes]:
    return [minimum(a, b), maximum(a, b)]


def merged(first: Sequence[Lanes], second: Sequence[Lanes]) -> list[Lanes]:
    """Two sorted lists of any lengths as one (Batcher's odd-even merge)."""
    if not first or not second:
        return [*first, *second]
    if len(first) == len(second) == 1:
        return ordered(first[0], second[0])
    even, odd = merged(first[::2], second[::2]), merged(first[1::2], second[1::2])
    result = [even[0]]
    for a, b in zip(odd, even[1:], strict=False):
        result += ordered(a, b)
    return result + odd[len(even) - 1 :] + even[len(odd) + 1 :]


def ranked(values: Sequence[Lanes]) -> list[Lanes]:
    """The values in rising order."""
    if len(values) <= 1:
        return list(values)
    half = len(values) // 2
    return merged(ranked(values[:half]), ranked(values[half:]))


def median_of_three(a: Lanes, b: Lanes, c: Lanes) -> Lanes:
    return maximum(minimum(a, b), minimum(maximum(a, b), c))


def ranked_window(samples: Lanes, size: int) -> list[Lanes]:
    """The samples of a square window in rising order."""
    if size == 3:
        return _ranked_nine(samples)
    radius = size // 2
    # Neighbouring windows share columns, and pairs of columns: each is sorted once.
    column = [stage(rank) for rank in ranked([samples.at(dy - radius, 0) for dy in range(size)])]
    pair = [stage(rank) for rank in merged(column, [rank.at(0, 1) for rank in column])]
    result: list[Lanes] = []
    for dx in range(-radius, radius, 2):
        result = merged(result, [rank.at(0, dx) for rank in pair])
    return merged(result, [rank.at(0, radius) for rank in column])


def _ranked_nine(samples: Lanes) -> list[Lanes]:
    """Sort the rows, then the columns: only the anti-diagonals are then left in doubt."""
    row = [stage(rank) for rank in ranked([samples.at(0, dx) for dx in (-1, 0, 1)])]
    (a, b, c), (d, e, f), (g, h, i) = (
        [minimum(*three), median_of_three(*three), maximum(*three)]
        for three in ([rank.at(dy, 0) for dy in (-1, 0, 1)] for rank in row)
    )
    second, low = ordered(b, d)
    high, eighth = ordered(f, h)
    below, median, above = minimum(c, e, g), median_of_three(c, e, g), maximum(c, e, g)
    return [a, second, *ordered(low, below), median, *ordered(above, high), eighth, i]
