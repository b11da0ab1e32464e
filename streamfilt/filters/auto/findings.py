"""What the meters read over a run, for the closing summary."""

from collections.abc import Sequence

from streamfilt.filters.auto.grain.estimation import Grain
from streamfilt.filters.auto.impulses.detection import Impulses
from streamfilt.frame import Colour

_NAMES = {"grey": ["grey"], "yuv": ["Y", "Cb", "Cr"], "rgb": ["Y", "Co", "Cg"]}


class Findings:
    def __init__(self, colour: Colour) -> None:
        self._sigmas = dict.fromkeys(_NAMES[colour], 0.0)
        self._frames = self._with_extremes = self._dusty = self.cuts = 0
        self._share = 0.0

    def add(self, grain: Sequence[Grain], impulses: Impulses, dusty: bool) -> None:
        self._frames += 1
        for name, plane in zip(self._sigmas, grain, strict=True):
            self._sigmas[name] += plane.sigma
        self._share += impulses.share
        self._with_extremes += impulses.extremes is not None
        self._dusty += dusty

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
        if self._dusty:
            parts.append(f"dust in {self._dusty} of {self._frames} frames")
        if self.cuts:
            parts.append(f"{self.cuts} scene cut{'s' * (self.cuts > 1)}")
        return ["found " + "; ".join(parts)]
