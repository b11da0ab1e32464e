"""What `sharpen` does with each frame."""

from collections.abc import Sequence

from streamfilt.filters.enhance.pacing import MeteredFilter, SceneWatch
from streamfilt.filters.enhance.sharpness import SharpnessMeter
from streamfilt.filters.enhance.unsharp import Mask, Unsharp
from streamfilt.frame import FrameFormat, Plane

_READING_SECONDS, _FOLLOWING_SECONDS = 2, 1.5


class Sharpener(MeteredFilter):
    def __init__(self, picture: FrameFormat, strength: float) -> None:
        super().__init__(strength, SceneWatch(picture, picture.bits, _READING_SECONDS))
        is_field = picture.chroma_height is not None
        self._unsharp = Unsharp(picture, is_field)
        self._meter = SharpnessMeter(picture.bits, is_field)
        self._metered_plane = 1 if picture.colour == "rgb" else 0
        self._reading = self._mask = Mask()

    def apply(self, source: Sequence[Plane], target: Sequence[Plane], threads: int) -> None:
        if not self._leader:
            self._adapt(source[self._metered_plane])
        self._unsharp.set((self._leader or self)._mask, self._strength)
        self._unsharp.apply(source, target, threads)

    def _adapt(self, luma: Plane) -> None:
        self._watch.glance(luma)
        if self._watch.is_due:
            self._reading = self._meter.read(luma)
        # The first frames of a scene are the noisiest, so their readings are soon forgotten.
        share = max(self._watch.share_for(_FOLLOWING_SECONDS), 2 / (self._watch.age + 2))
        pairs = zip(self._mask, self._reading, strict=True)
        self._mask = Mask(*(old + share * (new - old) for old, new in pairs))
