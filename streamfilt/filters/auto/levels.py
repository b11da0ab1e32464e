"""The range of values that a video uses, so that its scale and its offset do not matter.

The gain here only changes what the networks see, which costs no pass over the picture. It cannot
give Q14 samples the bits that they lack, so `stretch` enlarges deep video of a small range first.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from streamfilt.filters.core.planes import q14
from streamfilt.filters.core.planes.cells import PLACES
from streamfilt.frame import FrameFormat, Plane

_SAMPLES, _TAIL = 3000, 0.005
"""This share of the samples may lie beyond each end of the range."""
_FULL_SPAN = 219
_ORDINARY = (1.25, 1.65)
"""A picture that fills the range to within the first factor gets no gain for its contrast. From the
second factor up it may get the whole gain."""
_CLEAR_SIGMA, _CLEAR_SIGMA_OF_BYTES = 4, 1.9
"""In 8-bit steps. The networks recognise noise best from about the first sigma up. In 8-bit video a
gain also magnifies the codec's steps, which blurs detail, so the gain aims at the second."""
_BARE = 4
"""A picture that fills less of the range than one part in so many, even with the gain, has little
detail to lose. A night sky is one, and there the gain lets faint events through."""
_MOST_GAIN, _COARSEST_STEP = 8, 3
"""Q14 samples have no precision for a higher gain. And if the gain made the steps of rounding
larger than the second value, they would pass for noise."""
_FINEST = 2 / q14.LEVEL
_FRAMES_APART, _RATE = 4, 0.5
_GAINS_AN_OCTAVE = 4


def sampled(plane: Plane) -> Plane:
    """Some samples, sorted. An odd spacing meets every position in a cell or a codec's block."""
    apart = int((plane.size / _SAMPLES) ** 0.5) | 1
    return np.sort(plane[min(apart, len(plane)) // 2 :: apart, ::apart], None, "stable")


def range_in(samples: Plane, peak: int, share: float = _TAIL) -> tuple[int, int]:
    """The lowest and the highest of sorted samples. Impulses and clipped samples do not count."""
    first, end = samples.searchsorted(np.array([1, peak], samples.dtype)).tolist()
    first, end = (first, end) if end - first > len(samples) // 4 else (0, len(samples))
    tail = int((end - first) * share)
    return int(samples[first + tail]), int(samples[end - 1 - tail])


def _step_of(samples: Plane, bits: int) -> float:
    """The spacing of the values in use, in 8-bit steps. Deep video may come from 8 bits."""
    if bits == 8:
        return 1
    wide, top = samples.astype(np.int32), (1 << bits) - 1
    if np.abs(wide - ((wide * 255 + top // 2) // top * top + 127) // 255).max() <= (bits > 10):
        return 1
    if not (wide & (1 << bits - 8) - 1 != wide >> 8).any():  # the highest bits, repeated
        return 1
    used = int(np.bitwise_or.reduce(wide - wide[0])) or top
    return min((used & -used) / (1 << bits - 8), 1)


def _roughness(plane: Plane) -> float:
    """About the sigma of white noise, in the rougher parts of a plane."""
    apart = 2 * int((plane.size / _SAMPLES) ** 0.5 / 2 + 1)
    a, b, c, d = (plane[y::apart, x::apart].astype(np.int32) for y, x in PLACES)
    return float(np.sort(np.abs(a - b - c + d), None)[a.size * 3 // 4]) / 2.3


class Exposure(NamedTuple):
    gain: float = 1
    step: float = 1
    """The spacing of the values in use, in 8-bit steps."""
    is_too_fine: bool = False
    """The noise is finer than Q14 samples, so whatever was removed would be picture."""


PLAIN = Exposure()


class Scaling(NamedTuple):
    """Each plane's samples were multiplied by `factor`, and shifted by a share of their range."""

    factor: float
    offsets: tuple[float, ...]

    def then(self, factor: float, offsets: Sequence[float]) -> "Scaling":
        pairs = zip(self.offsets, offsets, strict=True)
        return Scaling(self.factor * factor, tuple(old * factor + new for old, new in pairs))


class GainControl:
    """Chooses the factor by which the networks see a picture's contrast and noise.

    The networks leave noise of under about one 8-bit step, since in ordinary video that comes from
    rounding. In flat or deep video it is real, and shows once the video is graded. No sample is
    scaled, so a change of the gain does not show.
    """

    def __init__(self, picture: FrameFormat) -> None:
        self._picture = picture
        self.exposure, self._most, self._flatness = PLAIN, 1.0, 1.0

    def look(self, planes: Sequence[Plane], age: int) -> None:
        if age % _FRAMES_APART:
            return
        picture = self._picture
        samples = sampled(luma := planes[picture.luma_plane])
        low, high = range_in(samples, picture.peak)
        flatness = _FULL_SPAN * picture.level / max(high - low, 1)
        share = min(max((flatness - _ORDINARY[0]) / (_ORDINARY[1] - _ORDINARY[0]), 0), 1)
        step = 1 if picture.is_from_bytes else _step_of(samples, picture.bits)
        is_too_fine = step < 1 / q14.LEVEL and _roughness(luma) < _FINEST * picture.level
        self.exposure = Exposure(self.exposure.gain, step, is_too_fine)
        most = min(flatness**share / step, _COARSEST_STEP / step, _MOST_GAIN)
        self._most = most if age == 0 else self._most + _RATE * (most - self._most)
        self._flatness = flatness

    def adapt(self, sigma: float) -> bool:
        """`sigma` is luma's noise. True if the gain has changed."""
        least = _CLEAR_SIGMA if self.exposure.step < 1 else _CLEAR_SIGMA_OF_BYTES
        clear = min(max(sigma * self._flatness / _BARE, least), _CLEAR_SIGMA)
        wanted = min(max(clear / max(sigma, 1e-3), 1), self._most)
        octaves = round(math.log2(wanted) * _GAINS_AN_OCTAVE) / _GAINS_AN_OCTAVE
        if has_changed := self.exposure.gain != 2**octaves:
            self.exposure = self.exposure._replace(gain=2**octaves)
        return bool(has_changed)
