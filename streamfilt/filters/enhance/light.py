"""The light meter of `brighten`: how much gain a picture lacks.

A dark thing in good light still has highlights, such as a shine or the white of an eye, and a thing
in the dark has none. So the meter asks how bright the highlights are, and never how bright a face
should be. It asks twice: of the whole picture, and of what stands in front of a bright background.
Levels run from 0 at black to 1 at white.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from streamfilt.filters.core.planes import q14
from streamfilt.filters.enhance.lift import MOST_GAIN, colour_excess, limits
from streamfilt.filters.enhance.tuning import LIGHT
from streamfilt.frame import FrameFormat, Plane

_GRID = (48, 64)
_PAIR_COLUMNS = 3
"""Each reading has two samples this far apart, so that their noise is mostly independent."""
_STEP = 1 / 219
_HIGHLIGHT_SHARE = 0.015
_BRIGHTEST_BAR = 20 * _STEP
"""Black bars lie at 16 steps if limited-range video is tagged as full-range."""
_FEATURELESS = (1.5 * _STEP, 4 * _STEP)
"""The contrast below which there is nothing to show, and above which the lift is in full."""
_IN_SHADE = (0.55, 0.8)
"""The same two ends, for the share of the subject's usual place that is not backlight."""


class Light(NamedTuple):
    gain: float = 1
    """The gain of the darkest shadows."""
    floor: float = _STEP
    """The level up to which the picture counts as black."""


def _ramp(value: float, ends: tuple[float, float]) -> float:
    return min(max((value - ends[0]) / (ends[1] - ends[0]), 0), 1)


def _gain_between(level: float, aim: float) -> float:
    """The gain with which the curve takes one level to another."""
    aim = min(aim, 0.99)
    level = min(max(level, 1e-3), aim)
    return aim * (1 - level) / (level * (1 - aim))


def _highlight(levels: Plane) -> float:
    rank = int(levels.size * (1 - _HIGHLIGHT_SHARE))
    return float(np.partition(levels, rank, None)[rank])


def _gain_of(strongest: Plane, luma: Plane, highlights: float, mean: float) -> float:
    # A vivid colour has no room for a higher gain than this, and would lag behind the rest.
    vividness = _highlight((strongest - luma) / np.maximum(1 - luma, _STEP))
    return min(
        _gain_between(_highlight(strongest), highlights),
        _gain_between(float(luma.mean()), mean),
        1 / min(max(vividness, 1e-3), 1),
    )


def _dilated(mask: Plane) -> Plane:
    """The mask, dilated by one place in each direction."""
    for _ in range(2):
        wider = mask.copy()
        wider[1:] |= mask[:-1]
        wider[:-1] |= mask[1:]
        mask = wider.T
    return mask


def _between_bars(levels: Plane) -> slice:
    """The rows without those at both ends that are flat and black."""
    brightest = levels.max(1)
    edge = min(brightest[0], brightest[-1])
    if edge > _BRIGHTEST_BAR:
        return slice(None)
    lit = np.flatnonzero(brightest > edge + 3 * _STEP)
    bar = min(lit[0], len(levels) - 1 - lit[-1]) if len(lit) else 0
    return slice(bar, len(levels) - bar)


class LightMeter:
    def __init__(self, picture: FrameFormat, source_bits: int) -> None:
        self._colour, (black, white) = picture.colour, limits(picture)
        self._scale = np.float32(2.0 ** (q14.BITS - source_bits) / (white - black))
        self._black, self._grey = np.float32(black / (white - black)), 1 << source_bits - 1
        self._excess = colour_excess(picture).astype(np.float32) * self._scale
        self._chroma_shift = picture.chroma_shift
        self._rows, self._columns = (
            (2 * np.arange(count) + 1) * length // (2 * count)
            for count, length in zip(_GRID, picture.shapes[0], strict=True)
        )
        self._partners = np.maximum(self._columns - _PAIR_COLUMNS, 0)

    def _levels(self, rows: Plane, columns: Plane) -> Plane:
        return np.asarray(rows.take(columns, 1) * self._scale - self._black)

    def _sampled(self, planes: Sequence[Plane]) -> tuple[Plane, Plane, Plane]:
        """Two sets of samples of luma, and how far the strongest channel lies above luma."""
        if self._colour == "rgb":
            rows = [plane[self._rows] for plane in planes]
            pair = [
                [self._levels(plane, at) for plane in rows]
                for at in (self._columns, self._partners)
            ]
            first, second = ((red + 2 * green + blue) / 4 for red, green, blue in pair)
            return first, second, np.max(pair[0], 0) - first
        rows = [planes[0][self._rows]]
        first, second = (self._levels(rows[0], at) for at in (self._columns, self._partners))
        if self._colour == "grey":
            return first, second, np.zeros_like(first)
        across, down = self._chroma_shift
        colour = [
            plane[self._rows >> down].take(self._columns >> across, 1) for plane in planes[1:]
        ]
        channels = self._excess @ (np.array(colour, np.float32).reshape(2, -1) - self._grey)
        return first, second, channels.max(0).reshape(_GRID)

    def read(self, planes: Sequence[Plane]) -> Light:
        first, second, excess = self._sampled(planes)
        # An impulse or a hot pixel is no highlight, and strikes only one sample of a pair.
        lower = np.minimum(first, second)
        inside = _between_bars(lower), _between_bars(lower.T)
        is_bar = np.ones(_GRID, bool)
        is_bar[inside] = False
        bars = first[is_bar]
        floor = _STEP + max(float(bars.mean() + 2 * bars.std()) if bars.size else 0, 0)
        first, second, strongest = (grid[inside] for grid in (first, second, lower + excess))
        luma = (first + second) / 2
        gain = _gain_of(strongest, luma, LIGHT.highlights, LIGHT.mean)
        gain = max(gain, _backlit_gain(strongest, luma))
        gain = min(gain / (1 + LIGHT.reserve * (gain - 1)), MOST_GAIN)
        # What the two sets have in common is the picture, without its noise.
        common = float(np.mean((first - first.mean()) * (second - second.mean())))
        return Light(gain ** _ramp(max(common, 0) ** 0.5, _FEATURELESS), min(floor, _BRIGHTEST_BAR))


def _backlit_gain(strongest: Plane, luma: Plane) -> float:
    """A small highlight belongs to the subject. A large one is a window, a wall or the sky."""
    cores = ~_dilated(strongest < LIGHT.backlight)
    is_shaded = ~_dilated(_dilated(_dilated(cores)))
    rows, columns = luma.shape
    # A bright thing where the subject usually is, in the lower middle, is no backlight.
    share = _ramp(is_shaded[rows // 3 :, columns // 4 : -(columns // 4) or None].mean(), _IN_SHADE)
    if not share:
        return 1
    aims = LIGHT.backlit_highlights, LIGHT.backlit_mean
    return float(_gain_of(strongest[is_shaded], luma[is_shaded], *aims) ** share)
