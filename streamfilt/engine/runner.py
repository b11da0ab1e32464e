"""The threads of a run: one reads, one filters, and one writes to each sink.

The calling thread only waits, so Ctrl-C reaches it even while FFmpeg blocks the others.
"""

import math
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from threading import Event, Thread
from time import perf_counter

from streamfilt.engine.filtering.driver import Driver, Result
from streamfilt.engine.queues import LiveQueue, Queue
from streamfilt.engine.report import Report
from streamfilt.engine.timing import FrameTiming, Ledger, Observer
from streamfilt.errors import StreamfiltError
from streamfilt.frame import Clock, Frame
from streamfilt.interface import Filter
from streamfilt.media.ports import Sink, Source
from streamfilt.media.urls import redact

_FILE_DEPTH = 3
_LIVE_DEPTH = 4
_RECORDING_DEPTH = 16  # rides out a slow key frame or disk flush
_RECORDING_PATIENCE = 4
"""Frame times that a frame may wait for the chain. For a recording, late is better than never."""
_BACKLOG_BYTES, _BACKLOG_SECONDS = 512 << 20, 20
"""What a recording may hold after a stall, for as long as it is catching up."""
_UNOBSERVED = 100_000
"""Timings that may wait for an observer, such as a file on a disk that hangs."""
_GRACE = 5.0
_HURRIED_GRACE = 1.0
"""Seconds that an output which may be stuck on a network gets to end: usually, and on Ctrl-C."""
_STUCK_SECONDS = 5.0
"""After Ctrl-C, filters that give nothing for so long lose the frames that they hold."""
_TICK = 0.05


class Interrupted(KeyboardInterrupt):
    """Ctrl-C ended the run. The outputs are closed, and `report` covers what they hold."""

    def __init__(self, report: Report) -> None:
        super().__init__()
        self.report = report


def run_stream(
    source: Source,
    filter: Filter,
    sinks: Sequence[Sink] = (),
    observers: Sequence[Observer] = (),
    stop: Event | None = None,
    shaping: Filter | None = None,
) -> Report:
    """Pass every frame through, then close the sinks and the source, whatever happens.

    The first sink is the one that is timed; the others get the frames that they keep up with.
    Setting `stop` ends the run early with the outputs whole. A failure in any thread aborts the
    sinks and is raised here as a StreamfiltError. `shaping` is as for `Driver`.
    """
    return _Run(source, filter, shaping, sinks or [Discard()], observers).execute(stop or Event())


class Discard(Sink):
    """The first sink of a run that has no output."""

    def write(self, frame: Frame, original: Frame) -> None:
        pass

    def close(self) -> None:
        pass


@dataclass(slots=True)
class _Parcel:
    original: Frame
    timing: FrameTiming


_Filtered = Result[FrameTiming]


class _Worker:
    """A thread that can be left behind: nothing can break into a blocked network call."""

    def __init__(
        self, stage: str, work: Callable[[], None], fail: Callable[[str, BaseException], None]
    ) -> None:
        # Not Thread.join(), which Ctrl-C can leave believing that a running thread has ended.
        self.done = Event()
        # Not a closure, through which a failure's traceback would keep the job's threads alive.
        name = f"streamfilt-{stage}"
        self.thread = Thread(None, self._guarded, name, [work, partial(fail, stage)], daemon=True)

    def _guarded(self, work: Callable[[], None], fail: Callable[[BaseException], None]) -> None:
        try:
            work()
        except BaseException as error:
            fail(error)
        finally:
            self.done.set()

    def wait(self, deadline: float = math.inf) -> None:
        while not self.done.wait(_TICK) and perf_counter() < deadline:
            pass
        if self.done.is_set():
            self.thread.join()  # it has only to return, and until then it holds the whole job


def _for_users(stage: str, error: BaseException) -> BaseException:
    if isinstance(error, StreamfiltError | KeyboardInterrupt):
        return error
    text = " ".join(f"{type(error).__name__}: {error}".split())
    failure = StreamfiltError(redact(f"the {stage} stage failed: {text}"))
    failure.__cause__ = error if redact(text) == text else None
    return failure


class _Run:
    def __init__(
        self,
        source: Source,
        filter: Filter,
        shaping: Filter | None,
        sinks: Sequence[Sink],
        observers: Sequence[Observer],
    ) -> None:
        self._source, self._filters, self._sinks = source, filter, sinks
        self._driver: Driver[FrameTiming] = Driver(filter, shaping)
        self._written = self._filtered = 0
        self._last_result = 0.0
        self._ledger = Ledger(observers)
        self._failure: BaseException | None = None
        self._ending, self._sinks_closed = Event(), Event()
        self._cut_off: set[Sink] = set()
        self._frame_time = float(1 / source.info.rate)
        self._records = source.live and not (sinks[0].live or isinstance(sinks[0], Discard))
        waits, format = _RECORDING_PATIENCE if self._records else 1, source.info.format
        self._frame_bytes = sum(map(math.prod, format.shapes)) * format.dtype.itemsize
        self._inbox: Queue[_Parcel] = (
            LiveQueue(
                _LIVE_DEPTH + waits - 1,
                waits * self._frame_time,
                self._drop_unfiltered,
                self._frame_time,
                self._has_reserve if self._records else None,
            )
            if source.live
            else Queue(_FILE_DEPTH)
        )
        # A live source cannot wait for the observers, so they get a thread.
        self._timings: Queue[FrameTiming] = Queue(_UNOBSERVED)
        self._enter = self._timings.put if source.live else self._ledger.enter
        self._observer = _Worker("observe", self._observe, self._fail)
        self._outboxes = [self._outbox_for(sink) for sink in sinks]
        self._reader = _Worker("decode", self._read, self._fail)
        self._filterer = _Worker("filter", self._filter, self._fail)
        self._writers = [
            _Worker("write", partial(self._write, sink, outbox), self._fail)
            for sink, outbox in zip(sinks, self._outboxes, strict=True)
        ]

    def _outbox_for(self, sink: Sink) -> Queue[_Filtered]:
        if sink is not self._sinks[0]:
            return LiveQueue(2, self._frame_time, lambda dropped, following: None)
        if not self._source.live:
            return Queue(_FILE_DEPTH + self._filters.delay)  # held frames come out in bursts
        if sink.live:
            return LiveQueue(_LIVE_DEPTH, self._frame_time, self._drop)
        if len(self._sinks) == 1:  # a backlog takes half the memory before the filters
            return Queue(_RECORDING_DEPTH)
        return LiveQueue(
            _RECORDING_DEPTH, math.inf, self._drop, self._frame_time, self._has_reserve
        )

    def _has_reserve(self) -> bool:
        """Whether a recording's backlog may grow. A filtered frame counts with its original."""
        before, after = len(self._inbox), len(self._outboxes[0])
        has_memory = (before + 2 * after) * self._frame_bytes < _BACKLOG_BYTES
        return has_memory and (before + after) * self._frame_time < _BACKLOG_SECONDS

    def execute(self, stop: Event) -> Report:
        started, interrupted = perf_counter(), False
        for worker in (self._observer, *self._writers, self._filterer, self._reader):
            worker.thread.start()
        while True:
            try:
                self._supervise(stop)
                break
            except KeyboardInterrupt as interrupt:
                if interrupted:  # a second Ctrl-C does not wait for the outputs
                    self._fail("main", interrupt)
                    self._sinks_closed.set()
                    self._timings.close(discard=True)
                    raise
                interrupted = True
                self._end_early()
        report = self._ledger.close(perf_counter() - started)
        if self._failure:
            raise self._failure
        dropped = report.dropped + self._source.skipped
        report = replace(
            report, frames=self._written, dropped=dropped, reconnects=self._source.reconnects
        )
        if interrupted:
            raise Interrupted(report)
        return report

    def _supervise(self, stop: Event) -> None:
        while not self._ending.is_set() and not self._filterer.done.wait(_TICK):
            if stop.is_set():
                self._end_early()
        self._wait_for_held_frames()
        grace = _GRACE if self._source.live else math.inf
        deadline = perf_counter() + (_HURRIED_GRACE if self._ending.is_set() else grace)
        for sink, writer in zip(self._sinks, self._writers, strict=True):
            # A file is worth waiting for, however long its encoder takes to empty.
            writer.wait(deadline if sink.live else math.inf)
            if not writer.done.is_set():
                self._cut_off.add(sink)
                sink.cut_off()
        self._sinks_closed.set()
        deadline = perf_counter() + (0.25 if self._ending.is_set() else _GRACE)
        for worker in (*self._writers, self._filterer, self._reader):
            worker.wait(deadline)
        self._timings.close()
        self._observer.wait()

    def _wait_for_held_frames(self) -> None:
        """Wait only for as long as frames keep coming, since a filter may be stuck for good."""
        self._last_result = perf_counter()
        while not all(writer.done.is_set() for writer in self._writers):
            # A full queue means that the filters are waiting for the output.
            if len(self._outboxes[0]):
                self._last_result = perf_counter()
            is_stuck = perf_counter() - self._last_result > _STUCK_SECONDS
            if not self._filters.delay or is_stuck or self._filterer.done.wait(_TICK):
                break
        for outbox in self._outboxes:
            outbox.close()

    def _end_early(self) -> None:
        self._ending.set()
        self._source.interrupt()
        if self._records and isinstance(self._inbox, LiveQueue):
            self._inbox.drop_backlog()
        self._inbox.close(discard=True)
        for sink, outbox in zip(self._sinks, self._outboxes, strict=True):
            waits = self._filters.delay  # for the frames that the filters hold
            if self._failure or sink.live or not waits:
                outbox.close(discard=self._failure is not None)

    def _fail(self, stage: str, error: BaseException) -> None:
        self._failure = self._failure or _for_users(stage, error)
        self._end_early()

    def _observe(self) -> None:
        try:
            for timing in self._timings:
                self._ledger.enter(timing)
        finally:
            self._timings.close(discard=True)

    def _read(self) -> None:
        try:
            asked = perf_counter()
            for index, frame in enumerate(self._source):
                # A source that waits for its frames says when the work on one began.
                frame.clock = Clock(max(asked, frame.clock.read_start), perf_counter())
                timing = FrameTiming(index, frame.seconds, frame.clock)
                self._inbox.put(_Parcel(frame, timing))
                if self._ending.is_set():
                    break
                asked = perf_counter()
        except BaseException as error:
            self._fail("decode", error)
        self._inbox.close()
        self._sinks_closed.wait()
        self._source.close()

    def _filter(self) -> None:
        for parcel in self._inbox:
            self._hand_on(self._driver.push(parcel.original, parcel.timing))
        if not self._failure:
            self._hand_on(self._driver.flush())
        for outbox in self._outboxes:
            outbox.close()

    def _hand_on(self, results: Iterable[_Filtered]) -> None:
        for result in results:
            if result.is_first:
                timing = result.tag
                timing.clock.filter_start, timing.clock.filter_end = result.start, result.end
                timing.clock.filter_seconds = result.parts
            elif self._ending.is_set():  # a filter may never run out of frames
                return
            self._last_result = perf_counter()
            for outbox in self._outboxes[: None if result.pairs else 1]:
                outbox.put(result)

    def _write(self, sink: Sink, outbox: Queue[_Filtered]) -> None:
        try:
            for result in outbox:
                start, seconds = perf_counter(), self._write_frames(sink, result)
                if sink is self._sinks[0]:
                    self._written += len(result.pairs)
                if sink is self._sinks[0] and result.is_first:
                    clock = result.tag.clock
                    clock.write_start, clock.write_end = start, start + seconds
                    self._filtered += 1
                    self._enter(result.tag)
            if not self._failure:
                self._check_output(sink)
                sink.close()
                return
        except BaseException as error:
            if sink not in self._cut_off:
                self._fail("write", error)
        with suppress(Exception):  # the first failure is the one to report
            sink.abort()

    def _write_frames(self, sink: Sink, result: _Filtered) -> float:
        """Returns the time of the work. Whoever watches gets each of several frames in its turn."""
        if not result.pairs:
            sink.skip(result.original)
        began, waited = perf_counter(), 0.0
        for number, (frame, before) in enumerate(result.pairs):
            if number and sink.live and self._source.live:
                due = began + self._frame_time * number / len(result.pairs)
                now = perf_counter()
                self._ending.wait(max(due - now, 0))
                waited += perf_counter() - now
            sink.write(frame, before)
        return perf_counter() - began - waited

    def _check_output(self, sink: Sink) -> None:
        is_whole = self._source.is_whole and sink is self._sinks[0] and not self._ending.is_set()
        if is_whole and not self._written and self._filtered:
            raise StreamfiltError("the filters left out every frame: check their options")

    def _drop_unfiltered(self, dropped: _Parcel, following: _Parcel) -> None:
        following.original.discontinuous |= dropped.original.discontinuous
        dropped.timing.dropped = True
        self._enter(dropped.timing)

    def _drop(self, dropped: _Filtered, following: _Filtered) -> None:
        if dropped.is_first:
            dropped.tag.dropped = True
            self._enter(dropped.tag)
