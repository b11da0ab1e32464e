"""One job from start to end: check everything, open everything, compile, run."""

from collections.abc import Callable, Sequence
from contextlib import ExitStack, closing
from dataclasses import dataclass, replace
from pathlib import Path
from threading import Event

from streamfilt.engine.pipeline import Pipeline
from streamfilt.engine.report import Report
from streamfilt.engine.runner import Interrupted, run_stream
from streamfilt.engine.sidefiles import TimingsFile, check_side_file
from streamfilt.engine.timing import Observer
from streamfilt.filters.chain import FrameChain
from streamfilt.media.opening import open_sink, open_source
from streamfilt.media.ports import Sink, Source, Warn


@dataclass(frozen=True)
class Hooks:
    """How the caller follows a job."""

    warn: Warn
    on_compile: Callable[[], None] | None = None
    """Called if the kernels have to be compiled, which takes seconds."""
    on_start: Callable[[Source, FrameChain], None] | None = None
    """Called when all is open and compiled, just before the first frame."""
    observers: Sequence[Observer] = ()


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
    if timings:
        check_side_file(timings, [source_name, output_name], pipeline.output.overwrite)
    observers = list(hooks.observers)
    with ExitStack() as side_files:
        with ExitStack() as undo:
            source = open_source(source_name, pipeline.source, hooks.warn)
            undo.callback(source.close)
            sinks: list[Sink] = []
            if output_name is not None:
                sinks.append(open_sink(output_name, source, pipeline.output, hooks.warn))
                undo.callback(sinks[-1].abort)
            chain.prepare(source.info.format, hooks.on_compile)
            if timings:
                observers.append(side_files.enter_context(closing(TimingsFile(timings))))
            if hooks.on_start:
                hooks.on_start(source, chain)
            undo.pop_all()
        try:
            return _with_findings(run_stream(source, chain, sinks, observers, stop), chain)
        except Interrupted as interrupt:
            interrupt.report = _with_findings(interrupt.report, chain)
            raise


def _with_findings(report: Report, chain: FrameChain) -> Report:
    return replace(report, chain=chain.text, notes=chain.notes())
