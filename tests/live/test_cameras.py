"""No camera exists where these run: FFmpeg's lavfi device and OpenCV's file capture stand in."""

import time
from types import SimpleNamespace

import numpy as np
import pytest

import streamfilt
from streamfilt.cli.main import invoke
from streamfilt.media.live import cameras
from streamfilt.media.live.feed import FeedError, open_input
from streamfilt.media.opening import open_source
from streamfilt.media.settings import SourceSettings
from tests.engine.running import make_clip, video_of

HD = {"video_size": "1280x720"}


@pytest.fixture
def two_cameras(monkeypatch):
    devices = [
        SimpleNamespace(name="/dev/video2", description="USB Camera: C920", media_types=["video"]),
        SimpleNamespace(name="/dev/video0", description="Built-in Camera", media_types=[]),
        SimpleNamespace(name="mic", description="C920 microphone", media_types=["audio"]),
    ]
    monkeypatch.setattr(cameras, "DRIVER", "v4l2")
    monkeypatch.setattr("av.device.enumerate_input_devices", lambda driver: devices)


def test_devices_lists_the_names_that_run_takes(two_cameras, capsys):
    assert invoke(["devices"]) == 0
    assert capsys.readouterr().out.splitlines() == [
        "camera:0  Built-in Camera  (/dev/video0)",
        "camera:2  USB Camera: C920  (/dev/video2)",
    ]


def test_a_camera_is_found_by_number_path_or_part_of_its_name(two_cameras):
    for wanted in ("2", "/dev/video2", "c920", "USB Camera: C920"):
        assert cameras.find_camera(wanted).device == "/dev/video2"
    with pytest.raises(streamfilt.StreamfiltError, match=r"fits camera:0 .* and camera:2"):
        cameras.find_camera("camera")
    with pytest.raises(streamfilt.StreamfiltError, match="did you mean 'built-in camera'"):
        cameras.find_camera("builtin camera")


@pytest.mark.parametrize(
    ("driver", "settings", "expected"),
    [
        ("v4l2", {"size": "1280x720"}, [HD | {"input_format": "mjpeg"}, HD]),
        ("v4l2", {"size": "1280x720", "fps": 10}, [HD | {"framerate": "10"}]),
        ("v4l2", {"input_format": "nv12"}, [{"input_format": "nv12"}]),
        ("avfoundation", {"size": "1280x720"}, [HD | {"framerate": "30"}, HD]),
        ("dshow", {"fps": 60, "input_format": "mjpeg"}, [{"framerate": "60"}]),
        ("dshow", {"fps": 5, "input_format": "nv12"}, [{"framerate": "5", "pixel_format": "nv12"}]),
    ],
)
def test_the_options_given_to_each_driver(driver, settings, expected):
    tried = cameras.device_options(driver, SourceSettings(**settings))
    buffering = ("fpsprobesize", "rtbufsize")
    assert [{k: v for k, v in mode.items() if k not in buffering} for mode in tried] == expected


def test_a_camera_without_mjpeg_is_opened_raw_and_its_mode_is_reported(two_cameras, monkeypatch):
    def raw_only(target, driver, options):
        assert (target, driver) == ("/dev/video2", "v4l2")
        if "input_format" in options:
            raise FeedError("Invalid argument")
        return open_input("testsrc2=s=64x48:r=10,format=yuyv422", "lavfi", {})

    monkeypatch.setattr(cameras, "open_input", raw_only)
    warnings = []
    source = open_source("camera:c920", SourceSettings(size="1280x720", fps=30), warnings.append)
    source.close()
    assert source.description == "camera:c920: 64x48 at 10 fps, yuyv422"
    assert warnings == ["the camera gives 64x48, not 1280x720", "the camera gives 10 fps, not 30"]


def test_frames_from_before_the_run_starts_are_not_kept():
    clock = "camera:color=s=16x16:r=50,format=gray,geq=lum=N"
    source = open_source(clock, SourceSettings(backend="lavfi", frames=2), print)
    time.sleep(0.5)  # as if kernels were compiling
    first, second = source
    source.close()
    assert first.planes[0][0, 0] > 10
    assert (first.index, first.seconds, second.index) == (0, 0, 1)


@pytest.mark.parametrize("backend", ["opencv", None])
def test_opencv_is_a_backend_and_the_fallback_and_is_reopened_at_its_end(tmp_path, backend):
    pytest.importorskip("cv2", exc_type=ImportError)
    clip, output = make_clip(tmp_path / "in.mkv", 0.4), tmp_path / "out.mkv"
    settings = {"filters": "copy", "frames": 11, "lossless": True}
    report = streamfilt.run(f"camera:{clip}", output, backend=backend, **settings)
    assert report.reconnects >= 1
    seen = video_of(output)[0].to_ndarray(format="rgb24").astype(int)
    assert min(np.abs(seen - f.to_ndarray(format="rgb24")).mean() for f in video_of(clip)) < 2
