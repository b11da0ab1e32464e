"""The threads of a run: one reads, one filters, and one writes to each sink.

The calling thread only waits, so Ctrl-C reaches it even while FFmpeg blocks the others.
"""

import math
from collections import deque
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from itertools import zip_longest
from threading import Event, Thread
from time import perf_counter
from typing import Protocol, cast

from streamfilt.engine.queues import LiveQueue, Queue
from streamfilt.engine.report import Report
from streamfilt.engine.timing import FrameTiming, Ledger, Observer
from streamfilt.errors import StreamfiltError
from streamfilt.frame import Clock, Frame
from streamfilt.media.ports import Sink, Source
from streamfilt.media.urls import redact

_FILE_DEPTH = 3
_LIVE_DEPTH = 4
_RECORDING_DEPTH = 16  # rides out a slow key frame or disk flush
_RECORDING_PATIENCE = 4
"""Frame times that a frame may wait for the chain. For a recording, late is better than never."""
_GRACE = 5.0
_HURRIED_GRACE = 1.0
"""Seconds that an output which may be stuck on a network gets to end: usually, and on Ctrl-C."""
_TICK = 0.05


class Processor(Protocol):
    """If it has a list `seconds`, that becomes each record's `filter_seconds`."""

    def process(self, frame: Frame, /) -> Frame: ...


class DelayingProcessor(Processor, Protocol):
    """Frames go through `push`, and come out in order, up to `delay` frames later."""

    @property
    def delay(self) -> int: ...

    def push(self, frame: Frame, /) -> list[Frame]: ...

    def flush(self) -> list[Frame]: ...


class Interrupted(KeyboardInterrupt):
    """Ctrl-C ended the run. The outputs are closed, and `report` covers what they hold."""

    def __init__(self, report: Report) -> None:
        super().__init__()
        self.report = report


def run_stream(
    source: Source,
    processor: Processor,
    sinks: Sequence[Sink] = (),
    observers: Sequence[Observer] = (),
    stop: Event | None = None,
) -> Report:
    """Pass every frame through, then close the sinks and the source, whatever happens.

    The first sink is the one that is timed; the others get the frames that they keep up with.
    Setting `stop` ends the run early with the outputs whole. A failure in any thread aborts the
    sinks and is raised here as a StreamfiltError.
    """
    return _Run(source, processor, sinks or [Discard()], observers).execute(stop or Event())


class Discard(Sink):
    """The first sink of a run that has no output."""

    def write(self, frame: Frame, original: Frame) -> None:
        pass

    def close(self) -> None:
        pass


@dataclass(slots=True)
class _Parcel:
    original: Frame
    filtered: Frame
    timing: FrameTiming


@dataclass(slots=True)
class _Work:
    """Time spent in the processor, in all and by each of its filters."""

    seconds: float = 0.0
    parts: Sequence[float] = ()


class _Worker:
    """A thread that can be left behind: nothing can break into a blocked network call."""

    def __init__(
        self, stage: str, work: Callable[[], None], fail: Callable[[str, BaseException], None]
    ) -> None:
        # Not Thread.join(), which Ctrl-C can leave believing that a running thread has ended.
        self.done = Event()

        def guarded() -> None:
            try:
                work()
            except BaseException as error:
                fail(stage, error)
            finally:
                self.done.set()

        self.thread = Thread(target=guarded, name=f"streamfilt-{stage}", daemon=True)

    def wait(self, deadline: float = math.inf) -> None:
        while not self.done.wait(_TICK) and perf_counter() < deadline:
            pass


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
        processor: Processor,
        sinks: Sequence[Sink],
        observers: Sequence[Observer],
    ) -> None:
        self._source, self._processor, self._sinks = source, processor, sinks
        self._held: deque[_Parcel] = deque()
        self._unassigned = _Work()
        self._ledger = Ledger(observers)
        self._failure: BaseException | None = None
        self._ending, self._sinks_closed = Event(), Event()
        self._cut_off: set[Sink] = set()
        self._frame_time = float(1 / source.info.rate)
        waits = 1 if sinks[0].live or isinstance(sinks[0], Discard) else _RECORDING_PATIENCE
        self._inbox: Queue[_Parcel] = (
            LiveQueue(
                _LIVE_DEPTH + waits - 1,
                waits * self._frame_time,
                self._drop_unfiltered,
                self._frame_time,
            )
            if source.live
            else Queue(_FILE_DEPTH)
        )
        self._outboxes = [self._outbox_for(sink) for sink in sinks]
        self._reader = _Worker("decode", self._read, self._fail)
        self._filterer = _Worker("filter", self._filter, self._fail)
        self._writers = [
            _Worker("write", partial(self._write, sink, outbox), self._fail)
            for sink, outbox in zip(sinks, self._outboxes, strict=True)
        ]

    @property
    def _delay(self) -> int:
        return getattr(self._processor, "delay", 0)

    def _outbox_for(self, sink: Sink) -> Queue[_Parcel]:
        if sink is not self._sinks[0]:
            return LiveQueue(2, self._frame_time, lambda dropped, following: None)
        if not self._source.live:
            return Queue(_FILE_DEPTH + self._delay)  # held frames come out in bursts
        if sink.live:
            return LiveQueue(_LIVE_DEPTH, self._frame_time, self._drop)
        return LiveQueue(_RECORDING_DEPTH, math.inf, self._drop)

    def execute(self, stop: Event) -> Report:
        started, interrupted = perf_counter(), False
        for worker in (*self._writers, self._filterer, self._reader):
            worker.thread.start()
        while True:
            try:
                self._supervise(stop)
                break
            except KeyboardInterrupt as interrupt:
                if interrupted:  # a second Ctrl-C does not wait for the outputs
                    self._fail("main", interrupt)
                    self._sinks_closed.set()
                    raise
                interrupted = True
                self._end_early()
        report = self._ledger.close(perf_counter() - started)
        if self._failure:
            raise self._failure
        dropped = report.dropped + self._source.skipped
        report = replace(report, dropped=dropped, reconnects=self._source.reconnects)
        if interrupted:
            raise Interrupted(report)
        return report

    def _supervise(self, stop: Event) -> None:
        while not self._ending.is_set() and not self._filterer.done.wait(_TICK):
            if stop.is_set():
                self._end_early()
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

    def _end_early(self) -> None:
        self._ending.set()
        self._source.interrupt()
        self._inbox.close(discard=True)
        for sink, outbox in zip(self._sinks, self._outboxes, strict=True):
            if self._failure or sink.live or not self._delay:  # or it waits for the held frames
                outbox.close(discard=self._failure is not None)

    def _fail(self, stage: str, error: BaseException) -> None:
        self._failure = self._failure or _for_users(stage, error)
        self._end_early()

    def _read(self) -> None:
        try:
            asked = perf_counter()
            for index, frame in enumerate(self._source):
                # A source that waits for its frames says when the work on one began.
                frame.clock = Clock(max(asked, frame.clock.read_start), perf_counter())
                timing = FrameTiming(index, frame.seconds, frame.clock)
                self._inbox.put(_Parcel(frame, frame, timing))
                if self._ending.is_set():
                    break
                asked = perf_counter()
        except BaseException as error:
            self._fail("decode", error)
        self._inbox.close()
        self._sinks_closed.wait()
        self._source.close()

    def _filter(self) -> None:
        delaying = cast(DelayingProcessor, self._processor)
        for parcel in self._inbox:
            self._held.append(parcel)
            start = perf_counter()
            if hasattr(delaying, "push"):
                self._hand_on(delaying.push(parcel.original), start)
            else:
                self._hand_on([self._processor.process(parcel.original)], start)
        if self._held and not self._failure:
            start = perf_counter()
            self._hand_on(delaying.flush(), start)
        for outbox in self._outboxes:
            outbox.close()

    def _hand_on(self, frames: list[Frame], start: float) -> None:
        """The frames that come out together share the time spent since the last ones did."""
        end, work = perf_counter(), self._unassigned
        parts = zip_longest(work.parts, getattr(self._processor, "seconds", ()), fillvalue=0.0)
        work.seconds, work.parts = work.seconds + end - start, list(map(sum, parts))
        for number, frame in enumerate(frames):
            parcel, each = self._held.popleft(), work.seconds / len(frames)
            parcel.filtered, clock = frame, parcel.timing.clock
            clock.filter_end = end - (len(frames) - 1 - number) * each
            clock.filter_start = clock.filter_end - each
            parcel.timing.filter_seconds = tuple(part / len(frames) for part in work.parts)
            for outbox in self._outboxes:
                outbox.put(parcel)
        if frames:
            self._unassigned = _Work()

    def _write(self, sink: Sink, outbox: Queue[_Parcel]) -> None:
        try:
            for parcel in outbox:
                start = perf_counter()
                sink.write(parcel.filtered, parcel.original)
                if sink is self._sinks[0]:
                    clock = parcel.timing.clock
                    clock.write_start, clock.write_end = start, perf_counter()
                    self._ledger.enter(parcel.timing)
            if not self._failure:
                sink.close()
                return
        except BaseException as error:
            if sink not in self._cut_off:
                self._fail("write", error)
        with suppress(Exception):  # the first failure is the one to report
            sink.abort()

    def _drop_unfiltered(self, dropped: _Parcel, following: _Parcel) -> None:
        following.original.discontinuous |= dropped.original.discontinuous
        self._drop(dropped, following)

    def _drop(self, dropped: _Parcel, following: _Parcel) -> None:
        dropped.timing.dropped = True
        self._ledger.enter(dropped.timing)
