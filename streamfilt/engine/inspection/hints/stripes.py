"""Noticing a sensor's stripes. Frames are only sampled, and are measured when someone asks."""

from collections import deque

from streamfilt.filters.repair.fixedpattern.stripes import Stripes, sampled_bands
from streamfilt.frame import FrameFormat, Plane

_FRAMES_APART, _VISIBLE = 1024, 0.7


class StripeHint:
    def __init__(self, picture: FrameFormat) -> None:
        self._level, self._frames = picture.level, 0
        self._samples: deque[tuple[Plane | None, ...]] = deque(maxlen=2)
        self._kinds: list[str] | None = []

    def add(self, luma: Plane, past: Plane | None) -> None:
        if self._frames % _FRAMES_APART in (0, 9):
            self._samples.append((sampled_bands(luma), sampled_bands(luma.T)))
            self._kinds = None
        self._frames += 1

    def kinds(self) -> list[str]:
        if self._kinds is None:
            sigma = max(map(self._sigma, zip(*self._samples, strict=True)))
            self._kinds = ["pattern"] * (sigma > _VISIBLE)
        return self._kinds

    def _sigma(self, samples: tuple[Plane | None, ...]) -> float:
        stripes = Stripes(self._level)
        for bands in samples:
            if bands is not None:
                stripes.measure(bands)
        return stripes.sigma
