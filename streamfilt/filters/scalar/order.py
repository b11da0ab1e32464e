"""Order statistics: one sorted window, with different weights on its ranks."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from streamfilt.filters.core.common import SIZE, check_weights, passes, weighted_sum
from streamfilt.filters.core.params import Integer, Numbers
from streamfilt.filters.core.stencil import Levels, stencil
from streamfilt.filters.core.window import offsets, window_sum
from streamfilt.simd.lang.lanes import Lanes, maximum, stage, where
from streamfilt.simd.lang.maths import average, staged_total, sub_sat, total
from streamfilt.simd.lang.sorting import middle_of_window, ranked, ranked_window, window_ranks

FAMILY = "Order statistics"

PRESETS = {
    "W1": (5, 7, 8, 9, 10, 9, 8, 7, 5),
    "W2": (4, 4, 4, 4, 5, 4, 4, 4, 4),
    "W3": (2, 3, 3, 4, 4, 4, 3, 3, 2),
    "W4": (3, 3, 4, 4, 5, 4, 4, 3, 3),
    "W5": (0, 0, 0, 1, 2, 1, 0, 0, 0),
    "W6": (0, 0, 0, 1, 3, 1, 0, 0, 0),
    "W7": (0, 0, 0, 1, 4, 1, 0, 0, 0),
    "W8": (0, 0, 0, 1, 5, 1, 0, 0, 0),
    "W9": (0, 1, 2, 4, 5, 4, 2, 1, 0),
    "W10": (0, 0, 1, 2, 3, 2, 1, 0, 0),
    "W11": (0, 0, 0, 2, 3, 2, 0, 0, 0),
    "W12": (0, 0, 0, 1, 2, 1, 0, 0, 0),
}


@dataclass(frozen=True)
class RankWeights(Numbers):
    """Numbers, or the name of a preset."""

    @property
    def allowed(self) -> str:
        return f"W1 to W12, or {super().allowed}"

    def _read(self, text: str) -> tuple[float, ...]:
        return PRESETS.get(text.upper()) or super()._read(text)

    def spell(self, value: tuple[float, ...]) -> str:
        names = [name for name, weights in PRESETS.items() if weights == value]
        return names[0] if names else super().spell(value)


def _check_rank(values: Mapping[str, Any]) -> str | None:
    size = values["size"]
    return None if values["k"] <= size**2 else f"with size={size}, k must be from 1 to {size**2}"


def _check_lum(values: Mapping[str, Any]) -> str | None:
    size, middle = values["size"], values["size"] ** 2 // 2 + 1
    return None if values["k"] <= middle else f"with size={size}, k must be from 1 to {middle}"


def _check_rom(values: Mapping[str, Any]) -> str | None:
    size, ranks = values["size"], values["ranks"]
    if ranks % 2 and ranks <= size**2:
        return None
    return f"with size={size}, ranks must be an odd number from 1 to {size**2}"


@stencil("mean", FAMILY, "strong grain, where blur does not matter", [SIZE, passes()])
def mean(centre: Lanes, size: int) -> Lanes:
    """Average the window.

    Meher, "Development of Some Novel Nonlinear and Adaptive Digital Image Filters for Efficient
    Noise Suppression", section 2.2.
    """
    return (window_sum(centre, size) + size**2 // 2) // size**2


@stencil("median", FAMILY, "dense impulses of any value", [SIZE, passes()])
def median(centre: Lanes, size: int) -> Lanes:
    """Output the window's middle sample.

    Smolka, "Nonlinear Techniques of Noise Reduction in Digital Color Images", eq. 2.16.
    """
    return rank(centre, size**2 // 2 + 1, size)


@stencil(
    "rank",
    FAMILY,
    "impulses that are all bright (k below the middle) or all dark (k above it)",
    [Integer("k", 5, "the rank, from 1 for the smallest", 1, 49), SIZE],
    check=_check_rank,
)
def rank(centre: Lanes, k: int, size: int) -> Lanes:
    """Output x(k), the window's k-th smallest sample.

    The median is k=5 at size 3, k=13 at size 5 and k=25 at size 7.

    Smolka, "Nonlinear Techniques of Noise Reduction in Digital Color Images", section 2.2.
    """
    return window_ranks(centre, size, k - 1, k)[0]


@stencil(
    "rom",
    FAMILY,
    "grain and impulses together",
    [SIZE, Integer("ranks", 5, "how many middle ranks are averaged: an odd number", 1, 49)],
    check=_check_rom,
)
def rom(centre: Lanes, size: int, ranks: int) -> Lanes:
    """Average the window's middle ranks: the rank-ordered or alpha-trimmed mean.

    One rank gives the median, and all of them the mean. `rom=5:11` is the paper's ROM(5,11).

    Meher, "Development of Some Novel Nonlinear and Adaptive Digital Image Filters for Efficient
    Noise Suppression", section 2.3.
    """
    middle = middle_of_window(centre, size, trim=(size**2 - ranks) // 2)
    return (staged_total(middle) + ranks // 2) // ranks


@stencil(
    "wrom",
    FAMILY,
    "grain (W1 to W4), impulses (W5 to W8) or both (W9 to W12)",
    [
        RankWeights(
            "weights",
            PRESETS["W9"],
            "a weight for each rank from the smallest; 25 of them make the window 5x5",
            -1000,
            1000,
            (9, 25),
        )
    ],
    check=check_weights,
)
def wrom(centre: Lanes, weights: Sequence[Lanes]) -> Lanes:
    """Average the window's ranks with any weights: an L-filter.

    The output is sum(w(k) * x(k)) / sum(w(k)). W9 is `0|1|2|4|5|4|2|1|0`.

    Meher, "Development of Some Novel Nonlinear and Adaptive Digital Image Filters for Efficient
    Noise Suppression", eq. 2.2 and 2.5 to 2.16.
    """
    ranks = [stage(x) for x in ranked_window(centre, math.isqrt(len(weights)))]
    return weighted_sum(weights, ranks) / total(weights)


@stencil(
    "wmedian",
    FAMILY,
    "impulses, with less blur than the median",
    [
        Numbers(
            "weights",
            (1, 2, 1, 2, 3, 2, 1, 2, 1),
            "a weight for each place in raster order, to two decimals",
            0,
            50,
            (9,),
        )
    ],
    check=lambda values: None if max(values["weights"]) >= 0.01 else "a weight must reach 0.01",
)
def wmedian(centre: Lanes, weights: Sequence[Lanes]) -> Lanes:
    """Output the median of a window in which each sample counts by its weight.

    Going down from the largest sample, the weights are added until they exceed half their total.

    Smolka, "Nonlinear Techniques of Noise Reduction in Digital Color Images", eq. 2.24.
    """
    hundredths = [(weight * 100).rounded(0, 5000) for weight in weights]
    samples = [centre.at(*place) for place in offsets()]
    half = total(hundredths) >> 1

    def outweighs(x: Lanes) -> Lanes:
        pairs = zip(hundredths, samples, strict=True)
        return total(where(other.widened(16) >= x.widened(16), w, 0) for w, other in pairs) > half

    return maximum(*(where(outweighs(x), x.widened(16), 0) for x in samples))


@stencil(
    "lum",
    FAMILY,
    "sparse impulses in fine detail",
    [Integer("k", 3, "1 changes nothing, and the middle rank gives the median", 1, 25), SIZE],
    check=_check_lum,
)
def lum(centre: Lanes, k: int, size: int) -> Lanes:
    """Clamp each sample between its window's k-th smallest and k-th largest.

    This lower-upper-middle smoother equals the median of N samples in which the centre counts
    N - 2k + 2 times.

    Smolka, "Nonlinear Techniques of Noise Reduction in Digital Color Images", eq. 2.25 and 2.26.
    """
    ranks = ranked_window(centre, size)
    return centre.clip(ranks[k - 1], ranks[-k])


@stencil(
    "sdrom",
    FAMILY,
    "impulses of any value on an otherwise clean picture",
    [Numbers("thresholds", (8, 20, 40, 50), "one for each k, from the outermost", 0, 255, (4,))],
)
def sdrom(centre: Lanes, thresholds: Sequence[Lanes], levels: Levels) -> Lanes:
    """Replace a sample that lies too far beyond its ranked neighbours.

    The eight neighbours are sorted without the centre. If for any k from 1 to 4 the centre is
    more than the k-th threshold below the k-th smallest, or above the k-th largest, it becomes
    the mean of the middle two. This is the signal-dependent rank-ordered mean.

    Smolka, "Nonlinear Techniques of Noise Reduction in Digital Color Images", eq. 2.28 and 2.29.
    """
    ranks = ranked([centre.at(*place) for place in offsets() if place != (0, 0)])
    # Thresholds are rounded down once, so that the test runs on whole numbers.
    limits = [(limit * levels.step - 0.499).rounded(0, levels.peak) for limit in thresholds]
    beyond = [maximum(sub_sat(ranks[k], centre), sub_sat(centre, ranks[7 - k])) for k in range(4)]
    damaged = maximum(*map(sub_sat, beyond, limits)) > 0
    return where(damaged, average(ranks[3], ranks[4]), centre)
