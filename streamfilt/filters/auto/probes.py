"""Filters that show what `auto` measures."""

from collections.abc import Sequence

import numpy as np

from streamfilt.filters.auto.denoiser import Denoiser
from streamfilt.filters.core.effort import Effort
from streamfilt.filters.core.planes import q14
from streamfilt.filters.core.registry import PlaneFilter
from streamfilt.filters.core.wrapper import Wrapper
from streamfilt.frame import FrameFormat, Plane
from streamfilt.simd.runtime.kernel import Kernel
from streamfilt.simd.runtime.pool import run


class NoiseProbe(Wrapper[PlaneFilter]):
    """The readings depend on the denoised past, so the denoiser runs and its result is dropped."""

    def __init__(self, picture: FrameFormat, denoiser: PlaneFilter) -> None:
        super().__init__(denoiser)
        self._dropped = picture.allocate()

    def push(self, source: Sequence[Plane], target: Sequence[Plane], threads: int) -> int:
        self.inner.apply(source, self._dropped, threads)
        for old, new in zip(source, target, strict=True):
            np.copyto(new, old)
        return 1

    def notes(self) -> list[str]:
        return [note for note in self.inner.notes() if not note.startswith("removed")]


class MotionProbe(PlaneFilter):
    def __init__(self, picture: FrameFormat, effort: Effort) -> None:
        self._denoiser = Denoiser(picture, stages=(), strength=1, effort=effort)
        self._show = Kernel(q14.to_samples(q14.q14_source("past"), picture.bits))

    def apply(self, source: Sequence[Plane], target: Sequence[Plane], threads: int) -> None:
        self._denoiser.apply(source, target, threads)
        if past := self._denoiser.past:
            pairs = zip(past, target, strict=True)
            run([self._show.bind([new], {"past": old}) for old, new in pairs], threads=threads)

    def reset(self) -> None:
        self._denoiser.reset()
