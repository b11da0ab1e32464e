"""A chain of filters applied to frames."""

import os
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING

import numpy as np

from streamfilt.errors import UsageError
from streamfilt.filters.registry import catalogue
from streamfilt.filters.syntax import parse_chain
from streamfilt.frame import Frame, FrameFormat, Plane

if TYPE_CHECKING:
    from streamfilt.filters.runner import Runner

DEFAULT_CHAIN = "auto"
MAX_THREADS = 64


def default_threads() -> int:
    """The cores this process may use, up to 8: beyond that, memory sets the pace."""
    affinity = getattr(os, "sched_getaffinity", None)
    return min(len(affinity(0)) if affinity else os.cpu_count() or 1, 8)


class FrameChain:
    """Holds the filters' state from frame to frame, so one thread uses it at a time."""

    def __init__(self, text: str = DEFAULT_CHAIN, threads: int | None = None) -> None:
        self._steps = parse_chain(text, catalogue())
        for step in self._steps:
            if step.entry.check and (fault := step.entry.check(step.values)):
                raise UsageError(f"{step.name}: {fault}")
        self.threads = default_threads() if threads is None else threads
        if not isinstance(self.threads, int) or not 1 <= self.threads <= MAX_THREADS:
            raise UsageError(
                f"threads must be a whole number from 1 to {MAX_THREADS}, not {threads}"
            )
        self.text = ",".join(step.text for step in self._steps)
        self.names = [step.name for step in self._steps]
        self.seconds = [0.0] * len(self._steps)
        """Each filter's time on the last frame."""
        strengths = [step.values["strength"] for step in self._steps if "strength" in step.values]
        self.strength: float | None = strengths[0] if strengths else None
        """Changing it sets every filter that has a strength, from the next frame on."""
        self._first_strength = self.strength
        self._format: FrameFormat | None = None
        self._runners: list[Runner] = []

    def prepare(
        self, frame_format: FrameFormat, on_compile: Callable[[], None] | None = None
    ) -> None:
        """Load the kernels for a format. `on_compile` is told if any must first be compiled."""
        if frame_format is self._format or frame_format == self._format:
            return
        from streamfilt.filters.runner import Runner
        from streamfilt.simd.codegen.native import announcing_compilation

        self._format, self._runners = None, []
        with announcing_compilation(on_compile):
            self._runners = [Runner(self._steps, field) for field in frame_format.pictures]
        self._format = frame_format

    def process(self, frame: Frame) -> Frame:
        if set(self.names) == {"copy"}:
            return frame
        result = frame.blank()
        if frame.discontinuous:
            self.reset()
        self.fill(frame.format, frame.planes, result.planes)
        return result

    def fill(
        self, frame_format: FrameFormat, source: Sequence[Plane], target: Sequence[Plane]
    ) -> None:
        """Filter one picture into planes that the caller provides."""
        self.prepare(frame_format)
        self._pass_on_strength()
        seconds = [0.0] * len(self._steps)
        channels, fields = frame_format.channels, len(self._runners)
        for field, runner in enumerate(self._runners):
            old, new = (_rows_of(planes[:channels], field, fields) for planes in (source, target))
            runner.apply(old, new, self.threads, seconds)
        if frame_format.alpha:
            np.copyto(target[channels], source[channels])
        self.seconds = seconds

    def _pass_on_strength(self) -> None:
        if self.strength != self._first_strength:
            self._first_strength = None
            for stage in (stage for runner in self._runners for stage in runner.filters):
                if stage.strength is not None:
                    stage.strength = self.strength

    def reset(self) -> None:
        for runner in self._runners:
            for stage in runner.filters:
                stage.reset()

    def notes(self) -> list[str]:
        return [note for runner in self._runners[:1] for f in runner.filters for note in f.notes()]


def _rows_of(planes: Sequence[Plane], field: int, fields: int) -> Sequence[Plane]:
    return planes if fields == 1 else [plane[field::fields] for plane in planes]
