"""One job from start to end: check everything, open everything, compile, run."""

import gc
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, closing
from dataclasses import dataclass, replace
from pathlib import Path
from threading import Event

from streamfilt.engine.pipeline import Pipeline
from streamfilt.engine.report import Report
from streamfilt.engine.runner import Discard, Interrupted, run_stream
from streamfilt.engine.sidefiles import TimingsFile, check_side_file
from streamfilt.engine.timing import FrameTiming, Observer
from streamfilt.filters.chain import FrameChain
from streamfilt.frame import Frame
from streamfilt.media import opening
from streamfilt.media.live.window import Window, check_display
from streamfilt.media.ports import Controls, Sink, Source, Warn
from streamfilt.media.urls import redact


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


def run_job(
    source_name: str,
    output_name: str | None,
    pipeline: Pipeline,
    hooks: Hooks,
    *,
    show: bool = False,
    timings: Path | None = None,
    stop: Event | None = None,
) -> Report:
    """Raises StreamfiltError, or `Interrupted` after Ctrl-C with the outputs closed."""
    chain = FrameChain(pipeline.chain, pipeline.threads)
    controls = Controls(stop or Event(), strength=chain.strength)
    steered = _SteeredChain(chain, controls)
    observers = [steered.count_drops, *hooks.observers]
    if timings:
        check_side_file(timings, [source_name, output_name], pipeline.output.overwrite)
    if show:
        check_display()
    with ExitStack() as cleanup:
        with ExitStack() as undo:
            source = _open_source(source_name, output_name, pipeline, hooks, show, controls)
            undo.callback(source.close)
            _warn_of_unused_flags(source_name, source, output_name, pipeline, hooks.warn)
            sinks = []
            for sink in _sinks(source_name, source, output_name, pipeline, hooks, show, controls):
                undo.callback(sink.abort)
                sinks.append(sink)
            for news in filter(None, [source.description, *(sink.description for sink in sinks)]):
                hooks.tell(news)
            chain.prepare(source.info.format, hooks.on_compile)
            if timings:
                observers.append(cleanup.enter_context(closing(TimingsFile(timings))))
            if hooks.on_start:
                hooks.on_start(source, chain)
            undo.pop_all()
        if source.live:
            # A full collection would stop every thread for longer than a frame.
            gc.freeze()
            cleanup.callback(gc.unfreeze)
        try:
            report = run_stream(source, steered, [*sinks, *hooks.taps], observers, controls.stop)
        except Interrupted as interrupt:
            interrupt.report = _with_findings(interrupt.report, chain)
            raise
        return _with_findings(report, chain)


def _open_source(
    name: str, output: str | None, pipeline: Pipeline, hooks: Hooks, show: bool, controls: Controls
) -> Source:
    """A file plays in real time when someone watches it and nothing stores it."""
    settings, only_shown = pipeline.source, show and output is None
    watched = only_shown if output is None else opening.is_watched(output)
    if watched and "realtime" not in pipeline.flags:
        settings = replace(settings, realtime=True)
    return opening.open_source(name, settings, hooks.warn, controls if only_shown else None)


def _sinks(
    name: str,
    source: Source,
    output: str | None,
    pipeline: Pipeline,
    hooks: Hooks,
    show: bool,
    controls: Controls,
) -> Iterator[Sink]:
    if output is not None:
        yield opening.open_sink(output, source, pipeline.output, hooks.warn)
    if show:
        yield Window(f"streamfilt: {redact(name)}", opening.appearance_of(source), controls)
    if output is None and not show:
        yield Discard()


def _warn_of_unused_flags(
    name: str, source: Source, output: str | None, pipeline: Pipeline, warn: Warn
) -> None:
    """A pipeline file's settings pass in silence: one file serves many kinds of job."""
    for setting, purpose in opening.unused_settings(name, source, output):
        if setting in pipeline.flags:
            warn(f"--{setting.replace('_', '-')} is ignored: it is for {purpose}")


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

    def process(self, frame: Frame) -> Frame:
        was_bypassed, self._bypassed = self._bypassed, self._controls.bypass
        if self._bypassed:
            return frame
        if was_bypassed:
            self._chain.reset()
        if (strength := self._controls.strength) != self._strength and strength is not None:
            self._chain.strength = self._strength = strength
        return self._chain.process(frame)

    def count_drops(self, timing: FrameTiming) -> None:
        self._controls.dropped += timing.dropped
