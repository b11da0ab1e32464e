"""One job from start to end: check everything, open everything, compile, run."""

import gc
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, closing
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path
from threading import Event
from typing import TypeVar

from streamfilt.engine.pipeline import Pipeline
from streamfilt.engine.report import Report
from streamfilt.engine.runner import Discard, Interrupted, run_stream
from streamfilt.engine.sidefiles import TimingsFile, check_side_file
from streamfilt.engine.timing import FrameTiming, Observer
from streamfilt.errors import UsageError
from streamfilt.filters.chain import FrameChain
from streamfilt.frame import Frame
from streamfilt.media import opening
from streamfilt.media.live.pacer import PacedSink
from streamfilt.media.live.window import Window, check_display
from streamfilt.media.ports import Controls, Sink, Source, Warn
from streamfilt.media.urls import masked

Opened = TypeVar("Opened", bound=Source)


@dataclass(frozen=True)
class Hooks:
    """How the caller follows a job."""

    warn: Warn
    on_compile: Callable[[], None] | None = None
    """Called if the kernels have to be compiled, which takes seconds."""
    on_start: Callable[[Source, FrameChain], None] | None = None
    """Called when all is open and compiled, just before the first frame."""
    observers: Sequence[Observer] = ()
    taps: Sequence[Sink] = ()
    """More sinks, which get the frames that they keep up with."""
    tell: Callable[[str], None] = lambda line: None
    """Takes news that is no warning, such as the mode that a camera gave."""
    on_progress: Callable[[int, int], None] = lambda frames, dropped: None
    """Hears how many frames have gone by, and how many of them were dropped."""


def run_job(
    source_name: str,
    output_name: str | None,
    pipeline: Pipeline,
    hooks: Hooks,
    *,
    show: bool = False,
    timings: Path | None = None,
    stop: Event | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
) -> Report:
    """Raises StreamfiltError, or `Interrupted` after Ctrl-C with the outputs closed."""
    chain = FrameChain(pipeline.chain, pipeline.threads)
    if workers is not None or scheduler is not None:
        from streamfilt.engine.split.run import run_split

        if show or timings or hooks.taps or hooks.observers:
            raise UsageError(
                "workers show and time no frames: leave out --show, --serve, --timings, --report "
                "and --trace, or run without workers"
            )
        hooks = replace(hooks, warn=cache(hooks.warn))
        if report := run_split(source_name, output_name, pipeline, hooks, workers, scheduler, stop):
            return report
    controls = Controls(stop or Event(), strength=chain.strength)
    ends = _Ends(source_name, output_name, show, pipeline, hooks, controls, chain)
    if timings:
        check_side_file(timings, [source_name, output_name], pipeline.output.overwrite)
    with ExitStack() as cleanup:
        with ExitStack() as undo:
            source, chain, sinks = ends.open(undo)
            steered = _SteeredChain(chain, controls)
            observers: list[Observer] = [
                steered.count_drops,
                _Counter(hooks.on_progress),
                *hooks.observers,
            ]
            chain.prepare(source.info.format, hooks.on_compile)
            if timings:
                observers.append(cleanup.enter_context(closing(TimingsFile(timings))))
            if hooks.on_start:
                hooks.on_start(source, chain)
            undo.pop_all()
        if source.live:
            gc.freeze()  # or a full collection would stop every thread for longer than a frame
            cleanup.callback(gc.unfreeze)
        try:
            report = run_stream(source, steered, [*sinks, *hooks.taps], observers, controls.stop)
        except Interrupted as interrupt:
            interrupt.report = _with_findings(interrupt.report, chain)
            raise
        return _with_findings(report, chain)


def run_file(
    source: Opened,
    pipeline: Pipeline,
    open_sink: Callable[[Opened], Sink],
    observers: Sequence[Observer],
) -> Report:
    """A job that nobody watches, as a worker runs it. It closes the source."""
    with ExitStack() as undo:
        undo.callback(source.close)
        chain, sink = FrameChain(pipeline.chain, pipeline.threads), open_sink(source)
        undo.callback(sink.abort)
        chain.prepare(source.info.format)
        undo.pop_all()
    return _with_findings(run_stream(source, chain, [sink], observers), chain)


@dataclass(frozen=True)
class _Ends:
    """Where a job's frames come from and go to."""

    source: str
    output: str | None
    show: bool
    pipeline: Pipeline
    hooks: Hooks
    controls: Controls
    chain: FrameChain

    def open(self, undo: ExitStack) -> tuple[Source, FrameChain, list[Sink]]:
        if self.show:
            check_display()
        source = self._open_source()
        undo.callback(source.close)
        chain = self._without_delay() if source.live and self.chain.looks_ahead else self.chain
        # A pipeline file's settings pass in silence: one file serves many kinds of job.
        for line in opening.unused_flags(self.source, source, self.output, self.pipeline.flags):
            self.hooks.warn(line)
        sinks = []
        for sink in self._open_sinks(source):
            undo.callback(sink.abort)
            sinks.append(sink)
        for news in filter(None, [source.description, *(sink.description for sink in sinks)]):
            self.hooks.tell(news)
        return source, chain, sinks or [Discard()]

    def _without_delay(self) -> FrameChain:
        """A shipped pipeline serves any source. A chain that the user wrote is not changed."""
        fault = f"{self.chain.looks_ahead} looks ahead, and a live source cannot wait for it"
        if not self.pipeline.ready_made or "filters" in self.pipeline.flags:
            raise UsageError(f"{fault}: use effort=normal, or record first and clean the file")
        self.hooks.warn(f"{fault}, so '{self.pipeline.ready_made}' runs with effort=normal")
        return FrameChain(self.chain.text.replace(":effort=best", ""), self.chain.threads)

    @property
    def _is_only_shown(self) -> bool:
        return self.show and self.output is None

    def _open_source(self) -> Source:
        """A file plays in real time when someone watches it and nothing stores it."""
        settings = self.pipeline.source
        only_shown = self._is_only_shown and not self.chain.looks_ahead
        watched = only_shown if self.output is None else opening.is_watched(self.output)
        if watched and "realtime" not in self.pipeline.flags:
            settings = replace(settings, realtime=True)
        pausable = self.controls if only_shown else None
        return opening.open_source(self.source, settings, self.hooks.warn, pausable)

    def _open_sinks(self, source: Source) -> Iterator[Sink]:
        if self.output is not None:
            yield opening.open_sink(self.output, source, self.pipeline.output, self.hooks.warn)
        if self.show:
            title = f"streamfilt: {masked(self.source)}"
            window = Window(title, opening.params_of(source), self.controls)
            is_unpaced = self._is_only_shown and self.chain.looks_ahead and not source.live
            yield PacedSink(window, self.controls) if is_unpaced else window


class _Counter:
    def __init__(self, tell: Callable[[int, int], None]) -> None:
        self._tell, self._frames, self._dropped = tell, 0, 0

    def __call__(self, timing: FrameTiming) -> None:
        self._frames, self._dropped = self._frames + 1, self._dropped + timing.dropped
        self._tell(self._frames, self._dropped)


def _with_findings(report: Report, chain: FrameChain) -> Report:
    return replace(report, chain=chain.text, notes=chain.notes())


class _SteeredChain:
    """Applies a viewer's wishes between frames, in the thread that owns the chain."""

    def __init__(self, chain: FrameChain, controls: Controls) -> None:
        self._chain, self._controls = chain, controls
        self._strength, self._bypassed = controls.strength, False

    @property
    def seconds(self) -> list[float]:
        return [0.0] * len(self._chain.names) if self._bypassed else self._chain.seconds

    @property
    def delay(self) -> int:
        return self._chain.delay

    def process(self, frame: Frame) -> Frame:
        return self.push(frame)[0]

    def push(self, frame: Frame) -> list[Frame]:
        self._bypassed = self._controls.bypass
        if self._bypassed:
            return [*self._chain.flush(), frame]
        if (strength := self._controls.strength) != self._strength and strength is not None:
            self._chain.strength = self._strength = strength
        return self._chain.push(frame)

    def flush(self) -> list[Frame]:
        return self._chain.flush()

    def count_drops(self, timing: FrameTiming) -> None:
        self._controls.dropped += timing.dropped
