"""One job from start to end: check everything, open everything, compile, run."""

import gc
from collections.abc import Callable
from contextlib import ExitStack, closing
from dataclasses import replace
from functools import cache
from pathlib import Path
from threading import Event
from typing import TYPE_CHECKING

from streamfilt.api.assembly import Request, assemble
from streamfilt.engine.closing import with_findings, with_sizes
from streamfilt.engine.hooks import Hooks
from streamfilt.engine.inspection.planning import confirmer, plan_for_run, with_plan
from streamfilt.engine.pipeline import Pipeline
from streamfilt.engine.report import Report
from streamfilt.engine.runner import Interrupted, run_stream
from streamfilt.engine.sidefiles import TimingsFile, check_side_file
from streamfilt.engine.timing import FrameTiming
from streamfilt.errors import UsageError
from streamfilt.media import opening
from streamfilt.media.ports import Controls
from streamfilt.media.urls import masked
from streamfilt.web.listener import Listener

if TYPE_CHECKING:
    from streamfilt.web.server import Server


def run_job(
    source_name: str,
    output_name: str | None,
    pipeline: Pipeline,
    hooks: Hooks,
    *,
    show: bool = False,
    serve: str | None = None,
    timings: Path | None = None,
    stop: Event | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
) -> Report:
    """Raises StreamfiltError, or `Interrupted` after Ctrl-C with the outputs closed."""
    is_split = workers is not None or scheduler is not None
    if is_split and (show or serve is not None or timings or hooks.taps or hooks.observers):
        raise UsageError(
            "workers show and time no frames: leave out --show, --serve, --timings, --report "
            "and --trace, or run without workers"
        )
    chain, chosen = pipeline.new_chain(), None
    if timings:
        check_side_file(timings, [source_name, output_name], pipeline.output.overwrite)
    if pipeline.restore or pipeline.output.share:
        chosen = plan_for_run(source_name, output_name, pipeline, hooks, is_split)
    confirm = confirmer(source_name, pipeline, hooks)
    pipeline = chosen.applied_to(pipeline) if chosen else pipeline
    chain = pipeline.new_chain() if chosen else chain

    def concluded(report: Report) -> Report:
        names = (opening.path_of(name) if name else None for name in (source_name, output_name))
        source_path, output_path = names
        return with_sizes(with_plan(report, chosen), source_path, output_path, pipeline)

    if is_split:
        from streamfilt.engine.split.run import run_split

        hooks = replace(hooks, warn=cache(hooks.warn))
        if report := run_split(
            source_name, output_name, pipeline, hooks, workers, scheduler, stop, chosen
        ):
            return report if stop and stop.is_set() else concluded(report)
    with ExitStack() as cleanup:
        server = None if serve is None else _start_server(serve, cleanup)
        with ExitStack() as undo:
            request = Request(source_name, output_name, pipeline, show, server)
            parts = assemble(request, chain, Controls(stop or Event()), hooks, undo)
            source, switcher = parts.source, parts.switcher
            observers = [*parts.observers, *hooks.observers]
            observers.append(_Counter(hooks.on_progress))
            if timings:
                rows = TimingsFile(timings, switcher.chain.label.names)
                observers.append(cleanup.enter_context(closing(rows)))
            if hooks.on_start:
                hooks.on_start(source, switcher.chain)
            undo.pop_all()
        if source.live:
            gc.freeze()  # or a full collection would stop every thread for longer than a frame
            cleanup.callback(gc.unfreeze)
        sinks = [*parts.sinks, *hooks.taps]
        try:
            if parts.player:
                report = parts.player.run(sinks, observers)
            else:
                stop = switcher.controls.stop
                report = run_stream(source, switcher, sinks, observers, stop, parts.shaping)
        except Interrupted as interrupt:
            interrupt.report = with_findings(
                interrupt.report, switcher.text, switcher.running, parts.video
            )
            raise
        if server and not switcher.controls.stop.is_set():
            written = f" are in {masked(output_name)}" if output_name else ""
            server.close(f"Done: {report.frames} frames{written}.")
        if source.live or switcher.controls.stop.is_set():
            return with_findings(report, switcher.text, switcher.running, parts.video)
        return concluded(
            with_findings(report, switcher.text, switcher.running, parts.video, confirm)
        )


def _start_server(place: str, cleanup: ExitStack) -> "Server":
    listener = cleanup.enter_context(closing(Listener(place)))  # it checks that aiohttp is there
    from streamfilt.web.server import Server

    return cleanup.enter_context(closing(Server(listener)))


class _Counter:
    def __init__(self, tell: Callable[[int, int], None]) -> None:
        self._tell, self._frames, self._dropped = tell, 0, 0

    def __call__(self, timing: FrameTiming) -> None:
        self._frames, self._dropped = self._frames + 1, self._dropped + timing.dropped
        self._tell(self._frames, self._dropped)
