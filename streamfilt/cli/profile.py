"""`streamfilt profile`: which filter, at what latency, for what quality."""

from contextlib import ExitStack, closing
from functools import cache
from pathlib import Path
from threading import Event
from typing import TYPE_CHECKING, Annotated, Any

import typer

from streamfilt.cli import options as opt
from streamfilt.cli.console import FrameProgress, say, say_compiling, warn
from streamfilt.cli.noise import NOISE_PANEL, Seed
from streamfilt.errors import StreamfiltError, UsageError

if TYPE_CHECKING:
    from streamfilt.measure.profile.comparison import Conditions, Profile
    from streamfilt.media.settings import SourceSettings

DEFAULT_FRAMES = 150

_CANDIDATES = "Candidates"
_SOURCE = "A file, an image, camera:0, rtsp://... or anything else that run takes."
_FILTERS = (
    "One candidate; repeat it for more. A chain, which may hold py:mine.soften and end in "
    "ffmpeg:atadenoise or opencv:median. Default: svmf, fnp, pind, dind, fwrom and auto."
)
_SIZES = "Scale the source to each of these, like 640x360,720p,1080p."
_THREADS = "Try each of these thread counts, like 1,2,4. Default: one a core, up to 8."
_NOISE = "Take the source as clean and add this noise. See: streamfilt noise --help."
_REFERENCE = "The clean version of a noisy source."
_FRAMES = f"Stop after this many frames. Default: {DEFAULT_FRAMES}, unless --duration is given."
_BUDGET = "The time allowed for a frame. Default: the source's frame time."
_FAIL = "Exit with status 1 if any frame misses the budget."


@opt.with_settings(
    ["start", "duration", "stream", "size", "fps", "input_format", "backend", "transport"]
)
def command(
    source: Annotated[str, typer.Argument(metavar="SOURCE", help=_SOURCE)],
    filters: Annotated[
        list[str] | None, opt.option("--filters -f", "CHAIN", _CANDIDATES, _FILTERS)
    ] = None,
    sizes: Annotated[
        list[str] | None, opt.option("--sizes", "WxH,...", _CANDIDATES, _SIZES)
    ] = None,
    threads: Annotated[
        list[str] | None, opt.option("--threads", "N,...", _CANDIDATES, _THREADS)
    ] = None,
    noise: Annotated[str | None, opt.option("--noise", "MODEL", NOISE_PANEL, _NOISE)] = None,
    seed: Seed = 0,
    reference: Annotated[
        str | None, opt.option("--reference", "FILE", opt.MEASURING, _REFERENCE)
    ] = None,
    budget: Annotated[float | None, opt.option("--budget", "MS", opt.MEASURING, _BUDGET)] = None,
    fail_over_budget: Annotated[
        bool, opt.option("--fail-over-budget", None, opt.MEASURING, _FAIL)
    ] = False,
    as_json: Annotated[bool, opt.option("--json", None, opt.ENCODING, "Print JSON.")] = False,
    report: opt.ReportFile = None,
    trace: opt.TraceFile = None,
    overwrite: opt.Overwrite = False,
    frames: Annotated[int | None, opt.option("--frames", "N", opt.EXCERPT, _FRAMES)] = None,
    **flags: Any,
) -> None:
    """Time several filters on the same frames, and score them."""
    from streamfilt.cli.tables import print_tables
    from streamfilt.measure.profile import summary
    from streamfilt.measure.profile.comparison import Conditions, parse_size
    from streamfilt.measure.report.output import json_text
    from streamfilt.measure.report.page import write_page
    from streamfilt.measure.report.watch import check_outputs
    from streamfilt.media.settings import SourceSettings
    from streamfilt.media.stdout import printing_to_stderr

    frames = DEFAULT_FRAMES if frames is None and flags["duration"] is None else frames
    names = [source] if reference is None else [source, reference]
    with printing_to_stderr(as_json):
        conditions = Conditions(
            chains=filters or Conditions.chains,
            sizes=[parse_size(text) for text in _listed(sizes)],
            threads=[_thread_count(text) for text in _listed(threads)] or Conditions.threads,
            noise=noise,
            seed=seed,
            budget_ms=budget,
        )
        settings = SourceSettings(frames=frames, **flags)
        check_outputs(report, trace, names, overwrite)
        profile = _measured(conditions, names, settings, trace)
    if as_json:
        print(json_text(summary.as_document(profile)))
    else:
        print_tables(summary.conditions(profile), summary.as_tables(profile))
    if report:
        write_page(summary.as_page(profile), report)
    if fail_over_budget:
        _check_budget(profile)


def _measured(
    conditions: "Conditions", names: list[str], settings: "SourceSettings", trace: Path | None
) -> "Profile":
    """Measure in another thread, so that Ctrl-C ends it even if a candidate is stuck."""
    from streamfilt.measure.metrics.clips import open_clips
    from streamfilt.measure.profile.comparison import Profile
    from streamfilt.measure.profile.trial import THREAD
    from streamfilt.measure.report.trace import Trace
    from streamfilt.media.aside import run_aside

    progress, cancelled = FrameProgress(), Event()

    def on_frame() -> None:
        progress.advance()
        if cancelled.is_set():
            raise KeyboardInterrupt

    with ExitStack() as sources, ExitStack() as stack:
        clips = open_clips(names, settings, warn, sources)
        if clips[0].description:
            say(clips[0].description)
        profile = Profile(conditions, names, clips)
        tracer = stack.enter_context(closing(Trace(trace, [THREAD]))) if trace else None
        stack.enter_context(progress.shown(clips[0].info.frames or settings.frames))
        owned_sources = sources.pop_all()

        def measure() -> None:
            with owned_sources:  # only the thread that reads a source may close it
                profile.measure(warn, cache(say_compiling), on_frame, tracer)

        run_aside(measure, cancelled=cancelled)
    return profile


def _listed(values: list[str] | None) -> list[str]:
    return [item.strip() for value in values or [] for item in value.split(",")]


def _thread_count(text: str) -> int:
    try:
        return int(text)
    except ValueError:
        raise UsageError(f"--threads takes whole numbers like 1,2,4, not {text[:40]!r}") from None


def _check_budget(profile: "Profile") -> None:
    late = [trial for trial in profile.trials if trial.times.over_budget]
    if late:
        counts = ", ".join(f"{t.times.over_budget} of {profile.frames} by {t.label}" for t in late)
        raise StreamfiltError(f"frames over the budget of {profile.budget_ms:.4g} ms: {counts}")
