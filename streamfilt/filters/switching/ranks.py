"""Meher's three filters on a sorted window."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

from streamfilt.filters.core.params import Choice, Flag, Number
from streamfilt.filters.core.stencil import Levels, stencil
from streamfilt.simd.lang.lanes import Lanes, maximum, minimum, stage, where
from streamfilt.simd.lang.maths import difference, exp2, gap, mean, square, staged_total, total
from streamfilt.simd.lang.sorting import middle_of_window, ranked_window, window_ranks

_RANKS_BY_SIZE = {3: (5, 3), 5: (11, 13)}


@stencil("pind", "Switching", "salt and pepper: pure black and white dots")
def pind(centre: Lanes, levels: Levels) -> Lanes:
    """Replace a black or white sample with the median of its 3x3 window.

    In limited-range video, black and white lie at or beyond 16 and 235 (chroma: 240).

    Meher, "Development of Some Novel Nonlinear and Adaptive Digital Image Filters for Efficient
    Noise Suppression", eq. 3.10.
    """
    undamaged = centre.clip(levels.black + 1, levels.white - 1) == centre
    return where(undamaged, centre, ranked_window(centre, 3)[4])


@stencil(
    "dind",
    "Switching",
    "dense impulses of any value, and small blotches",
    [
        Number("threshold", 38.25, "the deviation that marks an impulse", 0, 255, levels=True),
        Flag("mixed", False, "also smooth the clean samples, for grain among the impulses"),
    ],
)
def dind(centre: Lanes, threshold: Lanes, mixed: bool, levels: Levels) -> Lanes:
    """Replace a sample that lies far from the trimmed mean of its 5x5 window.

    With x(k) the k-th smallest sample, the reference is the mean of x(8..18), and an impulse
    becomes the mean of x(12..14). With mixed=true the reference is a third of the first mean plus
    two thirds of the second, and it also replaces the clean samples.

    Meher, "Development of Some Novel Nonlinear and Adaptive Digital Image Filters for Efficient
    Noise Suppression", eq. 3.15 to 3.17.
    """
    wide = staged_total(middle_of_window(centre, 5, trim=7))
    middle = [stage(rank) for rank in window_ranks(centre, 5, 11, 14)]
    narrow = total(middle)
    reference, count = (wide * 3 + narrow * 22, 99) if mixed else (wide, 11)
    # The threshold is rounded up once, so that the test runs on whole numbers.
    limit = (threshold * count + 0.499).rounded(0, count * levels.peak + 1)
    damaged = difference(centre * count, reference) >= limit
    clean = (reference + count // 2) // count if mixed else centre
    return where(damaged, mean(middle), clean)


def _check_ranks(values: Mapping[str, Any]) -> str | None:
    allowed = _RANKS_BY_SIZE[values["size"]]
    if values["ranks"] in ("auto", *allowed):
        return None
    return f"with size={values['size']}, ranks must be {min(allowed)} or {max(allowed)}"


@stencil(
    "fwrom",
    "Switching",
    "grain and impulses together",
    [
        Choice("membership", "triangular", "the shape of the weights", ("triangular", "gaussian")),
        Choice("size", 3, "the window's side", (3, 5)),
        Choice(
            "ranks",
            "auto",
            "middle ranks averaged: 3 or 5 (auto) at size 3; 11 (auto) or 13 at size 5",
            ("auto", 3, 5, 11, 13),
        ),
    ],
    check=_check_ranks,
)
def fwrom(centre: Lanes, membership: str, size: int, ranks: int | str) -> Lanes:
    """Average the middle ranks of the window, weighted by how central each is.

    The ranks next below and above the averaged ones are the feet of a triangle of weights; if all
    weights are zero the median is taken. With membership=gaussian the weights are
    exp(-(x - c)^2 / s^2), with c midway between the feet and s^2 the variance from foot to foot.
    Unlike the other four, it changes clean samples too.

    Meher, "Development of Some Novel Nonlinear and Adaptive Digital Image Filters for Efficient
    Noise Suppression", eq. 4.5 and 4.6.
    """
    count = ranks if isinstance(ranks, int) else _RANKS_BY_SIZE[size][0]
    first = (size * size - count) // 2 - 1
    low, *middle, high = window_ranks(centre, size, first, first + count + 2)
    if membership == "triangular" and centre.high < 256:
        return _triangular_mean_of_bytes(low, middle, high)
    # Measured from the lower foot, the sums stay small enough to be exact in floats.
    span, heights = stage(gap(high, low)), [stage(gap(rank, low)) for rank in middle]
    if membership == "gaussian":
        values = [height.as_float() for height in heights]
        centred = [value - span * 0.5 for value in values]
        squares = total(map(square, centred)) + square(span.as_float()) * 0.5
        variance = squares * (1 / (count + 2)) - square(total(centred) * (1 / (count + 2)))
        rate = -math.log2(math.e) / maximum(variance, 1e-3)
        weights = [exp2(square(offset) * rate) for offset in centred]
        moment = total(w * v for w, v in zip(weights, values, strict=True))
        return stage(low) + moment / total(weights)
    weights = [stage(minimum(gap(rank, low), gap(high, rank))) for rank in middle]
    weights = [weight.within(0, centre.high // 2).as_float() for weight in weights]
    moment = total(w * height for w, height in zip(weights, heights, strict=True))
    weight = total(weights)
    return stage(low) + where(weight > 0, moment / weight, heights[count // 2])


def _triangular_mean_of_bytes(low: Lanes, middle: Sequence[Lanes], high: Lanes) -> Lanes:
    """Measured from the median, the moments of four ranks fit 16-bit lanes."""
    half = len(middle) // 2
    weights = [stage(minimum(gap(rank, low), gap(high, rank)).within(0, 127)) for rank in middle]

    def moment_of(rank: int) -> Lanes:
        # A weight and its rank's distance from the median add up to at most 255.
        distance = stage(gap(middle[max(rank, half)], middle[min(rank, half)]))
        return (weights[rank] * distance).within(0, 127 * 128)

    pairs = [moment_of(half + k) - moment_of(half - k) for k in range(1, half + 1)]
    moment = total(stage(total(pairs[k : k + 2])).as_float() for k in range(0, half, 2))
    # With no weight the moment is 0 too, which leaves the median.
    weight = stage(maximum(total(weights), 1))
    # The small excess makes halves go up. No other quotient lies that close to a half.
    shift = (moment / weight + 2**-13).nearest().within(-255, 255)
    return (stage(middle[half]) + shift).within(0, 255)
