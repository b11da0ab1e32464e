"""A chain of filters applied to frames."""

import os
from collections import deque
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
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
TUNABLE = ("strength", "chroma")
"""The parameters that may change while frames flow."""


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
        self.names = [step.name for step in self._steps]
        self.seconds = [0.0] * len(self._steps)
        """Each filter's time in the last call."""
        ahead = (s for s in self._steps if s.entry.looks_ahead and s.entry.looks_ahead(s.values))
        self.looks_ahead = next((step.text for step in ahead), None)
        """The first filter that holds frames, if any does. Then frames go through `push`."""
        memories = [step.entry.memory for step in self._steps]
        self.memory = None if None in memories else sum(filter(None, memories))
        """The frames after which it no longer matters where a run began, if there are such."""
        self._find_tuning()
        self._format: FrameFormat | None = None
        self._runners: list[Runner] = []
        self._held: deque[Frame] = deque()
        self._finished: list[int] = []
        """For each field, how many of the held frames have it."""

    @property
    def text(self) -> str:
        return self.text_with({})

    def text_with(self, values: Mapping[str, float], kept: Collection[str] = ()) -> str:
        return ",".join(step.changed(values).spelled(kept) for step in self._steps)

    @property
    def lighter(self) -> str | None:
        """The chain with effort=fast wherever the effort was left open, if it was anywhere."""
        steps = (s if "effort" in s.given else s.changed({"effort": "fast"}) for s in self._steps)
        return text if (text := ",".join(step.text for step in steps)) != self.text else None

    def _find_tuning(self) -> None:
        steps = reversed(self._steps)
        self.tuning = {name: s.values[name] for s in steps for name in TUNABLE if name in s.values}
        """Of `TUNABLE`, those that it has, as the first filter with each has it."""

    def tune(self, values: Mapping[str, float]) -> None:
        """Set each of them in every filter that has it, from the next frame on."""
        self._steps = [step.changed(values) for step in self._steps]
        self._find_tuning()
        for runner in self._runners:
            for step, own in zip(self._steps, runner.filters, strict=True):
                own.tune({name: values[name] for name in values if name in step.values})

    @property
    def sigmas(self) -> list[float]:
        """Each plane's noise, as the first filter that measures it sees it now."""
        measured = (own.sigmas for runner in self._runners for own in runner.filters)
        return next(filter(None, measured), [])

    @property
    def delay(self) -> int:
        """The most frames that it holds, once it is prepared."""
        return max((runner.delay for runner in self._runners), default=0)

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
        self.reset()

    def process(self, frame: Frame) -> Frame:
        if set(self.names) == {"copy"}:
            return frame
        result = frame.blank()
        if frame.discontinuous:
            self.reset()
        self.fill(frame.format, frame.planes, result.planes)
        return result

    def push(self, frame: Frame) -> list[Frame]:
        """The frames that are now finished. Each frame comes out once, and in its order."""
        if not self.looks_ahead:
            return [self.process(frame)]
        self.seconds = [0.0] * len(self._steps)
        is_apart = frame.discontinuous or frame.format != self._format
        earlier = self._flush() if is_apart else []
        self.prepare(frame.format)
        self._held.append(frame.blank())
        return earlier + self._release(self._push(frame.planes, self._held[-1].planes))

    def flush(self) -> list[Frame]:
        """The frames that it still holds, at the end of a video."""
        self.seconds = [0.0] * len(self._steps)
        return self._flush()

    def stream(self, frames: Iterable[Frame]) -> Iterator[Frame]:
        for frame in frames:
            yield from self.push(frame)
        yield from self.flush()

    def fill(
        self, frame_format: FrameFormat, source: Sequence[Plane], target: Sequence[Plane]
    ) -> None:
        """Filter one picture into planes that the caller provides."""
        if self.looks_ahead:
            raise UsageError(
                f"{self.looks_ahead} looks ahead, so it cannot answer one frame at a time: "
                "use Chain.stream(frames), or effort=normal"
            )
        self.prepare(frame_format)
        self.seconds = [0.0] * len(self._steps)
        self._push(source, target)

    def _push(self, source: Sequence[Plane], target: Sequence[Plane]) -> list[int]:
        assert self._format is not None
        channels, fields, counts = self._format.channels, len(self._runners), []
        for field, runner in enumerate(self._runners):
            old, new = (_rows_of(planes[:channels], field, fields) for planes in (source, target))
            counts.append(runner.push(old, new, self.threads, self.seconds))
        if self._format.alpha:
            np.copyto(target[channels], source[channels])
        return counts

    def _flush(self) -> list[Frame]:
        frames = self._release([own.flush(self.threads, self.seconds) for own in self._runners])
        self.reset()
        return frames

    def _release(self, counts: list[int]) -> list[Frame]:
        finished = [sum(pair) for pair in zip(self._finished, counts, strict=True)]
        whole = min(finished, default=0)
        self._finished = [count - whole for count in finished]
        return [self._held.popleft() for _ in range(whole)]

    def reset(self) -> None:
        """Forget earlier frames, and drop any that are held."""
        for runner in self._runners:
            runner.reset()
        self._held.clear()
        self._finished = [0] * len(self._runners)

    def notes(self) -> list[str]:
        return [note for runner in self._runners[:1] for f in runner.filters for note in f.notes()]


def _rows_of(planes: Sequence[Plane], field: int, fields: int) -> Sequence[Plane]:
    return planes if fields == 1 else [plane[field::fields] for plane in planes]
