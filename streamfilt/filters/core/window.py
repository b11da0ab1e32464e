"""What formulas are written in: pixels of one to three channels, their windows and distances."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import accumulate, combinations

from streamfilt.filters.core.params import Choice
from streamfilt.simd.lang.lanes import Lanes, Value, maximum, minimum, stage, where, where_rarely
from streamfilt.simd.lang.maths import difference, sqrt, square, total

NORM = Choice("norm", 2, "how the distance between two colours is measured", (1, 2, "inf"))
Norm = int | str
_LATE_ROOTS = ((2, 2), (2, -2), (2, 1), (2, -1))
"""Four of the twelve directions, whose square roots `distances` takes late. Fewer saved less time,
and more saved no more."""


class Pixel:
    """The channels of one pixel. Arithmetic works channel by channel."""

    def __init__(self, channels: Iterable[Lanes]) -> None:
        self.channels = tuple(channels)

    def __iter__(self) -> Iterator[Lanes]:
        return iter(self.channels)

    def __len__(self) -> int:
        return len(self.channels)

    def map(self, function: Callable[[Lanes], Lanes]) -> Pixel:
        return Pixel(map(function, self))

    def at(self, dy: int, dx: int) -> Pixel:
        return Pixel(channel.at(dy, dx) for channel in self)

    def as_float(self) -> Pixel:
        """The pixel in floats. It is staged, so that each pixel is converted only once."""
        return Pixel(stage(channel.as_float()) for channel in self)

    def __add__(self, other: Pixel) -> Pixel:
        return Pixel(a + b for a, b in zip(self, other, strict=True))

    def __sub__(self, other: Pixel) -> Pixel:
        return Pixel(a - b for a, b in zip(self, other, strict=True))

    def __mul__(self, factor: Value) -> Pixel:
        return Pixel(channel * factor for channel in self)

    def __truediv__(self, divisor: Value) -> Pixel:
        return Pixel(channel / divisor for channel in self)


def offsets(size: int = 3) -> list[tuple[int, int]]:
    """The places of a square window as (dy, dx), in raster order."""
    span = range(-(size // 2), size // 2 + 1)
    return [(dy, dx) for dy in span for dx in span]


def window(pixel: Pixel, size: int = 3) -> list[Pixel]:
    return [pixel.at(dy, dx) for dy, dx in offsets(size)]


def window_sum(samples: Lanes, size: int = 3) -> Lanes:
    """The sum over a square window. Each row's sum is made once."""
    span = range(-(size // 2), size // 2 + 1)
    row = stage(total(samples.at(0, dx) for dx in span))
    return total(row.at(dy, 0) for dy in span)


def squared_distance(a: Pixel, b: Pixel, norm: Norm = 2) -> Lanes:
    if norm == 2:
        return total(square((x - y).as_float()) for x, y in zip(a, b, strict=True))
    return square(distance(a, b, norm).as_float())


def distance(a: Pixel, b: Pixel, norm: Norm = 2) -> Lanes:
    """The result is a whole number, and so exact, wherever the norm allows."""
    if norm == 2 and len(a) > 1:
        return sqrt(squared_distance(a, b))
    differences = [difference(x, y) for x, y in zip(a, b, strict=True)]
    return maximum(*differences) if norm == "inf" else total(differences)


def pairwise(
    pixel: Pixel, measure: Callable[[Pixel, Pixel], Lanes], size: int = 3
) -> Callable[[int, int], Lanes]:
    """A symmetric measure between two places of the window, given by their raster numbers.

    Pairs that lie equally far apart share one stage: a 3x3 window's 36 pairs cost 12 a pixel.
    """
    places = offsets(size)
    stages: dict[tuple[int, int], Lanes] = {}

    def between(first: int, second: int) -> Lanes:
        (y0, x0), (y1, x1) = places[min(first, second)], places[max(first, second)]
        dy, dx = y1 - y0, x1 - x0
        if (dy, dx) not in stages:
            # Anchored on the lower pixel, so that each stage keeps as few rows as it can.
            stages[dy, dx] = stage(measure(pixel, pixel.at(-dy, -dx)))
        return stages[dy, dx].at(y1, x1)

    return between


def distances(pixel: Pixel, norm: Norm) -> Callable[[int, int], Lanes]:
    """`pairwise` distances in a 3x3 window.

    The CPU has one slow unit for square roots. The roots that few pairs share are taken where the
    distances are used, so that this unit is never idle.
    """
    if norm != 2 or len(pixel) == 1:
        return pairwise(pixel, lambda a, b: distance(a, b, norm))
    floats, places = pixel.as_float(), offsets()
    whole, squared = pairwise(floats, distance), pairwise(floats, squared_distance)

    def between(first: int, second: int) -> Lanes:
        (y0, x0), (y1, x1) = places[min(first, second)], places[max(first, second)]
        is_late = (y1 - y0, x1 - x0) in _LATE_ROOTS
        return sqrt(squared(first, second)) if is_late else whole(first, second)

    return between


def summed(between: Callable[[int, int], Lanes], size: int = 3) -> list[Lanes]:
    """For each place, the sum of a pairwise measure to all the others: the papers' R."""
    return summed_over(between, combinations(range(size * size), 2))


def summed_over(
    between: Callable[[int, int], Lanes], pairs: Iterable[tuple[int, int]]
) -> list[Lanes]:
    """For each place, the sum of a pairwise measure over the pairs that it is part of."""
    sums: dict[int, Lanes] = {}
    for pair in pairs:
        # Added to both its sums at once, a value need not wait in a register.
        value = between(*pair)
        for place in pair:
            sums[place] = sums[place] + value if place in sums else value
    return [sums[place] for place in sorted(sums)]


def choose(mask: Lanes, yes: Pixel, no: Pixel) -> Pixel:
    return Pixel(where(mask, a, b) for a, b in zip(yes, no, strict=True))


def least(
    scores: Sequence[Lanes],
    pixel: Pixel,
    keep_centre: Lanes | None = None,
    *,
    most: bool = False,
    in_doubt: Lanes | None = None,
) -> Pixel:
    """The window's pixel with the least score, or the centre where `keep_centre` holds.

    On a tie the centre wins, then the first in raster order. `in_doubt` is a cheap test that
    fails where the centre is sure to win, so that whole vectors can skip the other scores.
    """
    places = offsets(round(len(scores) ** 0.5))
    packed, unpack = _packed(pixel, scores[0].bits)
    winner, others = packed, [place for place in places if place != (0, 0)]
    _, *rivals = in_turn = _centre_first(scores)
    for score, best, place in zip(rivals, _running_best(in_turn, most), others, strict=False):
        winner = choose(score > best if most else score < best, packed.at(*place), winner)
    if keep_centre is not None:
        winner = choose(keep_centre, packed, winner)
    if in_doubt is not None and len(packed) == 1:
        winner = Pixel([where_rarely(in_doubt, *winner, *packed)])
    return unpack(winner)


def least_score(scores: Sequence[Lanes]) -> Lanes:
    """This costs nothing beside `least`, which computes the same value."""
    *_, best = _running_best(_centre_first(scores), most=False)
    return best


def _centre_first(scores: Sequence[Lanes]) -> list[Lanes]:
    middle = len(scores) // 2
    return [scores[middle], *scores[:middle], *scores[middle + 1 :]]


def _running_best(scores: Sequence[Lanes], most: bool) -> Iterator[Lanes]:
    return accumulate(scores, maximum if most else minimum)


def greatest(scores: Sequence[Lanes], pixel: Pixel, keep_centre: Lanes | None = None) -> Pixel:
    return least(scores, pixel, keep_centre, most=True)


def _packed(pixel: Pixel, lane_bits: int) -> tuple[Pixel, Callable[[Pixel], Pixel]]:
    """Packs as many channels as fit into lanes of `lane_bits`, so one select moves them all."""
    high = max(channel.high for channel in pixel)
    bits = high.bit_length()
    if any(channel.kind != "int" or channel.low < 0 for channel in pixel) or bits > lane_bits:
        return pixel, lambda same: same
    count, top = lane_bits // bits, (1 << lane_bits) - 1
    groups = [pixel.channels[start : start + count] for start in range(0, len(pixel), count)]
    words = [
        total(c.widened(lane_bits) << bits * i for i, c in enumerate(group)) for group in groups
    ]

    def unpack(packed: Pixel) -> Pixel:
        return Pixel(
            ((word >> bits * i) & ((1 << bits) - 1)).within(0, high)
            for word, group in zip(packed, groups, strict=True)
            for i in range(len(group))
        )

    return Pixel(stage(word.within(0, top)) for word in words), unpack
