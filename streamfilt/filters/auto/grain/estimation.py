"""Grain, and how it is told from texture in the band energies of sampled blocks."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from streamfilt.filters.auto.grain.strips import Floats

SHARES = np.array([1 / 4, 1 / 2, 3 / 16, 1 / 16])
"""Each band's part in a sample's variance."""
CURVE_LIMITS = (0.5, 1.5)
_BINS = 6
# Grain is left alone below the first sigma, and removed in full from the second.
_INVISIBLE, _VISIBLE = 0.5, 1.3


@dataclass(frozen=True, eq=False)
class Grain:
    bands: Floats
    """Variances in 8-bit steps, all equal for white noise: of the finest diagonal band, the finest
    along the axes, the second scale, and the third."""
    curve: Floats
    """sigma at a brightness, as a factor: a polynomial in brightness from -1 to 1."""

    @cached_property
    def sigma(self) -> float:
        return math.sqrt(SHARES @ self.bands)

    def to_remove(self, strength: float) -> "Grain":
        # Coarse grain shows more than its variance suggests.
        seen = max(self.sigma, 0.5 * math.sqrt(self.bands[2:].sum())) * strength
        fade = min(max((seen - _INVISIBLE) / (_VISIBLE - _INVISIBLE), 0), 1)
        return Grain(self.bands * (fade * strength) ** 2, self.curve)


NO_GRAIN = Grain(np.zeros(4), np.array([1.0, 0, 0]))


def in_one_picture(own: Floats, sameness: Floats) -> Floats:
    # Under grain of sigma s about 0.3 / s of the samples repeat. In print and drawings far more do.
    most = (0.6 / np.maximum(sameness - 0.1, 1e-3)) ** 2
    bands = _plausible(_calmest(own * np.minimum(most / (SHARES @ own + 1e-3), 1)))
    # Coarse noise and fine texture look alike here, and the benefit goes to the picture.
    return bands / float(min(max(_tilt(bands), 1), 2) ** 0.3)


def over_time(own: Floats, change: Floats, structure: Floats) -> Floats:
    """Texture inflates `own` and bad motion inflates `change`, so the lower is nearer the truth."""
    calm = _plausible(np.minimum(_calmest(own), 1.05 * _calmest(change)))
    typical = _typical(change, structure)
    # Noise that comes in patches is stronger still where it shows.
    unevenness = min(max(SHARES @ typical / (SHARES @ calm + 1e-3), 1), 3)
    return np.maximum(calm, typical * math.sqrt(unevenness))


def _calmest(bands: Floats) -> Floats:
    """The mean of the blocks that are about as calm as the calmest sixteenth."""
    energy = SHARES @ bands
    rank = len(energy) // 16
    calm = energy <= 1.4 * np.partition(energy, rank)[rank]
    # Leaving out the blocks where the noise happened to be strong reads about 4% low.
    mean: Floats = bands @ calm / np.count_nonzero(calm)
    return 1.04 * mean


def _typical(change: Floats, structure: Floats) -> Floats:
    """The usual change where the previous estimate was flattest.

    A codec wipes the noise from some blocks and keeps it in others, so the calmest read too low.
    This reading counts only as far as its blocks had too little structure for bad motion to show.
    """
    quarter = len(structure) // 4
    flat = np.argpartition(structure, quarter)[: quarter + 1]
    ordered = flat[np.argsort(SHARES @ change[:, flat])]
    middle = ordered[len(ordered) // 4 : len(ordered) * 3 // 4 + 1]
    typical: Floats = change[:, middle].mean(axis=1)
    trust = min(4 * typical[2:].sum() / (structure[middle].mean() + 1e-3), 1)
    return typical * float(0.9 * trust**1.5)


def _tilt(bands: Floats) -> float:
    """1 for white noise, and more for noise that demosaicing or a codec has smoothed."""
    return float((bands[1] + 1e-3) / (bands[0] + 1e-3))


def _plausible(bands: Floats) -> Floats:
    """Noise is coarse only as far as its finest scale shows it to be: the rest is texture."""
    diagonal, axial, second, third = bands
    second = min(second, 1.05 * axial * min(_tilt(bands) ** (2 / 3), 6))
    third = min(third, second * min(_tilt(bands) ** 0.5, 2.5))
    return np.array([diagonal, axial, second, third])


def brightness_curve(energy: Floats, brightness: Floats) -> Floats:
    """Fit the calm blocks' sigma in each range of brightness, relative to their average."""
    bins = ((brightness + 1) * (_BINS / 2.001)).astype(np.intp)
    counts = np.bincount(bins, minlength=_BINS)
    calm_ranks = np.minimum(np.cumsum(counts) - counts + counts * 15 // 100, len(energy) - 1)
    sigmas = np.sqrt(energy[np.lexsort((energy, bins))[calm_ranks]]) + 0.2
    # A range with no calm block reads far too high. So the lowest well-filled range sets the
    # scale, and the further above it another lies, the less it counts.
    relative = np.clip(sigmas / sigmas[counts >= 0.3 * counts.max()].min(), 0.5, 1.7)
    weights = counts / (counts + 30.0) / (1 + (3 * np.maximum(relative - 1, 0)) ** 2)
    centres = np.bincount(bins, brightness, _BINS) / np.maximum(counts, 1)
    powers = centres[:, None] ** np.arange(3)
    weighted, stiffness = powers.T * weights, np.diag([1e-9, 0.05, 0.1])
    curve: Floats = np.linalg.solve(weighted @ powers + stiffness, weighted @ relative)
    curve /= max(float(counts @ (powers @ curve)) / len(energy), 0.25)
    return curve
