import pickle
from time import perf_counter

import pytest

from streamfilt.engine.filtering.chain import FrameChain
from streamfilt.engine.runner import run_stream
from streamfilt.engine.timing import FrameTiming, Ledger
from streamfilt.frame import Clock
from streamfilt.measure.report.crops import telling_regions
from streamfilt.measure.report.series import MAX_POINTS, Series
from streamfilt.measure.report.watch import RunWatch
from tests.engine.parts import Calling, StageClock
from tests.measure.frames import Frames, flat, grey, waves, wavy_clip, yuv
from tests.measure.outputs import ParsedPage, read_tracks


def watching(tmp_path, name="clip"):
    watch = RunWatch(tmp_path / "r.html", tmp_path / "t.json", name, [], False)
    watch.start(Frames([waves(yuv())]), FrameChain("copy"))
    return watch


def test_run_writes_a_page_and_a_track_for_each_thread(cli, tmp_path):
    source, report, trace = wavy_clip(tmp_path / "in.mkv"), tmp_path / "r.html", tmp_path / "t.json"
    cli(
        "run", source, tmp_path / "out.mkv", "-f", "copy,pind", "--report", report, "--trace", trace
    )
    names = {name: [e["name"] for e in events] for name, events in read_tracks(trace).items()}
    assert names == {
        "decode": ["decode"] * 6,
        "filter": ["filter", "copy", "pind"] * 6,
        "write": ["write"] * 6,
    }
    page = ParsedPage(report)
    assert (page.tags["svg"], page.tags["img"]) == (3, 2)
    assert {"latency", "decode", "queue", "filter", "write", "before", "after"} <= set(page.texts)


def test_run_refuses_to_report_over_its_other_files(cli, tmp_path):
    source, output = wavy_clip(tmp_path / "in.mkv"), tmp_path / "out.mkv"
    cli("run", source, output, "-y", "--report", source, status=2)
    cli("run", source, output, "-y", "--trace", output, status=2)
    assert not output.exists()


def test_a_delay_is_traced_at_its_own_length(tmp_path, monkeypatch):
    clock = StageClock.install(monkeypatch)
    slow = Calling(lambda frame: setattr(clock, "now", clock.now + 0.01))
    with watching(tmp_path) as watch:
        run_stream(Frames([waves(yuv()) for _ in range(15)]), slow, (), watch.observers)
    spans = read_tracks(tmp_path / "t.json")["filter"]
    assert [span["dur"] for span in spans] == pytest.approx([10_000] * 15, abs=1)


def test_drops_are_shown_and_the_password_is_not(tmp_path):
    with watching(tmp_path, "rtsp://me:hunter2@camera.invalid/live") as watch:
        ledger, now = Ledger(watch.observers), perf_counter()
        for index in range(8):
            readings = [now + index + step / 100 for step in range(6)]
            passed = {1: 2, 2: 4}.get(index, 6)
            ledger.enter(FrameTiming(index, 0, Clock(*readings[:passed]), dropped=passed < 6))
    watch.write_report(ledger.close(8))
    tracks = read_tracks(tmp_path / "t.json")
    marks = [(name, e["args"]["frame"]) for name in tracks for e in tracks[name] if e["ph"] == "i"]
    assert marks == [("decode", 1), ("filter", 2)]
    assert "dropped" in ParsedPage(tmp_path / "r.html").texts
    assert "hunter2" not in (tmp_path / "r.html").read_text(encoding="utf-8")


def test_a_run_without_frames_still_gets_its_page(tmp_path):
    with watching(tmp_path) as watch:
        watch.write_report(Ledger().close(1))
    assert ParsedPage(tmp_path / "r.html").tags["table"] == 1


def test_a_long_series_stays_small_and_forgets_no_spike_or_drop():
    series, sizes = Series(budget_ms=40), []
    for index in range(200_000):
        if index % 1000 == 999:
            series.drop(index)
        else:
            series.add(index, 500 if index == 12_345 else 5 + index % 7)
        if index % 20_000 == 10_000:
            sizes.append(len(pickle.dumps(series)))
    assert max(sizes) < 2.2 * min(sizes)
    assert MAX_POINTS / 2 <= len(series.points) <= MAX_POINTS
    assert sum(point.timed for point in series.points) == 199_800
    assert sum(point.dropped for point in series.points) == 200
    (spike,) = (point for point in series.points if point.max_ms == 500)
    assert 0 <= 12_345 - spike.position < series.frames_per_point
    assert series.over_budget == 1


@pytest.mark.parametrize("form", [grey(320, 144), grey(333, 150, bits=10)])
def test_crops_find_the_detail_and_avoid_black_borders(form):
    frame = flat(form, 0)
    frame.planes[0][48:96] = waves(form).planes[0][48:96]
    frame.planes[0][48:96, 80:160] = form.peak // 2
    frame.planes[0][48:96, 240:320] = [0, 0, 0, 0, form.peak, form.peak, form.peak, form.peak] * 10
    detailed, smooth = telling_regions(frame)
    assert (detailed, smooth) == ((slice(48, 96), slice(240, 320)), (slice(48, 96), slice(80, 160)))
