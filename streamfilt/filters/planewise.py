"""The adapter for the simple case, planes in and planes out: our own filters as one `Filter`."""

from collections import deque
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np

from streamfilt.filters.registry import FilterSpec
from streamfilt.filters.syntax import Step
from streamfilt.frame import Frame, FrameFormat, Plane
from streamfilt.interface import Filter, OnCompile, VideoInfo

if TYPE_CHECKING:
    from streamfilt.filters.runner import Runner


class Planewise(Filter):
    """It takes fields apart, passes alpha through, and sets up anew when the format changes.

    Its steps share their buffers. One that looks ahead must stand alone.
    """

    def __init__(self, steps: Sequence[Step[FilterSpec]], threads: int) -> None:
        self._steps, self.threads = list(steps), threads
        self._changes_nothing = all(step.entry.is_identity for step in steps)
        self._seconds = [0.0] * len(steps)
        self._format: FrameFormat | None = None
        self._runners: list[Runner] = []
        self._held: deque[Frame] = deque()
        self._finished: list[int] = []
        """For each field, how many of the held frames have it."""

    def prepare(self, given: VideoInfo, on_compile: OnCompile = None) -> None:
        if given.format == self._format:
            return
        from streamfilt.filters.runner import Runner
        from streamfilt.simd.codegen.native import announcing_compilation

        self._format, self._runners = None, []
        with announcing_compilation(on_compile):
            self._runners = [Runner(self._steps, field) for field in given.format.pictures]
        self._format, self.delay = given.format, max(runner.delay for runner in self._runners)
        self.reset()

    def push(self, frame: Frame) -> list[Frame]:
        if self._changes_nothing:
            return [frame]
        is_apart = frame.discontinuous or not self._is_set_up_for(frame.format)
        earlier, result = self.flush() if is_apart else [], frame.blank()
        counts = self.fill(frame.format, frame.planes, result.planes)
        if not self.delay:
            return [result]
        self._held.append(result)
        return earlier + self._release(counts)

    def flush(self) -> list[Frame]:
        frames = self._release([own.flush(self.threads, self._seconds) for own in self._runners])
        self.reset()
        return frames

    def fill(
        self, frame_format: FrameFormat, source: Sequence[Plane], target: Sequence[Plane]
    ) -> list[int]:
        """Filter into the caller's planes. Returns how many targets each field has finished."""
        if not self._is_set_up_for(frame_format):
            self.prepare(VideoInfo(frame_format))
        channels, fields, counts = frame_format.channels, len(self._runners), []
        for field, runner in enumerate(self._runners):
            old, new = (_rows_of(planes[:channels], field, fields) for planes in (source, target))
            counts.append(runner.push(old, new, self.threads, self._seconds))
        if frame_format.alpha:
            np.copyto(target[channels], source[channels])
        return counts

    def _is_set_up_for(self, frame_format: FrameFormat) -> bool:
        return frame_format is self._format or frame_format == self._format

    def _release(self, counts: list[int]) -> list[Frame]:
        finished = [sum(pair) for pair in zip(self._finished, counts, strict=True)]
        whole = min(finished, default=0)
        self._finished = [count - whole for count in finished]
        return [self._held.popleft() for _ in range(whole)]

    def take_seconds(self) -> list[float]:
        taken, self._seconds = self._seconds, [0.0] * len(self._steps)
        return taken

    def tune(self, values: Mapping[str, float]) -> None:
        self._steps = [step.changed(values) for step in self._steps]
        for runner in self._runners:
            for step, own in zip(self._steps, runner.filters, strict=True):
                own.tune({name: values[name] for name in values if name in step.entry.tunable})

    @property
    def sigmas(self) -> list[float]:
        measured = (own.sigmas for runner in self._runners for own in runner.filters)
        return next(filter(None, measured), [])

    def reset(self) -> None:
        for runner in self._runners:
            for own in runner.filters:
                own.reset()
        self._held.clear()
        self._finished = [0] * len(self._runners)

    def notes(self) -> list[str]:
        return [note for runner in self._runners[:1] for f in runner.filters for note in f.notes()]


def _rows_of(planes: Sequence[Plane], field: int, fields: int) -> Sequence[Plane]:
    return planes if fields == 1 else [plane[field::fields] for plane in planes]
