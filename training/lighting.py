"""Rooms that lack light, for fitting the meter of `brighten`."""

import math
from dataclasses import dataclass

import cv2
import numpy as np

from streamfilt.filters.enhance.brightener import Brightener
from streamfilt.frame import FrameFormat, Plane
from training import cameras, sources
from training.chance import Chance
from training.trials import Trial

_SIDE = 256
_PICTURE = FrameFormat(_SIDE, _SIDE, "yuv", 8, (1, 1))
_REGAINED = 0.75
"""The share of the lost stops to give back. The rest would show more noise than picture."""
_HARM = 4
"""The factor on a change of a well-lit picture."""


@dataclass(frozen=True)
class LightTrial(Trial):
    room: Plane | None = None
    """Where the backlight is not."""

    def score(self) -> float:
        result = _PICTURE.allocate()
        Brightener(_PICTURE, 1, None).apply(self.noisy, result, 1)
        given, lit, lifted = (
            20 * math.log10(own[0][self.room].mean()) for own in (self.noisy, self.clean, result)
        )
        error = abs(lifted - given - _REGAINED * (lit - given))
        return -error * (_HARM if lit - given < 0.5 else 1)


def _well_lit(library: sources.Library, chance: Chance) -> cameras.Video:
    while True:
        photo = chance.pick([*library.photos, *(clip[0] for clip in library.clips)])
        span = int(min(photo.shape[:2]) * chance.uniform(0.6, 1))
        top, left = (chance.whole(0, room - span) for room in photo.shape[:2])
        view = photo[top : top + span, left : left + span]
        view = cv2.resize(view, (_SIDE, _SIDE), interpolation=cv2.INTER_AREA).astype(np.float32)
        levels = view[..., 0] / 255
        if 0.35 < levels.mean() < 0.6 and np.percentile(levels, 99) > 0.75:
            return cameras.subsampled(view)


def _backlight(chance: Chance) -> Plane:
    """A window in an upper corner, or a wall all round a head and shoulders."""
    y, x = np.ogrid[0 : 1 : _SIDE * 1j, 0 : 1 : _SIDE * 1j]
    if chance.happens(0.6):
        window = (y < chance.uniform(0.35, 0.8)) & (x < chance.uniform(0.2, 0.45))
        return np.asarray(window[:, :: chance.pick([1, -1])])
    across, down = (x - chance.uniform(0.4, 0.6)) / chance.uniform(0.3, 0.45), 1 - y
    return np.asarray(across**4 + (down / chance.uniform(0.65, 0.9)) ** 4 > 1)


def with_poor_light(library: sources.Library, chance: Chance) -> Trial:
    """A quarter are well lit."""
    clean, stops = _well_lit(library, chance), chance.uniform(1, 4.5) * chance.happens(0.75)
    behind = _backlight(chance) & bool(stops > 2 and chance.happens(0.6))
    bright, given = chance.uniform(155, 255), []
    for k, (plane, rest) in enumerate(zip(clean, (0, 128, 128), strict=True)):
        dim = (plane - rest) * 2 ** (-stops / 2.2) + rest + chance.normal(0, 1, plane.shape)
        given.append(np.where(behind[::2, ::2], 128, dim) if k else np.where(behind, bright, dim))
    return LightTrial(cameras.quantised(given), clean, 0, room=~behind)
