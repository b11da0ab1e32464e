"""When segments begin, what they are called, and which of them --keep deletes."""

import math
import os
import shutil
import subprocess
import sys
import time
from contextlib import closing

import pytest

import streamfilt
from streamfilt.media.live.sinks.retention import Retention
from streamfilt.media.live.sinks.segments import Names, Schedule
from streamfilt.media.opening import open_sink, open_source
from streamfilt.media.settings import OutputSettings, SourceSettings, parse_keep
from tests.waiting import HANG

CAMERA = "camera:testsrc2=s=96x64"
NOON = 1_750_000_000 // 86_400 * 86_400 + 43_200  # 15 June 2025, in UTC
DAY = 86_400


@pytest.fixture
def in_india(monkeypatch):
    monkeypatch.setenv("TZ", "IST-5:30")
    time.tzset()
    yield
    monkeypatch.undo()
    time.tzset()


def record(path, **flags):
    streamfilt.run(CAMERA, path, backend="lavfi", filters="copy", frames=1, segment=600, **flags)


def planted(path, days_ago, size=1):
    path.parent.mkdir(parents=True, exist_ok=True)
    if not path.exists():
        path.write_bytes(bytes(size))
    os.utime(path, (time.time() - days_ago * DAY,) * 2)
    return path


def test_segments_begin_at_round_local_times_and_follow_a_clock_that_is_set(in_india):
    schedule = Schedule(3600)
    moments = [100, 1799, 1800, 1799.5, 5399, 5400, -9000, -8999]
    assert [own for own in moments if schedule.begins_at(NOON + own)] == [100, 1800, 5400, -9000]


def test_a_recording_turns_over_on_the_round_time(tmp_path, monkeypatch):
    with closing(open_source(CAMERA, SourceSettings(backend="lavfi", frames=1), print)) as source:
        (frame,) = source
        sink = open_sink(str(tmp_path / "a.mkv"), source, OutputSettings(segment=60), print)
        with monkeypatch.context() as patch:
            patch.setattr(time, "time", lambda: NOON - 9.5)
            patch.setattr(time, "perf_counter", lambda: 7.0)
            for frame.pts in range(0, 80 * 90_000, 90_000):
                sink.write(frame, frame)
        sink.close()
    assert sorted(own.stem[-7:-1] for own in tmp_path.iterdir()) == ["115950", "120000", "120100"]


@pytest.mark.parametrize(
    ("pattern", "names"),
    [
        ("a-%Y-%m-%d_%H-%M-%S.mkv", ["a-2025-06-15_17-30-00.mkv", "a-2025-06-15_17-30-00-1.mkv"]),
        ("%F/%H.mkv", ["2025-06-15/17.mkv", "2025-06-15/17-1.mkv"]),
        ("[a]%02d.mkv", ["[a]00.mkv", "[a]01.mkv"]),
        ("100%.mkv", ["100%-20250615T120000Z.mkv", "100%-20250615T120001Z.mkv"]),
    ],
)
def test_names_are_filled_in_and_known_again(tmp_path, in_india, pattern, names):
    for _ in names:
        own = Names(tmp_path / pattern)
        own.new(NOON).write_text(own.mark)
    assert sorted(Names(tmp_path / pattern).existing()) == sorted(tmp_path / own for own in names)


def test_an_unknown_field_and_keep_without_segments_are_refused(tmp_path):
    with pytest.raises(streamfilt.UsageError, match="unknown field %Q"):
        record(tmp_path / "%Y%Q.mkv")
    with pytest.raises(streamfilt.UsageError, match="add --segment"):
        streamfilt.run(CAMERA, tmp_path / "a.mkv", backend="lavfi", keep="7d")
    assert not list(tmp_path.iterdir())


def test_what_keep_takes():
    assert parse_keep("90s") == (90, math.inf) and parse_keep("1.5GiB") == (math.inf, 3 << 29)
    assert parse_keep("30m, 500M") == parse_keep("30min,500mb") == (1800, 5e8)
    for wrong in ("7", "0d", "-1d", "d", "7 months", ""):
        with pytest.raises(streamfilt.UsageError, match="like 90s"):
            parse_keep(wrong)


def test_only_old_segments_of_this_recording_are_deleted(tmp_path):
    old = planted(tmp_path / "yard-20200101T000000Z.mkv", 8)
    others = [
        "yard.mkv",
        "yard-notes.mkv",
        "yard-20200101T000000Z.mp4",
        "yard-20200101T000000Z-1.mkv",
        "yard-20200101T000000Z (copy).mkv",
        "yard-2-20200101T000000Z.mkv",
        "backyard-20200101T000000Z.mkv",
        "yard-20190101T000000Z.mkv/film.mkv",
    ]
    kept = [planted(tmp_path / own, 99) for own in others]
    kept.append(planted(tmp_path / "yard-20200102T000000Z.mkv", 6))
    record(tmp_path / "yard.mkv")
    assert old.exists()
    record(tmp_path / "yard.mkv", keep="7d")
    assert not old.exists() and all(own.exists() for own in kept)


@pytest.mark.parametrize("suffix", ["mkv", "mp4", "mov", "ts", "avi", "webm", "flv"])
def test_numbered_segments_are_known_by_their_mark_and_no_number_is_reused(tmp_path, suffix):
    record(tmp_path / f"%d.{suffix}")
    planted(tmp_path / f"0.{suffix}", 8)
    planted(tmp_path / f"2019.{suffix}", 99)
    record(tmp_path / f"%d.{suffix}", keep="7d")
    assert sorted(own.stem for own in tmp_path.iterdir()) == ["2019", "2020"]


def test_a_size_deletes_the_oldest_and_their_folders_but_never_the_one_being_written(tmp_path):
    files = [planted(tmp_path / f"2020-01-0{k}/00.mkv", 9 - k, 1000) for k in range(1, 6)]
    retention = Retention(Names(tmp_path / "%F/%H.mkv"), "3.5k", [], print)
    retention.spare(files[0])  # after the clock was set forward, the newest can look oldest
    retention.prune()
    assert sorted(tmp_path.iterdir()) == [files[k].parent for k in (0, 3, 4)]


@pytest.mark.parametrize("segment", [1, 86_400])
@pytest.mark.slow
def test_with_keep_a_full_disk_is_freed_and_the_recording_goes_on(tmp_path, segment):
    small_disk = ["bwrap", "--dev-bind", "/", "/", "--size", "6000000", "--tmpfs", tmp_path]
    if not shutil.which("bwrap") or subprocess.run([*small_disk, "true"]).returncode:
        pytest.skip("needs bubblewrap")
    camera = "camera:testsrc2=s=320x240,noise=alls=90:allf=t"
    command = [sys.executable, "-m", "streamfilt", "run", camera, tmp_path / "a.mkv", "-f", "copy"]
    command += f"--backend lavfi --lossless --frames 110 --segment {segment} --keep 7d".split()
    run = subprocess.run([*small_disk, *command], capture_output=True, text=True, timeout=HANG)
    assert run.returncode == 0 and run.stderr.count("the disk is full") == 1, run.stderr
