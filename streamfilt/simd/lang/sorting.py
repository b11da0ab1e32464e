"""Sorting networks. An exchange whose result no formula uses is never compiled."""

from collections.abc import Sequence

from streamfilt.simd.lang.lanes import Lanes, maximum, minimum, stage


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
    return window_ranks(samples, size, 0, size * size)


def window_ranks(samples: Lanes, size: int, start: int, stop: int) -> list[Lanes]:
    """`ranked_window(samples, size)[start:stop]`, in fewer operations."""
    if size == 3:
        return _ranked_nine(samples)[start:stop]
    most, column = _all_but_one_column(samples, size)
    # The last column can push a sample up by `size` ranks at most.
    skipped = max(start - size, 0)
    return merged(most[skipped:stop], column)[start - skipped : stop - skipped]


def middle_of_window(samples: Lanes, size: int, trim: int) -> list[Lanes]:
    """Values that add up to the window's sum without its `trim` least and `trim` greatest."""
    if size == 3 or not size <= trim <= size * (size - 1) // 2:
        return window_ranks(samples, size, trim, size * size - trim)
    most, column = _all_but_one_column(samples, size)
    top = size * size - trim - 1
    # Each sample of the last column either lies in the middle, or pushes one rank into it.
    pushed = [value.clip(most[trim - 1 - j], most[top - j]) for j, value in enumerate(column)]
    return most[trim : top - size + 1] + pushed


def _all_but_one_column(samples: Lanes, size: int) -> tuple[list[Lanes], list[Lanes]]:
    """A window's samples without the last column, and that column, each sorted."""
    radius = size // 2
    # Neighbouring windows share columns, so each is sorted once. Sharing pairs measured slower.
    column = [stage(rank) for rank in ranked([samples.at(dy - radius, 0) for dy in range(size)])]
    *others, last = ([rank.at(0, dx) for rank in column] for dx in range(-radius, radius + 1))
    result: list[Lanes] = []
    for left, right in zip(others[::2], others[1::2], strict=True):
        result = merged(result, merged(left, right))
    return result, last


def _ranked_nine(samples: Lanes) -> list[Lanes]:
    """Sort the rows, then the columns: only the anti-diagonals are then left in doubt."""
    # Sorting each row three times measured faster than a stage that shares it.
    rows = [ranked([samples.at(dy, dx) for dx in (-1, 0, 1)]) for dy in (-1, 0, 1)]
    (a, b, c), (d, e, f), (g, h, i) = (
        [minimum(*three), median_of_three(*three), maximum(*three)]
        for three in zip(*rows, strict=True)
    )
    second, low = ordered(b, d)
    high, eighth = ordered(f, h)
    below, median, above = minimum(c, e, g), median_of_three(c, e, g), maximum(c, e, g)
    return [a, second, *ordered(low, below), median, *ordered(above, high), eighth, i]
