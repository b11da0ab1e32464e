import _thread
import threading
import time
from threading import Event

import pytest

from streamfilt.engine.queues import LiveQueue
from streamfilt.engine.runner import Interrupted, run_stream
from streamfilt.errors import StreamfiltError
from tests.engine.parts import Calling, Collecting, Counting, StageClock
from tests.waiting import HANG, until


def test_a_file_loses_nothing_to_a_slow_output_and_is_not_read_far_ahead():
    source, ahead, records = Counting(60), [], []

    def slowly(frame):
        until(lambda: source.given >= min(frame.index + 8, 60))
        ahead.append(source.given - frame.index)

    sink = Collecting(slowly)
    report = run_stream(source, Calling(), [sink], [records.append])
    assert sink.indices == [record.index for record in records] == list(range(60))
    assert (report.frames, report.dropped, sink.ending) == (60, 0, "closed")
    assert max(ahead) <= 9


def test_the_source_is_closed_after_the_sinks():
    source, sink = Counting(3), Collecting()
    seen = []
    sink.close = lambda: seen.append(source.closed.wait(0.05))
    run_stream(source, Calling(), [sink])
    assert seen == [False]
    assert source.closed.is_set()


def test_no_thread_outlives_a_run():
    before = set(threading.enumerate())
    run_stream(Counting(5), Calling(), [Collecting(), Collecting()])
    assert until(lambda: set(threading.enumerate()) <= before)


@pytest.mark.parametrize("stage", ["decode", "filter", "write"])
def test_a_known_delay_is_reported_in_its_stage(stage, monkeypatch):
    clock = StageClock.install(monkeypatch)

    def delay(name):
        return lambda _: setattr(clock, "now", clock.now + (0.02 if name == stage else 0.001))

    source = Counting(9, before=delay("decode"))
    report = run_stream(source, Calling(delay("filter")), [Collecting(delay("write"))])
    assert report.slowest_stage == stage
    expected = {"decode": 1, "filter": 1, "write": 1} | {stage: 20}
    assert {name: times.mean for name, times in report.stages.items()} == pytest.approx(expected)


@pytest.mark.parametrize("live", [False, True])
@pytest.mark.parametrize("stage", ["decode", "filter", "write"])
def test_a_failure_in_any_thread_ends_the_run_and_aborts_the_output(stage, live):
    def fail_in(name):
        def act(item):
            if name == stage and getattr(item, "index", item) >= 5:
                raise RuntimeError("it\nbroke")

        return act

    source = Counting(10**9, live=live, before=fail_in("decode"))
    sink = Collecting(fail_in("write"))
    with pytest.raises(StreamfiltError, match=f"the {stage} stage failed: RuntimeError: it broke"):
        run_stream(source, Calling(fail_in("filter")), [sink])
    assert sink.ending == "aborted"
    assert source.closed.wait(HANG)


def test_a_failure_to_finish_the_output_fails_the_run():
    def full():
        raise StreamfiltError("the disk is full")

    sink = Collecting()
    sink.close = full
    with pytest.raises(StreamfiltError, match=r"^the disk is full$"):
        run_stream(Counting(3), Calling(), [sink])
    assert sink.ending == "aborted"


def test_an_unforeseen_error_loses_its_password():
    def leak(_):
        raise OSError("cannot read rtsp://me:hunter2@cam/1")

    with pytest.raises(StreamfiltError, match=r"rtsp://\*\*\*:\*\*\*@cam/1") as caught:
        run_stream(Counting(1, before=leak), Calling())
    assert caught.value.__cause__ is caught.value.__context__ is None


def test_ctrl_c_closes_the_output_though_the_source_is_stuck():
    release, sink = Event(), Collecting()

    def stick(index):
        if index == 4:
            until(lambda: len(sink.indices) == 4)
            _thread.interrupt_main()
            release.wait()

    with pytest.raises(Interrupted) as caught:
        run_stream(Counting(10, before=stick), Calling(), [sink])
    release.set()
    assert (caught.value.report.frames, sink.ending) == (4, "closed")


def test_the_stop_event_ends_a_run_without_a_gap():
    stop = Event()
    sink = Collecting(lambda frame: frame.index == 5 and stop.set())
    report = run_stream(Counting(10**9), Calling(), [sink], stop=stop)
    assert sink.indices == list(range(report.frames))
    assert sink.ending == "closed"


def test_a_slow_chain_gets_the_newest_frames_and_drops_are_counted():
    seen, records = [], []

    def until_all_have_come(frame):
        seen.append(frame.index)
        until(lambda: source.given == 90)

    source = Counting(90, live=True, before=lambda index: index == 1 and until(lambda: seen))
    report = run_stream(source, Calling(until_all_have_come), [], [records.append])
    assert seen[0] == 0 and seen[1] >= 82 and seen[-1] == 89
    assert [record.index for record in records] == list(range(90))
    assert report.dropped == sum(record.dropped for record in records) == 90 - len(seen)


@pytest.mark.parametrize("stage", ["filter", "write"])
@pytest.mark.parametrize("watchers", [0, 1])
@pytest.mark.parametrize(("room", "is_whole"), [(1 << 20, True), (30 * 64, False)])
def test_a_recording_catches_up_after_a_stall_within_its_memory(
    stage, watchers, room, is_whole, monkeypatch
):
    monkeypatch.setattr("streamfilt.engine.runner._BACKLOG_BYTES", room)
    source = Counting(90, live=True, rate=5)

    def stall_in(name):
        return lambda frame: name == stage and until(lambda: source.given == 90)

    sink = Collecting(stall_in("write"))
    report = run_stream(
        source, Calling(stall_in("filter")), [sink, *[Collecting(live=True)] * watchers]
    )
    assert report.frames + report.dropped == 90 and sink.indices[-1] == 89
    assert report.dropped == 0 if is_whole else 0 < report.dropped < 80


def test_a_recording_that_cannot_catch_up_keeps_no_backlog(monkeypatch):
    monkeypatch.setattr("streamfilt.engine.queues.perf_counter", clock := StageClock())
    queue, arriving = LiveQueue(7, 0.16, lambda *_: None, 0.04, lambda: True), iter(range(999))
    queue.put(next(arriving))
    for _, _ in zip(range(60), queue, strict=False):
        for _ in range(2):
            clock.now += 0.04
            queue.put(next(arriving))
    assert len(queue) <= 7


def test_an_observer_that_hangs_holds_up_no_live_frame():
    source, sink, records = Counting(300, live=True, rate=5), Collecting(live=True), []

    def on_a_slow_disk(timing):
        until(lambda: sink.indices[-1:] == [299])
        records.append(timing.index)

    run_stream(source, Calling(), [sink], [on_a_slow_disk])
    assert sorted(records) == list(range(300))


def test_a_short_burst_is_not_dropped_but_a_stale_one_is(monkeypatch):
    monkeypatch.setattr("streamfilt.engine.queues.perf_counter", clock := StageClock())
    for waited, kept, lost in [(0.03, [1, 2, 3], []), (0.05, [3], [1, 2])]:
        dropped = []
        queue = LiveQueue(4, 0.04, lambda item, _, dropped=dropped: dropped.append(item))
        for item in (1, 2, 3):
            queue.put(item)
        queue.close()
        clock.now += waited
        assert (list(queue), dropped) == (kept, lost)


@pytest.mark.parametrize(
    ("usual", "hiccup", "lost"), [(0.02, 0.07, []), (0.02, 0.09, [20]), (0.035, 0.07, [20])]
)
def test_only_a_consumer_that_will_catch_up_is_waited_for_longer(monkeypatch, usual, hiccup, lost):
    monkeypatch.setattr("streamfilt.engine.queues.perf_counter", clock := StageClock())
    dropped = []
    queue = LiveQueue(4, 0.04, lambda item, _: dropped.append(item), interval=0.04)
    items = iter(queue)
    for item in range(20):
        queue.put(item)
        assert next(items) == item
        clock.now += usual
    queue.put(20)
    clock.now += hiccup
    queue.put(21)
    assert (next(items), dropped) == (20 + len(lost), lost)


def test_the_mark_of_a_reconnect_survives_its_frame_being_dropped():
    class Reconnected(Counting):
        def __iter__(self):
            for frame in super().__iter__():
                frame.discontinuous = frame.index == 2
                yield frame

    seen = []

    def note(frame):
        seen.append((frame.index, frame.discontinuous))
        until(lambda: source.given == 20)

    source = Reconnected(20, live=True, before=lambda index: index == 1 and until(lambda: seen))
    run_stream(source, Calling(note))
    assert [index for index, marked in seen if marked] == [seen[1][0]]
    assert seen[1][0] > 2


@pytest.mark.parametrize("stalled_first", [False, True])
def test_a_stalled_output_does_not_stall_the_other(stalled_first):
    release, stop = Event(), Event()
    stalled = Collecting(lambda _: release.wait(), live=True)
    stalled.cut_off = release.set
    healthy = Collecting(lambda _: len(healthy.indices) == 40 and stop.set())
    source = Counting(10**9, live=True, before=lambda _: time.sleep(0))
    sinks = [stalled, healthy] if stalled_first else [healthy, stalled]
    run_stream(source, Calling(), sinks, stop=stop)
    assert len(healthy.indices) >= 40
    assert healthy.ending == "closed"
    assert release.is_set()
