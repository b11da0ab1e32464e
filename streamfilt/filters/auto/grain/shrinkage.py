"""Shrinkage of Haar wavelets over a few scales and many shifts.

The finest scale is taken of the cells and, unless the effort is low, of the blocks between them.
The coarser ones are taken of those means, at every shift. All shifts share their thresholds, which
fall as a band gets busier and as the blend leaves less variance.
The kernel rebuilds the noise and subtracts it, so rounding inside it never touches the picture.
"""

from collections.abc import Sequence
from dataclasses import dataclass

from streamfilt.filters.auto.grain.controls import ONE, Controls, limited
from streamfilt.filters.auto.grain.haar import analysis, synthesis
from streamfilt.filters.core.effort import PlaneEffort, is_lean
from streamfilt.filters.core.planes import q14
from streamfilt.filters.core.planes.cells import PLACES, cell_mean, pixel_at, smoothed
from streamfilt.simd.lang.lanes import Lanes, stage
from streamfilt.simd.lang.maths import high_product, mul_q15, sub_sat, total

_LEVELS: dict[PlaneEffort, int] = {"best": 3, "normal": 3, "light": 3, "fast": 2}
_SHARED_LEVEL = 2
"""At this scale a shift by one pixel no longer matters, so both sets of blocks share one mean."""
_BANDS = ("down", "across", "diagonal")


@dataclass(frozen=True)
class _Shrinker:
    controls: Controls
    error_std: Lanes
    """The error left in the estimate, in Q14, as a share of one frame's noise."""
    effort: PlaneEffort

    def _limits(self, bands: Sequence[Sequence[Lanes]], level: int, halvings: int) -> list[Lanes]:
        """The most that is taken from each band. It is high in pure noise, and 0 in detail."""
        if is_lean(self.effort):
            bands = [[*bands[0], *bands[1]]] * 3
        activities = [smoothed(cell_mean([abs(value) for value in band])) for band in bands]
        ceilings = (high_product(self.controls[f"{b}{level}"], self.error_std) for b in _BANDS)
        return [
            high_product(sub_sat(ceiling, activity) << 3 - halvings, self.controls[f"slope{level}"])
            for ceiling, activity in zip(ceilings, activities, strict=True)
        ]

    def block_noise(self, blocks: Sequence[Sequence[Lanes]], level: int) -> list[list[Lanes]]:
        """The noise at each corner of each set of blocks, as its share of the pixel there."""
        means, shifts = zip(*(analysis(*block) for block in blocks), strict=True)
        # A pixel lies in one block of each set at the finest scale, and in four at the others.
        halvings = 2 if level else len(blocks) - 1
        limits = self._limits(list(zip(*shifts, strict=True)), level, halvings)
        share = self.controls[f"share{level}"] >> halvings + 1
        if level + 1 == _SHARED_LEVEL:
            coarser = self._coarse_noise([stage(cell_mean(means))], level + 1) * len(means)
        else:
            coarser = self._coarse_noise([stage(mean) for mean in means], level + 1)
        result = []
        for bands, mean in zip(shifts, coarser, strict=True):
            removed = (
                mul_q15(band, share).clip(-limit, limit)
                for band, limit in zip(bands, limits, strict=True)
            )
            corners = synthesis(None if mean is None else mean >> halvings, *removed)
            # The noise is a difference of samples, whatever its parts could add up to.
            bound = q14.PEAK >> halvings
            result.append([corner.within(-bound, bound) for corner in corners])
        return result

    def _coarse_noise(self, pictures: Sequence[Lanes], level: int) -> list[Lanes | None]:
        if level == _LEVELS[self.effort]:
            return [None] * len(pictures)
        places = [(y << level - 1, x << level - 1) for y, x in PLACES]
        blocks = [[picture.at(*place) for place in places] for picture in pictures]
        noise = (
            total(stage(corner).at(-y, -x) for corner, (y, x) in zip(corners, places, strict=True))
            for corners in self.block_noise(blocks, level)
        )
        # Narrower than it could be in theory, so that the synthesis stays in 16-bit lanes.
        return [value.within(-8191, 8191) for value in noise]


def shrunk(
    cell: Sequence[Lanes], variance: Lanes, controls: Controls, effort: PlaneEffort
) -> list[Lanes]:
    """A cell of Q14 samples without its noise. The result may overshoot black and white."""
    cell = [stage(sample) for sample in cell]
    # Close to the variance's square root, but a quarter at 0: not all noise averages away.
    error_std = sub_sat(16383, mul_q15(mul_q15(ONE - variance, ONE - variance), 12288))
    blocks = [cell, [pixel_at(cell, y + 1, x + 1) for y, x in PLACES]][: 1 + (not is_lean(effort))]
    in_cell, *others = _Shrinker(controls, stage(error_std), effort).block_noise(blocks, 0)
    result = [
        sample - limited(noise, len(others)) for sample, noise in zip(cell, in_cell, strict=True)
    ]
    for between in others:
        between = [stage(limited(corner, 1)) for corner in between]
        result = [
            stage(sample) - pixel_at(between, y - 1, x - 1)
            for sample, (y, x) in zip(result, PLACES, strict=True)
        ]
    return [sample.within(-16384, 32000) for sample in result]
