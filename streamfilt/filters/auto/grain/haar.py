"""The Haar transform of 2x2 samples."""

from streamfilt.simd.lang.lanes import Lanes
from streamfilt.simd.lang.maths import average

Bands = list[Lanes]
"""A block's vertical, horizontal and diagonal detail, each twice what it adds to a pixel."""


def analysis(a: Lanes, b: Lanes, c: Lanes, d: Lanes) -> tuple[Lanes, Bands]:
    top, bottom = average(a, b), average(c, d)
    bands = [top - bottom, average(a, c) - average(b, d), average(a, d) - average(b, c)]
    return average(top, bottom), bands


def synthesis(mean: Lanes | None, down: Lanes, across: Lanes, diagonal: Lanes) -> list[Lanes]:
    upper, lower = (down, -down) if mean is None else (mean + down, mean - down)
    plus, minus = across + diagonal, across - diagonal
    return [upper + plus, upper - plus, lower + minus, lower - minus]
