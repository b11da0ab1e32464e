"""Noticing stripes for another filter's summary, at next to no cost while frames flow."""

from collections import deque

from streamfilt.filters.repair.fixedpattern.stripes import Stripes, sampled_bands
from streamfilt.frame import Plane

_FRAMES_APART, _VISIBLE = 1024, 0.7


class StripeHint:
    def __init__(self, level: float) -> None:
        self._level, self._frames = level, 0
        self._samples: deque[tuple[Plane | None, ...]] = deque(maxlen=2)
        self._lines: list[str] | None = []

    def add(self, luma: Plane) -> None:
        if self._frames % _FRAMES_APART in (0, 9):
            self._samples.append((sampled_bands(luma), sampled_bands(luma.T)))
            self._lines = None
        self._frames += 1

    def lines(self) -> list[str]:
        if self._lines is None:
            sigma = max(map(self._sigma, zip(*self._samples, strict=True)))
            line = f"saw stripes of sigma {sigma:.1f}: try -f fixedpattern,auto"
            self._lines = [line] * (sigma > _VISIBLE)
        return self._lines

    def _sigma(self, samples: tuple[Plane | None, ...]) -> float:
        stripes = Stripes(self._level)
        for bands in samples:
            if bands is not None:
                stripes.measure(bands)
        return stripes.sigma
