"""`--report` and `--trace` for a run of any length, in bounded memory."""

from collections.abc import Iterator, Sequence
from dataclasses import astuple
from pathlib import Path
from time import perf_counter
from typing import Self

from streamfilt.engine.filtering.chain import FrameChain
from streamfilt.engine.report import ChainTimes, Report
from streamfilt.engine.sidefiles import check_side_file
from streamfilt.engine.stats import Histogram, Times
from streamfilt.engine.timing import FrameTiming, Observer
from streamfilt.frame import Frame
from streamfilt.interface import VideoInfo
from streamfilt.measure.report.content import Bar, Gallery, Page, is_shown
from streamfilt.measure.report.page import check_report_extra, write_page
from streamfilt.measure.report.series import Series
from streamfilt.measure.report.tables import Table, count_of, milliseconds
from streamfilt.measure.report.trace import Trace
from streamfilt.media.convert import pixel_format_name
from streamfilt.media.ports import Sink, Source
from streamfilt.media.urls import masked, redact

_COLOURS = {"filter": 1}
"""A stage's bar has the colour of its series in the other plots."""


def check_outputs(
    report: Path | None, trace: Path | None, others: Sequence[str | Path | None], overwrite: bool
) -> None:
    """Refuse, before any work, what could not be written at the end."""
    if report:
        check_report_extra()
        check_side_file(report, [trace, *others], overwrite)
    if trace:
        check_side_file(trace, others, overwrite)


class RunWatch:
    """Give the run `observers` and `taps`, call `start` before it and `write_report` after it."""

    def __init__(
        self,
        report: Path | None,
        trace: Path | None,
        source_name: str,
        others: Sequence[str | Path | None],
        overwrite: bool,
    ) -> None:
        check_outputs(report, trace, [source_name, *others], overwrite)
        self._report_path, self._trace_path, self._source_name = report, trace, masked(source_name)
        self._trace: Trace | None = None
        self._history: _History | None = None
        self._gallery_tap = _GalleryTap()
        self.observers: list[Observer] = [self._observe] if report or trace else []
        self.taps: list[Sink] = [self._gallery_tap] if report else []

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self._trace:
            self._trace.close()

    def start(self, source: Source, chain: FrameChain) -> None:
        if self._trace_path:
            self._trace = Trace(self._trace_path, ["decode", "filter", "write"])
        if self._report_path:
            self._history = _History(source.info, chain)

    def write_report(self, report: Report) -> None:
        if self._report_path and self._history:
            page = self._history.page(self._source_name, report, self._gallery_tap.galleries)
            write_page(page, self._report_path)

    def _observe(self, timing: FrameTiming) -> None:
        if self._history:
            self._history.add(timing)
        if self._trace:
            _trace_frame(self._trace, timing)


def _trace_frame(trace: Trace, timing: FrameTiming) -> None:
    clock, frame = timing.clock, timing.index
    trace.span("decode", "decode", frame, clock.read_start, clock.arrived)
    if clock.filter_end:
        trace.span("filter", "filter", frame, clock.filter_start, clock.filter_end)
        parts = zip(clock.chain.names, clock.filter_seconds, strict=False)
        trace.spans_in_turn("filter", parts, frame, clock.filter_start)
    if not timing.dropped:
        trace.span("write", "write", frame, clock.write_start, clock.write_end)
    elif clock.filter_end:
        trace.mark("filter", "dropped", frame, clock.filter_end)
    else:
        trace.mark("decode", "dropped", frame, clock.arrived)


class _GalleryTap(Sink):
    """Keeps one frame for the page, before and after filtering."""

    compares = True

    def __init__(self) -> None:
        self.galleries: list[Gallery] = []
        self._frames = 0

    def write(self, frame: Frame, original: Frame) -> None:
        if is_shown(self._frames):
            pictures = [("before", original), ("after", frame)]
            self.galleries = [Gallery(f"frame {original.index}", pictures)]
        self._frames += 1

    def close(self) -> None:
        pass


class _History:
    """What a page needs beyond the run's own report."""

    def __init__(self, info: VideoInfo, chain: FrameChain) -> None:
        self._format, self._chain = info.format, chain
        self._started = perf_counter()
        budget_ms = float(1000 / info.rate)
        self._latency, self._filter = Series(budget_ms), Series(budget_ms)
        self._queue = Histogram()

    def add(self, timing: FrameTiming) -> None:
        position = timing.clock.arrived - self._started
        if timing.dropped:
            self._latency.drop(position)
            return
        self._latency.add(position, timing.latency_ms)
        self._filter.add(position, timing.filter_ms)
        self._queue.add(timing.queue_ms)

    def page(self, source_name: str, report: Report, galleries: list[Gallery]) -> Page:
        form, chain = self._format, self._chain
        ran = [redact(times.text) for times in report.chains] if len(report.chains) > 1 else []
        stages = {"decode": report.stages["decode"], "queue": self._queue.times()} | report.stages
        facts = [
            str(report).splitlines()[0],
            f"{form.width}x{form.height} {pixel_format_name(form)}",
            f"filters {'; then '.join(ran) or redact(chain.text)}",
            count_of(chain.threads, "thread"),
            f"budget {milliseconds(self._latency.budget_ms)} ms",
        ]
        bars = [Bar(name, times.mean, colour=_COLOURS.get(name)) for name, times in stages.items()]
        bars += [Bar(name, times.mean) for name, times in _breakdown(report.chains)]
        return Page(
            title=f"Run of {source_name}",
            conditions=", ".join(facts),
            tables=[self._table({"latency": report.latency} | stages, report)],
            quantity="latency",
            position="seconds",
            series=[("latency", self._latency), ("filter", self._filter)],
            bars=bars,
            galleries=galleries,
        )

    def _table(self, stages: dict[str, Times], report: Report) -> Table:
        followed = {"latency": self._latency, "filter": self._filter}
        rows = []
        for name, times in [*stages.items(), *_breakdown(report.chains)]:
            series = followed.get(name)
            more = [milliseconds(series.jitter_ms), str(series.over_budget)] if series else ["", ""]
            rows.append([name, *map(milliseconds, astuple(times)), *more])
        header = ["mean", "p50", "p95", "p99", "max", "jitter", "over budget"]
        return Table("Time per frame, ms", header, rows, report.notes)


def _breakdown(chains: list[ChainTimes]) -> Iterator[tuple[str, Times]]:
    """The filter stage by chain, if several ran, and by filter."""
    for number, chain in enumerate(chains, 1):
        prefix = f"chain {number}" if len(chains) > 1 else "filter"
        if len(chains) > 1:
            yield f"{prefix}: {redact(chain.text)}, {count_of(chain.frames, 'frame')}", chain.times
        for name, times in chain.filters:
            yield f"{prefix} / {name}", times
