"""FFmpeg's real v4l2 reader on a mock driver, and its real ALSA reader on ALSA's null device."""

import errno
import shutil
import subprocess
from pathlib import Path

import numpy as np
import psutil
import pytest

import streamfilt
from streamfilt.media.live import feed
from streamfilt.media.live.devices.listing import Device, list_devices
from streamfilt.media.live.devices.modes import Mode, list_modes
from tests.engine.running import sound_of, times_of, video_of
from tests.live.background import Job


@pytest.fixture(scope="module")
def driver(tmp_path_factory):
    if not shutil.which("gcc") or not Path("/usr/include/linux/videodev2.h").exists():
        pytest.skip("needs gcc and Linux's headers")
    library, source = (
        tmp_path_factory.mktemp("mock") / "mock.so",
        Path(__file__).with_name("mock_camera.c"),
    )
    subprocess.run(["gcc", "-shared", "-fPIC", "-o", library, source], check=True)
    return library


@pytest.fixture
def camera(driver, tmp_path, monkeypatch):
    def plug_in(fourcc="YUYV", **behaviour):
        monkeypatch.setenv("LD_PRELOAD", str(driver))
        for name, value in (behaviour | {"fourcc": fourcc}).items():
            monkeypatch.setenv(f"MOCK_{name.upper()}", str(value))
        (tmp_path / "video0").write_bytes(bytes([77]) * 8 * 65536)
        return f"camera:{tmp_path}/video0"

    yield plug_in
    assert not [
        child for child in psutil.Process().children() if "capture" in " ".join(child.cmdline())
    ]


@pytest.mark.parametrize(("fourcc", "not_yet"), [("YUYV", 0), ("NV12", 0), ("YU12", 1)])
def test_frames_come_whole_also_between_answers_of_not_yet(camera, fourcc, not_yet, tmp_path):
    source, output = camera(fourcc, not_yet=not_yet), tmp_path / "out.mkv"
    report = streamfilt.run(source, output, filters="copy", frames=15, lossless=True)
    assert report.frames + report.dropped == 15 and not report.reconnects
    assert all(set(bytes(frame.planes[0])[:128]) == {77} for frame in video_of(output))


def test_an_unplugged_camera_is_reopened_and_its_frames_outlive_it(camera):
    with Job(camera("YU12", unplug_at=12), filters="svmf") as job:
        job.wait_for(lambda: len(job.warnings) >= 2)
    assert "No such device" in job.warnings[0] and job.warnings[1].endswith("is back")
    assert all((original.planes[0] == 77).all() for original, _ in job.pairs)


def test_a_camera_whose_read_never_returns_is_freed_and_reopened(camera, monkeypatch):
    monkeypatch.setattr(feed, "READ_TIMEOUT", 0.5)
    with Job(camera(silent_at=8)) as job:
        job.wait_for(lambda: len(job.warnings) >= 2)
    assert "it went silent" in job.warnings[0] and job.warnings[1].endswith("is back")


@pytest.mark.parametrize(
    ("code", "advice"), [(errno.EBUSY, "in use"), (errno.EACCES, "no permission")]
)
def test_a_refusal_is_explained(camera, code, advice):
    with pytest.raises(streamfilt.StreamfiltError, match=advice):
        streamfilt.run(camera(errno=code), backend="ffmpeg")


def test_its_modes_are_listed(camera):
    assert list_modes(Device(0, camera().removeprefix("camera:"))) == [
        Mode((128, 96), None, "yuyv422")
    ]


def test_a_microphone_is_recorded_in_step(tmp_path):
    """Both change once a second by the system's clock, which is all that they share."""
    phase = "'lt(mod(time(0),1),0.5)'"
    flashes = f"camera:color=s=32x32:r=50,realtime,drawbox=c=white:t=fill:enable={phase}"
    beeps = f"sine=1000:r=48000:samples_per_frame=480,arealtime,volume={phase}:eval=frame"
    output = tmp_path / "out.mkv"
    streamfilt.run(flashes, output, backend="lavfi", microphone=beeps, filters="copy", duration=3.5)
    samples, rate = sound_of(output)
    loudness = np.abs(samples[: len(samples) // 480 * 480]).reshape(-1, 480).max(1) > 0.03
    is_white = [frame.to_ndarray()[0, 0] > 128 for frame in video_of(output)]
    picture = np.interp(np.arange(len(loudness)) * 480 / rate, times_of(output), is_white) > 0.5
    # Half a period off, they would never agree.
    assert np.mean((loudness == picture)[50:300]) > 0.6


def test_alsas_devices_are_listed_and_read(camera, tmp_path):
    if not Path("/usr/share/alsa/alsa.conf").exists():
        pytest.skip("needs ALSA's settings")
    assert "null" in [device.address for device in list_devices("microphone")]
    with pytest.raises(streamfilt.StreamfiltError, match="no such microphone"):
        streamfilt.run(camera(), tmp_path / "out.mkv", microphone="nothing like it")
    streamfilt.run(camera(), tmp_path / "out.mkv", microphone="null", filters="copy", frames=5)
    assert len(sound_of(tmp_path / "out.mkv")[0])
