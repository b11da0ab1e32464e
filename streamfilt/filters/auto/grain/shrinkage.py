"""Shrinkage of Haar wavelets over many shifts, by as much noise as the temporal stage left.

The finest scale is taken at two shifts: the cells, and the blocks between them. The coarser ones
are taken of both sets of means, at every shift. All shifts share their thresholds, which fall as
a band gets busier.
The kernel rebuilds the noise and subtracts it, so rounding inside it never touches the picture.
"""

from collections.abc import Sequence

from streamfilt.filters.auto.effort import Effort
from streamfilt.filters.auto.grain.estimation import Grain
from streamfilt.filters.auto.planes import q14
from streamfilt.filters.auto.planes.cells import PLACES, cell_mean, pixel_at
from streamfilt.simd.lanes import Lanes, parameter, stage
from streamfilt.simd.maths import average, high_product, sub_sat, total

Bands = list[Lanes]
"""A block's change down, across and diagonally: each twice its share of a pixel."""

# The slope of the threshold against the activity, in 65536ths, and the highest ceiling with which
# a threshold still fits signed lanes.
_SLOPE, _HIGHEST = 60000, 35000


def _analysis(a: Lanes, b: Lanes, c: Lanes, d: Lanes) -> tuple[Lanes, Bands]:
    top, bottom = average(a, b), average(c, d)
    bands = [top - bottom, average(a, c) - average(b, d), average(a, d) - average(b, c)]
    return average(top, bottom), bands


def _synthesis(mean: Lanes | None, down: Lanes, across: Lanes, diagonal: Lanes) -> list[Lanes]:
    upper, lower = (down, -down) if mean is None else (mean + down, mean - down)
    plus, minus = across + diagonal, across - diagonal
    return [upper + plus, upper - plus, lower + minus, lower - minus]


def _threshold(coefficients: Sequence[Lanes], name: str, error_std: Lanes) -> Lanes:
    """High where a band holds noise alone, and 0 where it holds clearly more."""
    magnitude = stage(cell_mean([abs(coefficient) for coefficient in coefficients]))
    row = stage(average(average(magnitude.at(0, -1), magnitude.at(0, 1)), magnitude))
    activity = row.at(-1, 0) + row.at(1, 0) + 2 * row
    ceiling = high_product(error_std << 8, parameter(name).rounded(0, _HIGHEST))
    return high_product(sub_sat(ceiling, activity), _SLOPE)


def _block_noise(
    blocks: Sequence[Sequence[Lanes]], error_std: Lanes, level: int, effort: Effort
) -> list[list[Lanes]]:
    """The noise at each corner of each set of blocks, as its share of the pixel there."""
    means, shifts = zip(*(_analysis(*block) for block in blocks), strict=True)
    down, across, diagonal = zip(*shifts, strict=True)
    if effort != "fast":
        names = (f"axial{level}", f"axial{level}", f"diagonal{level}")
        limits = [
            _threshold(*band, error_std)
            for band in zip((down, across, diagonal), names, strict=True)
        ]
    else:
        limits = [_threshold(down + across, f"axial{level}", error_std)] * 3
    coarser = _coarse_noise([stage(mean) for mean in means], error_std, level + 1, effort)
    # A pixel lies in two blocks of the finest scale, and in four of each other one.
    halvings = 2 if level else 1
    result = []
    for bands, mean in zip(shifts, coarser, strict=True):
        removed = (
            stage(band).clip(-limit, limit) for band, limit in zip(bands, limits, strict=True)
        )
        share = None if mean is None else mean >> halvings
        corners = _synthesis(share, *(band >> halvings + 1 for band in removed))
        # The noise is a difference of samples, whatever its parts could add up to.
        bound = q14.PEAK >> halvings
        result.append([corner.within(-bound, bound) for corner in corners])
    return result


def _coarse_noise(
    pictures: Sequence[Lanes], error_std: Lanes, level: int, effort: Effort
) -> Sequence[Lanes | None]:
    if level == (3 if effort != "fast" else 1):
        return [None] * len(pictures)
    places = [(y << level - 1, x << level - 1) for y, x in PLACES]
    blocks = [[picture.at(*place) for place in places] for picture in pictures]
    return [
        total(stage(corner).at(-y, -x) for corner, (y, x) in zip(corners, places, strict=True))
        for corners in _block_noise(blocks, error_std, level, effort)
    ]


def shrunk(cell: Sequence[Lanes], error_std: Lanes, effort: Effort) -> list[Lanes]:
    """A cell of Q14 samples without its noise. The result may overshoot black and white."""
    cell = [stage(sample) for sample in cell]
    between = [pixel_at(cell, y + 1, x + 1) for y, x in PLACES]
    own, shifted = _block_noise([cell, between], error_std, 0, effort)
    shifted = [stage(corner) for corner in shifted]
    result = [
        stage(sample - noise) - pixel_at(shifted, y - 1, x - 1)
        for sample, noise, (y, x) in zip(cell, own, PLACES, strict=True)
    ]
    return [sample.within(-16384, 32000) for sample in result]


def shrink_parameters(grain: Grain) -> dict[str, float]:
    """For each band, the activity at which its threshold reaches 0."""
    diagonal, *axial = (variance**0.5 for variance in grain.bands)
    scale = 4 * q14.LEVEL * 256 / q14.ERROR_STD_UNIT
    ceilings = (1.75, 1.6, 1.8)
    parameters = {f"axial{i}": scale * ceilings[i] * sigma / 2**i for i, sigma in enumerate(axial)}
    parameters |= {f"diagonal{i}": parameters[f"axial{i}"] * 0.95 for i in (1, 2)}
    return parameters | {"diagonal0": scale * 1.8 * diagonal}
