"""Holding the forward pass's frames until enough later ones have come."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from itertools import chain

import numpy as np

from streamfilt.filters.auto.adaptive import AdaptiveWrapper
from streamfilt.filters.auto.denoiser import STAGES, Denoiser
from streamfilt.filters.auto.findings import Removal
from streamfilt.filters.auto.smoother.backward import BackwardPass, Held
from streamfilt.filters.core.planes import q14
from streamfilt.frame import FrameFormat, Plane

# The window is as long as this many samples allow: 18 frames of 1080p, at about 5 bytes a sample.
_HELD_SAMPLES, _SHORTEST, _LONGEST = 56_000_000, 12, 48
_OVERLAP = 1 / 3
"""This share of the window, its latest frames, is smoothed again with the next window. So each
frame sees at least that many later ones."""


class Smoother(AdaptiveWrapper[Denoiser]):
    """The inner filter is the forward pass. It takes pictures of whole cells."""

    def __init__(
        self,
        picture: FrameFormat,
        strength: float,
        chroma: float,
        counts_specks: bool,
        is_unrounded: bool = False,
    ) -> None:
        super().__init__(
            Denoiser(picture, STAGES, strength, "best", chroma, counts_specks, is_unrounded)
        )
        self.search = None  # the forward pass's vectors are of a later frame than the one finished
        self._backward = BackwardPass(picture, q14.unrounded(picture, is_unrounded))
        self._removal = Removal(picture)
        samples = sum(map(math.prod, picture.shapes))
        self.delay = min(max(_HELD_SAMPLES // samples, _SHORTEST), _LONGEST)
        self._window: list[Held] = []

    def push(self, source: Sequence[Plane], target: Sequence[Plane], threads: int) -> int:
        settings = self.inner.settings
        self.inner.apply(source, target, threads)
        if settings.strength <= 0:
            return self._finish(len(self._window), threads) + 1
        state = self.inner.state
        finished = 0 if state.age else self._finish(len(self._window), threads)
        # The next frame overwrites the repaired luma, which matters only if grain is kept.
        luma = state.luma.copy() if settings.grain else state.luma
        copies = [list(map(self._copied, planes)) for planes in state.planes]
        state = replace(state, planes=copies, luma=luma)
        strengths = (settings.strength, settings.strength * settings.chroma)
        self._window.append(Held(source, target, state, strengths, settings.grain))
        measure_removal = partial(self._removal.add, source, target, state.scale)
        self._backlog.add(list(chain(*copies)), measure_removal)
        if len(self._window) == self.delay:
            finished += self._finish(round(self.delay * (1 - _OVERLAP)), threads)
        return finished

    def flush(self, threads: int) -> int:
        self.inner.reset()
        return self._finish(len(self._window), threads)

    def reset(self) -> None:
        super().reset()
        self._window.clear()

    def notes(self) -> list[str]:
        return self.inner.findings.lines() + self._removal.lines()

    def _copied(self, plane: Plane) -> Plane:
        (copy,) = self._backlog.borrow([plane.shape], plane.dtype)
        np.copyto(copy, plane)
        return copy

    def _finish(self, count: int, threads: int) -> int:
        self._backward.smooth(self._window, count, threads)
        del self._window[:count]
        return self._backlog.finish(count)
