"""What --keep deletes, and what it must leave."""

import math
import os
import shutil
import subprocess
import sys
import time
from contextlib import closing
from pathlib import Path
from textwrap import dedent

import pytest

import streamfilt
from streamfilt.media.encode.containers import CONTAINERS
from streamfilt.media.live.sinks import archive as archive_module
from streamfilt.media.live.sinks.archive import Archive
from streamfilt.media.live.sinks.retention import Retention
from streamfilt.media.live.sinks.segments import SegmentNames
from streamfilt.media.opening import open_sink, open_source
from streamfilt.media.settings import OutputSettings, SourceSettings, parse_keep
from tests.engine.running import make_clip, started, video_of
from tests.files.clips import program
from tests.live.background import Job
from tests.waiting import HANG, until

CAMERA = "camera:testsrc2=s=96x64"
NOISY = "camera:testsrc2=s=320x240,noise=alls=90:allf=t"
NOON, DAY = 1_750_000_000 // 86_400 * 86_400 + 43_200, 86_400


def record(path, **flags):
    settings = {"backend": "lavfi", "filters": "copy", "frames": 1, "segment": 600} | flags
    streamfilt.run(CAMERA, path, **settings)


def aged(path, days):
    os.utime(path, (time.time() - days * DAY,) * 2)
    return path


def write_segment(archive, moment, size=1000):
    path, mark = archive.begin(moment)
    path.write_bytes(mark.encode().ljust(size))
    archive.finish()
    return path


def recorded(pattern, ages, size=1000):
    """Segments of an earlier run, in this order, each dated so many days ago."""
    archive = Archive(SegmentNames(pattern))
    return [aged(write_segment(archive, NOON - days * DAY, size), days) for days in ages]


def prune(pattern, keep):
    warnings = []
    Retention(Archive(SegmentNames(pattern)), keep, [], warnings.append).prune()
    return warnings


def left(paths):
    return [number for number, path in enumerate(paths) if path.exists()]


def test_what_keep_takes():
    assert parse_keep("90s") == (90, math.inf) and parse_keep("1.5GiB") == (math.inf, 3 << 29)
    assert parse_keep("30m, 500M") == parse_keep("30min,500mb") == (1800, 5e8)
    for wrong in ("7", "0d", "-1d", "d", "7 months", ""):
        with pytest.raises(streamfilt.UsageError, match="like 90s"):
            parse_keep(wrong)


def test_another_programs_videos_are_left_with_one_warning(tmp_path, caplog):
    pattern = tmp_path / "%Y-%m-%d %H-%M-%S.mkv"
    theirs = [aged(make_clip(tmp_path / f"2021-06-1{k} 14-30-00.mkv", 0.1), 999) for k in (1, 2)]
    ours = recorded(pattern, [9, 8, 6])
    record(pattern)
    assert left(ours) == [0, 1, 2] and not caplog.messages
    record(pattern, keep="7d")
    assert left(theirs) == [0, 1] and left(ours) == [2]
    unproven, first = caplog.messages
    assert f"leaves '{theirs[0]}' and 1 more" in unproven and f"run, '{ours[0]}'" in first


def test_other_names_are_not_looked_at(tmp_path):
    (segment,) = recorded(tmp_path / "yard.mkv", [99])
    names = ["yard.mkv", f"{segment.stem}.mp4", f"{segment.stem}-1.mkv", f"back{segment.name}"]
    others = [aged(Path(shutil.copy(segment, tmp_path / name)), 99) for name in names]
    assert len(prune(tmp_path / "yard.mkv", "7d")) == 1
    assert sorted(tmp_path.iterdir()) == sorted(others)


@pytest.mark.parametrize("suffix", [s for s, kind in CONTAINERS.items() if kind.timed])
def test_a_segment_is_deleted_but_not_its_copy_nor_a_renamed_one(tmp_path, suffix):
    for _ in range(2):
        record(tmp_path / f"%d{suffix}")
    shutil.copy(tmp_path / f"0{suffix}", tmp_path / f"2019{suffix}")
    (tmp_path / f"1{suffix}").rename(tmp_path / f"7{suffix}")
    for path in tmp_path.iterdir():
        aged(path, 8)
    record(tmp_path / f"%d{suffix}", keep="7d")
    assert sorted(path.stem for path in tmp_path.glob("[0-9]*")) == ["2019", "2020", "7"]
    assert not list(tmp_path.glob(".0.*"))


def test_an_export_inherits_the_mark_and_stays(tmp_path):
    record(tmp_path / "%F.mkv")
    (segment,) = tmp_path.iterdir()
    export = segment.with_stem(f"{segment.stem}-1")
    program("ffmpeg", "-i", segment, "-c", "copy", export)
    assert b"streamfilt-2" in export.read_bytes()
    aged(segment, 8), aged(export, 8)
    prune(tmp_path / "%F.mkv", "7d")
    assert list(tmp_path.iterdir()) == [export]


def test_a_label_proves_nothing_of_another_file_with_that_name(tmp_path):
    record(tmp_path / "%d.mpg")
    (tmp_path / "0.mpg").write_text("a holiday")
    aged(tmp_path / "0.mpg", 8)
    assert "leaves" in prune(tmp_path / "%d.mpg", "7d")[0] and (tmp_path / "0.mpg").exists()


def test_a_killed_run_leaves_a_label_too(tmp_path):
    flags = ["--backend", "lavfi", "-f", "copy", "--segment", 86_400]
    with started(NOISY, tmp_path / "%d.mpg", *flags):
        until(lambda: any(label.stat().st_size for label in tmp_path.glob(".0.mpg.*")))
    aged(tmp_path / "0.mpg", 8)
    prune(tmp_path / "%d.mpg", "7d")
    assert not (tmp_path / "0.mpg").exists()


def test_no_link_is_followed_and_a_moved_folder_keeps_its_segments(tmp_path):
    (tmp_path / "yard").mkdir()
    day, single, plain = recorded(tmp_path / "yard/%F/%H.mkv", [30, 20, 10])
    for path in (day.parent, single):
        path.symlink_to(path.rename(tmp_path / path.name))
    moved = (tmp_path / "yard").rename(tmp_path / "disk")
    (tmp_path / "yard").symlink_to(moved)
    prune(tmp_path / "yard/%F/%H.mkv", "7d")
    assert left([day, single, plain, plain.parent]) == [0, 1]


@pytest.mark.parametrize(
    ("ages", "keep", "kept"),
    [
        ([5, 4, 9000, 8999], "2.5k", [2, 3]),  # the clock fell back, as without a battery
        ([5, 4, 9000, 8999], "7d", [0, 1, 2, 3]),
        ([-900, 3, 2], "2.5k", [1, 2]),
        ([-900, 9, 2], "7d", [2]),
        ([9, -900, 2], "7d", [1, 2]),
    ],
)
def test_oldest_is_by_the_order_of_recording(tmp_path, ages, keep, kept):
    segments = [recorded(tmp_path / "a.mkv", [days])[0] for days in ages]
    prune(tmp_path / "a.mkv", keep)
    assert left(segments) == kept


def test_a_clock_that_jumps_forward_during_a_run_ages_nothing(tmp_path, monkeypatch):
    segments, archive = recorded(tmp_path / "a.mkv", [1]), Archive(SegmentNames(tmp_path / "a.mkv"))
    retention = Retention(archive, "7d", [], print)
    segments += [write_segment(archive, NOON + k) for k in range(2)]
    now, steady = time.time(), time.monotonic()
    monkeypatch.setattr(time, "time", lambda: now + 900 * DAY)
    retention.prune()
    assert left(segments) == [0, 1, 2]
    monkeypatch.setattr(time, "monotonic", lambda: steady + 8 * DAY)
    retention.prune()
    assert left(segments) == [2]


def test_a_size_deletes_the_oldest_and_their_folders(tmp_path):
    segments = recorded(tmp_path / "%F/%H.mkv", range(9, 0, -1))
    (first,) = prune(tmp_path / "%F/%H.mkv", "6.5k")
    assert sorted(tmp_path.iterdir()) == [path.parent for path in segments[3:]]
    assert "first segment" in first


def test_a_folder_that_is_pruned_just_before_its_first_segment_is_made_again(tmp_path, monkeypatch):
    claim = archive_module.Claim

    def after_pruning(path):
        monkeypatch.undo()
        path.parent.rmdir()
        return claim(path)

    monkeypatch.setattr(archive_module, "Claim", after_pruning)
    assert write_segment(Archive(SegmentNames(tmp_path / "%F/%H.mkv")), NOON).exists()


def test_6m_is_questioned_and_ctrl_c_then_keeps_the_archive(tmp_path, caplog):
    pattern, flags = tmp_path / "a.mkv", {"backend": "lavfi", "segment": 600, "keep": "6M"}
    segments = recorded(pattern, [4, 3, 2, 1], size=2_500_000)
    with Job(CAMERA, pattern, **flags) as job:
        job.wait_for(lambda: job.warnings)
    assert "only a few segments" in job.warnings[0] and left(segments) == [0, 1, 2, 3]
    record(pattern, **flags)
    assert "only a few" in caplog.messages[0] and left(segments) == [2, 3]


def test_two_runs_with_one_name_share_no_file_and_leave_each_others_alone(tmp_path):
    flags = ["--backend", "lavfi", "-f", "copy"]
    with started(NOISY, tmp_path / "%d.mkv", *flags, "--segment", 86_400):
        until(lambda: any(path.stat().st_size for path in tmp_path.glob("0.mkv")))
        record(tmp_path / "%d.mkv", keep="1k")
        assert (tmp_path / "0.mkv").exists()
        for source in (CAMERA, make_clip(tmp_path / "in.mkv")):
            with pytest.raises(streamfilt.StreamfiltError, match="another run is recording"):
                streamfilt.run(source, tmp_path / "0.mkv", backend="lavfi", overwrite=True)


@pytest.mark.parametrize("flags", [{"segment": 60}, {}, {"overwrite": True}])
def test_two_recordings_that_begin_together_never_write_one_file(tmp_path, flags):
    with closing(open_source(CAMERA, SourceSettings(backend="lavfi", frames=1), print)) as source:
        (frame,) = source
        name, settings = str(tmp_path / "a%d.mkv"), OutputSettings(**flags)
        first, second = (open_sink(name, source, settings, print) for _ in range(2))
        first.write(frame, frame)
        if "segment" in flags:
            second.write(frame, frame)
        else:
            with pytest.raises(streamfilt.StreamfiltError, match="choose another name"):
                second.write(frame, frame)
        second.abort()
        first.close()
    assert [len(video_of(path)) for path in tmp_path.iterdir()] == [1] * (1 + ("segment" in flags))


def on_a_small_disk(folder, code):
    """Runs a program, with this module's helpers, in a folder that holds 6 MB."""
    disk = ["bwrap", "--dev-bind", "/", "/", "--size", "6000000", "--tmpfs", folder]
    if not shutil.which("bwrap") or subprocess.run([*disk, "true"]).returncode:
        pytest.skip("needs bubblewrap")
    code = f"from tests.live.test_keep import *\nos.chdir({str(folder)!r})\n{dedent(code)}"
    command = [*disk, sys.executable, "-c", code]
    root = Path(__file__).parents[2]
    run = subprocess.run(command, capture_output=True, text=True, timeout=HANG, cwd=root)
    assert run.returncode == 0, run.stderr
    return run.stderr


def fill_the_disk():
    with Path("filler").open("ab") as file:
        file.write(bytes(shutil.disk_usage(".").free))


@pytest.mark.parametrize("segment", [1, 86_400])
@pytest.mark.slow
def test_with_keep_a_full_disk_is_freed_and_the_recording_goes_on(tmp_path, segment):
    flags = f"backend='lavfi', lossless=True, frames=110, segment={segment}, keep='7d'"
    said = on_a_small_disk(tmp_path, f"streamfilt.run(NOISY, 'a.mkv', filters='copy', {flags})")
    assert said.count("the disk is full, so segments") == 1


@pytest.mark.slow
def test_a_disk_that_fills_in_the_last_second_is_survived(tmp_path):
    code = """
        earlier = recorded(Path("a.mkv"), [3, 2, 1], size=500_000)
        source = open_source(NOISY, SourceSettings(backend="lavfi", frames=3), print)
        settings = OutputSettings(segment=86_400, keep="7d")
        sink = open_sink("a.mkv", source, settings, sys.stderr.write)
        for frame in source:
            sink.write(frame, frame)
        fill_the_disk()
        sink.close()
        assert left(earlier) == [1, 2]
    """
    assert "lacks its last moment" in on_a_small_disk(tmp_path, code)


@pytest.mark.slow
def test_under_a_snapshot_deleting_stops_and_the_recording_waits_for_room(tmp_path):
    code = """
        earlier = recorded(Path("a.mkv"), range(6, 0, -1), size=900_000)
        for path in earlier:
            os.link(path, f"snapshot-{path}")
        with Job(NOISY, "a.mkv", backend="lavfi", lossless=True, segment=1, keep="7d") as job:
            job.wait_for(lambda: "not recorded until" in str(job.warnings))
            job.wait_for_frames(30)
            assert left(earlier) == [1, 2, 3, 4, 5]
            before = set(Path().glob("a-*"))
            for path in Path().glob("snapshot-*"):
                path.unlink()
            job.wait_for(lambda: set(Path().glob("a-*")) - before)
        sys.stderr.write(str(job.warnings))
    """
    assert on_a_small_disk(tmp_path, code).count("freed no space") == 1
