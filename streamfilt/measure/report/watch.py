"""`--report` and `--trace` for a run of any length, in bounded memory."""

from collections.abc import Sequence
from dataclasses import astuple
from pathlib import Path
from time import perf_counter
from typing import Self

from streamfilt.engine.filtering.chain import FrameChain
from streamfilt.engine.report import Report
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
from streamfilt.media.urls import masked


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
        self._names: list[str] = []
        self._sampler = _Sampler()
        self.observers: list[Observer] = [self._observe] if report or trace else []
        self.taps: list[Sink] = [self._sampler] if report else []

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self._trace:
            self._trace.close()

    def start(self, source: Source, chain: FrameChain) -> None:
        self._names = chain.names
        if self._trace_path:
            self._trace = Trace(self._trace_path, ["decode", "filter", "write"])
        if self._report_path:
            self._history = _History(source.info, chain)

    def write_report(self, report: Report) -> None:
        if self._report_path and self._history:
            page = self._history.page(self._source_name, report, self._sampler.galleries)
            write_page(page, self._report_path)

    def _observe(self, timing: FrameTiming) -> None:
        if self._history:
            self._history.add(timing)
        if self._trace:
            _trace_frame(self._trace, timing, self._names)


def _trace_frame(trace: Trace, timing: FrameTiming, names: list[str]) -> None:
    clock, frame = timing.clock, timing.index
    trace.span("decode", "decode", frame, clock.read_start, clock.arrived)
    if clock.filter_end:
        trace.span("filter", "filter", frame, clock.filter_start, clock.filter_end)
        parts = zip(names, timing.clock.filter_seconds, strict=False)
        trace.spans_in_turn("filter", parts, frame, clock.filter_start)
    if not timing.dropped:
        trace.span("write", "write", frame, clock.write_start, clock.write_end)
    elif clock.filter_end:
        trace.mark("filter", "dropped", frame, clock.filter_end)
    else:
        trace.mark("decode", "dropped", frame, clock.arrived)


class _Sampler(Sink):
    """Holds on to one frame, before and after."""

    compares = True

    def __init__(self) -> None:
        self.galleries: list[Gallery] = []
        self._seen = 0

    def write(self, frame: Frame, original: Frame) -> None:
        if is_shown(self._seen):
            pictures = [("before", original), ("after", frame)]
            self.galleries = [Gallery(f"frame {original.index}", pictures)]
        self._seen += 1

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
        self._part_seconds = [0.0] * len(chain.names)

    def add(self, timing: FrameTiming) -> None:
        position = timing.clock.arrived - self._started
        if timing.dropped:
            self._latency.drop(position)
            return
        self._latency.add(position, timing.latency_ms)
        self._filter.add(position, timing.filter_ms)
        self._queue.add(timing.queue_ms)
        for index, seconds in enumerate(timing.clock.filter_seconds):
            self._part_seconds[index] += seconds

    def page(self, source_name: str, report: Report, galleries: list[Gallery]) -> Page:
        form, chain = self._format, self._chain
        stages = {"decode": report.stages["decode"], "queue": self._queue.times()} | report.stages
        facts = [
            str(report).splitlines()[0],
            f"{form.width}x{form.height} {pixel_format_name(form)}",
            f"filters {chain.text} on {count_of(chain.threads, 'thread')}",
            f"budget {milliseconds(self._latency.budget_ms)} ms",
        ]
        means = [seconds * 1000 / max(self._queue.count, 1) for seconds in self._part_seconds]
        bars = {name: Bar(name, times.mean) for name, times in stages.items()}
        parts = list(zip(chain.names, means, strict=True))
        bars["filter"] = Bar("filter", stages["filter"].mean, parts, colour=1)
        return Page(
            title=f"Run of {source_name}",
            conditions=", ".join(facts),
            tables=[self._table({"latency": report.latency} | stages, report.notes)],
            quantity="latency",
            position="seconds",
            series=[("latency", self._latency), ("filter", self._filter)],
            bars=list(bars.values()),
            galleries=galleries,
        )

    def _table(self, stages: dict[str, Times], notes: list[str]) -> Table:
        followed = {"latency": self._latency, "filter": self._filter}
        rows = []
        for name, times in stages.items():
            series = followed.get(name)
            more = [milliseconds(series.jitter_ms), str(series.over_budget)] if series else ["", ""]
            rows.append([name, *map(milliseconds, astuple(times)), *more])
        header = ["mean", "p50", "p95", "p99", "max", "jitter", "over budget"]
        return Table("Time per frame, ms", header, rows, notes)
