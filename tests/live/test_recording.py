import gc
import re
import time

import numpy as np
import pytest

import streamfilt
from streamfilt.media.opening import open_sink, open_source
from streamfilt.media.settings import OutputSettings, SourceSettings
from tests.engine.parts import wait_for
from tests.engine.running import make_clip, rows_of, sound_of, started, times_of, video_of

CAMERA = "camera:testsrc2=s=96x64:r=25,format=yuyv422[out0];sine=440[out1]"
SETTINGS = {"backend": "lavfi", "filters": "copy"}


@pytest.mark.parametrize("name", ["out.mp4", "out.mkv"])
def test_a_killed_recording_lacks_at_most_two_seconds(tmp_path, name):
    output, timings = tmp_path / name, tmp_path / "t.csv"
    with started(CAMERA, output, "--backend", "lavfi", "-f", "copy", "--timings", timings) as run:
        written = wait_for(lambda: [r for r in rows_of(timings)[50:] if r["dropped"] == "0"])
        run.kill()
    assert times_of(output)[-1] > float(written[-1]["pts_s"]) - 1


@pytest.mark.parametrize("name", ["out.mov", "out.webm", "out.ts", "out.avi"])
def test_other_containers_get_every_frame_and_the_sound(tmp_path, name):
    report = streamfilt.run(CAMERA, tmp_path / name, frames=10, **SETTINGS)
    frames = video_of(tmp_path / name)
    assert (len(frames), frames[0].format.name) == (report.frames, "yuv420p")
    samples, rate = sound_of(tmp_path / name)
    assert len(samples) / rate == pytest.approx(0.4, abs=0.15)


def test_segments_each_start_at_zero_and_together_hold_every_frame(tmp_path):
    report = streamfilt.run(CAMERA, tmp_path / "door.mkv", segment=1, duration=1.4, **SETTINGS)
    files = sorted(tmp_path.iterdir())
    assert all(re.fullmatch(r"door-\d{8}T\d{6}Z\.mkv", file.name) for file in files)
    first, second = (times_of(file) for file in files)
    assert len(first) + len(second) == report.frames
    assert (first[0], first[-1], second[0]) == pytest.approx((0, 0.96, 0), abs=0.1)


def test_finished_segments_leave_no_threads_behind(tmp_path):
    psutil = pytest.importorskip("psutil")
    process, counts = psutil.Process(), []
    source = open_source(CAMERA, SourceSettings(backend="lavfi", frames=30), print)
    sink = open_sink(str(tmp_path / "%d.mkv"), source, OutputSettings(segment=1), print)
    gc.disable()  # as in a long run, where the oldest objects are hardly ever collected
    try:
        for frame in source:
            frame.pts = frame.index * 30_000  # three frames a segment
            sink.write(frame, frame)
            counts.append(process.num_threads())
    finally:
        gc.enable()
    sink.close()
    source.close()
    assert len(list(tmp_path.iterdir())) == 10
    assert counts[-1] <= counts[8]


def test_numbered_segments_pass_over_those_that_exist(tmp_path):
    (tmp_path / "cam00.mp4").write_text("yesterday")
    streamfilt.run(CAMERA, tmp_path / "cam%02d.mp4", segment=60, frames=2, **SETTINGS)
    assert (tmp_path / "cam00.mp4").read_text() == "yesterday"
    assert len(video_of(tmp_path / "cam01.mp4")) == 2


def test_a_file_in_real_time_takes_its_time_and_keeps_its_sound(tmp_path):
    clip = make_clip(tmp_path / "in.mkv", 0.8, sound=True)
    output = tmp_path / "out.mkv"
    report = streamfilt.run(clip, output, filters="copy", realtime=True, lossless=True)
    assert report.seconds > 0.76
    assert report.frames + report.dropped == 20
    originals = {round(frame.time, 2): frame.to_ndarray() for frame in video_of(clip)}
    for frame in video_of(output):
        assert np.array_equal(frame.to_ndarray(), originals[round(frame.time, 2)])
    samples, rate = sound_of(output)
    assert np.abs(np.fft.rfft(samples)).argmax() * rate / len(samples) == pytest.approx(440, abs=3)


def test_dropped_frames_leave_the_recording_at_true_speed(tmp_path, monkeypatch):
    monkeypatch.setattr(
        "streamfilt.filters.chain.FrameChain.process", lambda _, frame: time.sleep(0.12) or frame
    )
    report = streamfilt.run(CAMERA, tmp_path / "out.mp4", frames=25, **SETTINGS)
    assert report.dropped > 10
    assert times_of(tmp_path / "out.mp4")[-1] == pytest.approx(0.96, abs=0.2)


@pytest.mark.parametrize(
    ("size", "flags", "rate_control"),
    [("96x64", {}, b"crf=23"), ("1280x720", {}, b"qp=23"), ("1280x720", {"crf": 30}, b"crf=30")],
)
def test_the_encoder_holds_no_frame_back(tmp_path, size, flags, rate_control):
    streamfilt.run(f"camera:color=s={size}", tmp_path / "out.mkv", frames=1, **flags, **SETTINGS)
    x264_settings = (tmp_path / "out.mkv").read_bytes()
    assert all(word in x264_settings for word in (rate_control, b"bframes=0", b"mbtree=0"))


def test_before_and_after_side_by_side(tmp_path):
    streamfilt.run(CAMERA, tmp_path / "out.mp4", frames=2, side_by_side=True, **SETTINGS)
    assert video_of(tmp_path / "out.mp4")[0].width == 192


def test_a_full_disk_ends_the_recording_with_its_cause(tmp_path):
    resource = pytest.importorskip("resource")
    output = tmp_path / "out.mkv"
    camera = "camera:testsrc2=s=320x240,noise=alls=50:allf=t"
    with started(camera, output, "--backend", "lavfi", "-f", "copy", "--lossless") as run:
        wait_for(lambda: output.exists() and output.stat().st_size > 100_000)
        resource.prlimit(run.pid, resource.RLIMIT_FSIZE, (2_000_000, 2_000_000))
        assert run.wait(30) == 1
        _, failure = run.stderr.read().splitlines()
    assert failure.startswith(f"error: cannot write '{output}': File too large")
    assert video_of(output)
