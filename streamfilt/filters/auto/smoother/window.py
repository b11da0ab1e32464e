"""Holding the forward pass's frames until enough later ones have come."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from streamfilt.filters.auto.adaptive import Adaptive
from streamfilt.filters.auto.denoiser import STAGES, Denoiser
from streamfilt.filters.auto.findings import Removal
from streamfilt.filters.auto.smoother.backward import BackwardPass, Held
from streamfilt.filters.core.planes import q14
from streamfilt.filters.core.registry import HoldingFilter
from streamfilt.frame import FrameFormat, Plane, new_plane
from streamfilt.interface import Watcher

# The window is as long as this many samples allow: 18 frames of 1080p, at about 5 bytes a sample.
_HELD_SAMPLES, _SHORTEST, _LONGEST = 56_000_000, 12, 48
_OVERLAP = 1 / 3
"""The window's latest frames, which are passed again later. Each frame sees at least as many."""


class Smoother(HoldingFilter, Adaptive):
    """Takes pictures of whole cells."""

    def __init__(
        self,
        picture: FrameFormat,
        strength: float,
        chroma: float,
        counts_specks: bool,
        is_unrounded: bool = False,
    ) -> None:
        self._forward = Denoiser(
            picture, STAGES, strength, "best", chroma, counts_specks, is_unrounded
        )
        self._backward = BackwardPass(picture, q14.unrounded(picture, is_unrounded))
        self._removal = Removal(picture)
        samples = sum(map(math.prod, picture.shapes))
        self.delay = min(max(_HELD_SAMPLES // samples, _SHORTEST), _LONGEST)
        self._window: list[Held] = []
        self._spare: list[Sequence[Sequence[Plane]]] = []

    def push(self, source: Sequence[Plane], target: Sequence[Plane], threads: int) -> int:
        strength = self._forward.settings.strength
        self._forward.apply(source, target, threads)
        if strength <= 0:
            return self._finish(len(self._window), threads) + 1
        state = self._forward.state
        finished = 0 if state.age else self._finish(len(self._window), threads)
        # The next frame overwrites the repaired luma, which counts only if grain is kept.
        grain = self._forward.settings.grain
        luma = state.luma.copy() if grain else state.luma
        kept = replace(state, planes=self._copied(state.planes), luma=luma)
        strengths = (strength, strength * self._forward.settings.chroma)
        self._window.append(Held(source, target, kept, strengths, grain))
        if len(self._window) == self.delay:
            finished += self._finish(round(self.delay * (1 - _OVERLAP)), threads)
        return finished

    def flush(self, threads: int) -> int:
        self._forward.reset()
        return self._finish(len(self._window), threads)

    @property
    def features(self) -> Plane:
        return self._forward.features

    @property
    def sees_specks(self) -> bool:
        return self._forward.sees_specks

    def rescale(self, factor: float, offsets: Sequence[float]) -> None:
        self._forward.rescale(factor, offsets)

    def reset(self) -> None:
        self._forward.reset()
        self._window.clear()

    def tune(self, values: Mapping[str, float]) -> None:
        self._forward.tune(values)

    @property
    def sigmas(self) -> list[float]:
        return self._forward.sigmas

    def notes(self) -> list[str]:
        return self._forward.findings.lines() + self._removal.lines()

    def measures(self) -> dict[str, float]:
        return self._forward.measures()

    def watch(self, start: Callable[[FrameFormat], Watcher]) -> None:
        self._forward.watch(start)

    def skip_notes(self) -> None:
        self._forward.skip_notes()

    def _copied(self, state: Sequence[Sequence[Plane]]) -> Sequence[Sequence[Plane]]:
        if not self._spare:
            self._spare.append([[new_plane(p.shape, p.dtype) for p in own] for own in state])
        for copies, planes in zip(self._spare[-1], state, strict=True):
            for copy, plane in zip(copies, planes, strict=True):
                np.copyto(copy, plane)
        return self._spare.pop()

    def _finish(self, count: int, threads: int) -> int:
        self._backward.smooth(self._window, count, threads)
        for frame in self._window[:count]:
            self._removal.add(frame.source, frame.target, frame.state.scale)
            self._spare.append(frame.state.planes)
        del self._window[:count]
        return count
