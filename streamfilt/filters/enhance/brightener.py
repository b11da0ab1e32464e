"""What `brighten` does with each frame."""

import math
from collections.abc import Sequence

from streamfilt.filters.core.planes import q14
from streamfilt.filters.core.planes.dither import dither_for
from streamfilt.filters.core.registry import PlaneFilter
from streamfilt.filters.enhance.lift import MOST_GAIN, Lift
from streamfilt.filters.enhance.light import Light, LightMeter
from streamfilt.filters.enhance.pacing import MeteredFilter, SceneWatch
from streamfilt.frame import FrameFormat, Plane

_QUICK, _SLOW, _CLEAR = 0.45, 2.5, math.log(1.25)
"""The gain follows a change of light in the first number of seconds. It takes the second to follow
readings that differ by less than `_CLEAR`, since those come from things that move, and following
them quickly would make the brightness pump."""
_READING_SECONDS = 0.4
_UNSEEN = 1.01
"""A gain up to this is left out, so that a well-lit picture passes bit for bit."""


class Brightener(MeteredFilter):
    """Takes pictures of whole cells. With `after`, they are that filter's unrounded results."""

    def __init__(self, picture: FrameFormat, strength: float, after: PlaneFilter | None) -> None:
        bits = q14.BITS if after else picture.bits
        super().__init__(strength, SceneWatch(picture, bits, _READING_SECONDS))
        self._picture, self._after = picture, after
        self._lift, self._meter = Lift(picture, bits), LightMeter(picture, bits)
        self._reading = self._light = Light()
        self._is_catching_up = False
        self._frames, self._lifted, self._stops = 0, 0, 0.0

    def apply(self, source: Sequence[Plane], target: Sequence[Plane], threads: int) -> None:
        if not self._leader and not self._picture.is_hdr:
            self._adapt(source)
        light = (self._leader or self)._light
        gain = min(light.gain**self._strength, MOST_GAIN)
        gain = gain if gain > _UNSEEN else 1
        sigma, *_ = (self._after and self._after.sigmas) or [0]
        self._lift.set(gain, light.floor, dither_for(sigma * gain))
        self._lift.apply(source, target, threads)
        self._frames, self._lifted = self._frames + 1, self._lifted + (gain > 1)
        self._stops += 2.2 * math.log2(gain)

    def _adapt(self, source: Sequence[Plane]) -> None:
        self._watch.glance(source[self._picture.luma_plane])
        if self._watch.is_due:
            self._reading = self._meter.read(source)
        (gain, floor), wanted = self._light, self._reading
        error = math.log(wanted.gain / gain)
        # Once it has begun to follow a change of light, it goes on until it is nearly there.
        self._is_catching_up = abs(error) > _CLEAR / (8 if self._is_catching_up else 1)
        share = self._watch.share_for(_QUICK if self._is_catching_up else _SLOW)
        self._light = Light(gain * math.exp(share * error), floor + share * (wanted.floor - floor))

    def measures(self) -> dict[str, float]:
        return {"dark": self._stops / max(self._frames, 1)}

    def notes(self) -> list[str]:
        if self._picture.is_hdr:
            return ["left the light as it is, since the video is HDR"]
        if not self._lifted:
            return ["left the light as it is"] * bool(self._frames)
        stops, frames = self._stops / self._lifted, f"{self._lifted} of {self._frames} frames"
        return [f"lifted the shadows by {stops:.1f} stops in {frames}"]
