"""`streamfilt run`: filter one file, camera or stream."""

from contextlib import ExitStack
from functools import cache
from typing import TYPE_CHECKING, Annotated, Any

import typer

from streamfilt.cli import options as opt
from streamfilt.cli.console import FrameProgress, say, say_as_is, say_compiling, warn

if TYPE_CHECKING:
    from streamfilt.engine.filtering.chain import FrameChain
    from streamfilt.media.ports import Source

_SOURCE = "A file, an image, frame%04d.png, - (a pipe), camera:0, rtsp://... or another URL."
_OUTPUT = (
    "A file, - (y4m), virtualcam, rtsp://, rtmp://, srt:// or udp://. Omit it to show or time."
)


@opt.with_settings(opt.OF_RUN)
def command(
    source: Annotated[str, typer.Argument(metavar="SOURCE", help=_SOURCE)],
    output: Annotated[str | None, typer.Argument(metavar="OUTPUT", help=_OUTPUT)] = None,
    filters: opt.Filters = None,
    pipeline: opt.PipelineName = None,
    restore: opt.Restore = None,
    threads: opt.Threads = None,
    show: Annotated[
        bool, opt.option("--show", None, opt.ENCODING, "Show before and after in a window.")
    ] = False,
    serve: Annotated[
        str | None,
        opt.option("--serve", "[HOST:]PORT", opt.ENCODING, "Show and tune it in a browser."),
    ] = None,
    overwrite: opt.Overwrite = False,
    timings: opt.Timings = None,
    report: opt.ReportFile = None,
    trace: opt.TraceFile = None,
    workers: Annotated[
        int | None,
        opt.option(
            "--workers", "N", opt.WORKERS, "Clean a file in pieces, N at a time. It can be resumed."
        ),
    ] = None,
    scheduler: opt.Scheduler = None,
    **flags: Any,
) -> None:
    """Remove the noise from a file, a camera or a stream."""
    from streamfilt.api.launch import run_job
    from streamfilt.engine.hooks import Hooks
    from streamfilt.engine.pipeline import from_arguments
    from streamfilt.engine.runner import Interrupted
    from streamfilt.measure.report.watch import RunWatch
    from streamfilt.media.stdout import printing_to_stderr

    arguments = locals() | flags
    watch = RunWatch(report, trace, source, [output, timings], overwrite)
    progress, display = FrameProgress(), ExitStack()

    def on_start(opened: "Source", chain: "FrameChain") -> None:
        watch.start(opened, chain)
        display.close()
        display.enter_context(progress.shown(opened.info.frames))

    hooks = Hooks(
        warn,
        cache(say_compiling),
        on_start,
        watch.observers,
        watch.taps,
        say,
        progress.reach,
        say_as_is,
    )
    interrupted = False
    try:
        with printing_to_stderr(output == "-"), watch, display:
            result = run_job(
                source,
                output,
                from_arguments(arguments),
                hooks,
                show=show,
                serve=serve,
                timings=timings,
                workers=workers,
                scheduler=scheduler,
            )
    except Interrupted as interrupt:
        result, interrupted = interrupt.report, True
    for line in str(result).splitlines():
        say(line)
    watch.write_report(result)
    if interrupted:
        raise KeyboardInterrupt
