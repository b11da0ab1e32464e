"""What was found and removed over a run, for the closing summary."""

import math
from collections.abc import Iterable, Sequence

import numpy as np

from streamfilt.filters.auto.impulses.detection import Impulses
from streamfilt.filters.core.planes import q14
from streamfilt.frame import FrameFormat, Plane

_NAMES = {"grey": ["grey"], "yuv": ["Y", "Cb", "Cr"], "rgb": ["Y", "Co", "Cg"]}
# What was removed is measured on about this many samples of each plane, once in several frames.
# Their number is prime, so that a codec's I, P and B frames all get their turn.
_SAMPLES, _FRAMES_APART = 12_000, 7


class Findings:
    def __init__(self, picture: FrameFormat) -> None:
        self._sigmas = dict.fromkeys(_NAMES[picture.colour], 0.0)
        self._frames = self._with_extremes = self.cuts = 0
        self._share = 0.0

    def add(self, sigmas: Iterable[float], impulses: Impulses) -> None:
        self._frames += 1
        for name, sigma in zip(self._sigmas, sigmas, strict=True):
            self._sigmas[name] += sigma
        self._share += impulses.share
        self._with_extremes += impulses.extremes is not None

    def measures(self, removal: "Removal") -> dict[str, float]:
        """The meter mistakes fine detail for grain, so what was removed limits the reading."""
        frames = max(self._frames, 1)
        grain = min(next(iter(self._sigmas.values())) / frames, 2 * removal.sigmas[0])
        return {"grain": grain, "impulses": self._share / frames}

    def lines(self) -> list[str]:
        if not self._frames:
            return []
        grain = ", ".join(
            f"{name} {sum_ / self._frames:.1f}" for name, sum_ in self._sigmas.items()
        )
        share = self._share / self._frames
        kind = "black and white impulses" if self._with_extremes > self._frames / 2 else "impulses"
        parts = [
            f"grain of sigma {grain}",
            f"{share:.2%} {kind}" if share >= 5e-5 else "no impulses",
        ]
        if self.cuts:
            parts.append(f"{self.cuts} scene cut{'s' * (self.cuts > 1)}")
        return ["found " + "; ".join(parts)]


class Removal:
    """How much the results differ from their sources."""

    def __init__(self, picture: FrameFormat) -> None:
        names = "RGB" if picture.colour == "rgb" else _NAMES[picture.colour]
        self._removed, self._step = dict.fromkeys(names, 0.0), 1 << picture.bits - 8
        self._frames = self._compared = 0

    def add(self, source: Sequence[Plane], result: Sequence[Plane], scale: float) -> None:
        """`scale` is the factor by which the samples were enlarged."""
        self._frames += 1
        if self._frames % _FRAMES_APART != 1:
            return
        for name, before, after in zip(self._removed, source, result, strict=True):
            every = min(before.size // _SAMPLES, len(before) - 1) | 1
            rows = slice((every // 2 + self._compared) % every, None, every)
            change = after[rows] * np.float32(1 / q14.factor_between(before, after)) - before[rows]
            self._removed[name] += float(np.square(change).mean()) / scale**2
        self._compared += 1

    @property
    def sigmas(self) -> list[float]:
        frames = max(self._compared, 1)
        return [math.sqrt(squares / frames) / self._step for squares in self._removed.values()]

    def lines(self) -> list[str]:
        if not self._compared:
            return []
        pairs = zip(self._removed, self.sigmas, strict=True)
        removed = ", ".join(f"{name} {sigma:.1f}" for name, sigma in pairs)
        return [f"removed noise of sigma {removed}"]
