"""When segments begin, and what they are called."""

import time
from contextlib import closing

import pytest

import streamfilt
from streamfilt.media.live.sinks.archive import Archive
from streamfilt.media.live.sinks.segments import SegmentNames, SegmentSchedule
from streamfilt.media.opening import open_sink, open_source
from streamfilt.media.settings import OutputSettings, SourceSettings

CAMERA = "camera:testsrc2=s=96x64"
NOON = 1_750_000_000 // 86_400 * 86_400 + 43_200  # 15 June 2025, in UTC
HOUR = 3600


@pytest.fixture
def zone(monkeypatch):
    def set_zone(name):
        monkeypatch.setenv("TZ", name)
        time.tzset()

    yield set_zone
    monkeypatch.undo()
    time.tzset()


@pytest.fixture
def in_india(zone):
    zone("IST-5:30")


def test_segments_begin_at_round_local_times_and_follow_a_clock_that_is_set(in_india):
    schedule = SegmentSchedule(3600)
    moments = [100, 1799, 1800, 1799.5, 5399, 5400, -9000, -8999]
    assert [own for own in moments if schedule.begins_at(NOON + own)] == [100, 1800, 5400, -9000]


@pytest.mark.parametrize(
    ("rules", "length", "starts"),
    [
        ("J166/14,J300", 24 * HOUR, ["00:00", "00:00"]),
        ("J166/24,J300", 24 * HOUR, ["01:00", "00:00"]),  # the change skips midnight
        ("J100,J166/15", 24 * HOUR, ["00:00", "00:00"]),
        ("J100,J166/24", 24 * HOUR, ["00:00", "00:00"]),  # midnight becomes 23:00
        ("J100,J166/15", HOUR, ["14:00", "14:00", "15:00"]),
        ("J166/14,J300", HOUR, ["13:00", "15:00", "16:00"]),
    ],
)
def test_segments_keep_to_the_local_clock_when_summer_time_changes(zone, rules, length, starts):
    zone(f"WIN0SUM,{rules}")
    schedule, moments = SegmentSchedule(length), range(NOON, NOON + 40 * HOUR, 60)
    begun = [time.strftime("%H:%M", time.localtime(m)) for m in moments if schedule.begins_at(m)]
    assert begun[1 : 1 + len(starts)] == starts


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
        archive = Archive(SegmentNames(tmp_path / pattern))
        path, mark = archive.begin(NOON)
        path.write_text(mark)
        archive.finish()
    found = Archive(SegmentNames(tmp_path / pattern)).segments()
    assert [segment.path for segment in found] == [tmp_path / name for name in names]


def test_an_unknown_field_and_keep_without_segments_are_refused(tmp_path):
    with pytest.raises(streamfilt.UsageError, match="unknown field %Q"):
        streamfilt.run(CAMERA, tmp_path / "%Y%Q.mkv", backend="lavfi", segment=600)
    with pytest.raises(streamfilt.UsageError, match="add --segment"):
        streamfilt.run(CAMERA, tmp_path / "a.mkv", backend="lavfi", keep="7d")
    assert not list(tmp_path.iterdir())
