"""FFmpeg's real v4l2 reader on a mock driver, and its real ALSA reader on ALSA's null device."""

import errno
import os
import shutil
import subprocess
from pathlib import Path

import numpy as np
import psutil
import pytest

import streamfilt
from streamfilt.media.live.devices.listing import Device, list_devices
from streamfilt.media.live.devices.modes import Mode, list_modes
from streamfilt.media.opening import open_source
from streamfilt.media.settings import SourceSettings
from tests.engine.running import sound_of, times_of, video_of
from tests.files.clips import Probe
from tests.live.background import Job
from tests.waiting import until

pytestmark = pytest.mark.slow


def captures():
    every = (process.info for process in psutil.process_iter(["ppid", "cmdline"]))
    return [own for own in every if own["ppid"] == os.getpid() and "capture" in str(own["cmdline"])]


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
    until(lambda: not captures())  # a run that is stopped does not wait for a read that hangs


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


def test_a_camera_whose_read_never_returns_is_freed_and_reopened(camera):
    with Job(camera(silent_at=8), timeout=0.5) as job:
        job.wait_for(lambda: len(job.warnings) >= 2)
    assert "it went silent" in job.warnings[0] and job.warnings[1].endswith("is back")


@pytest.mark.parametrize(
    ("code", "advice"), [(errno.EBUSY, "in use"), (errno.EACCES, "no permission")]
)
def test_a_refusal_is_explained(camera, code, advice):
    with pytest.raises(streamfilt.StreamfiltError, match=advice):
        streamfilt.run(camera(errno=code), backend="ffmpeg")


@pytest.mark.parametrize(
    ("field", "standard", "order"),
    [(1, 0xFF, "progressive"), (4, 0xFF, "t"), (4, 0x1000, "b"), (8, 0x1000, "t"), (9, 0, "b")],
)
def test_a_capture_cards_fields_are_as_its_driver_says(camera, tmp_path, field, standard, order):
    with Job(camera(field=field, standard=standard), tmp_path / "tape.mkv") as job:
        job.wait_for_frames(3)
    assert job.pairs[0][0].format.interlaced == (order != "progressive")
    assert Probe(tmp_path / "tape.mkv").video["field_order"].startswith(order)


def test_its_modes_are_listed(camera):
    assert list_modes(Device(0, camera().removeprefix("camera:"))) == [
        Mode((128, 96), None, "yuyv422")
    ]


def test_a_microphone_is_recorded_with_the_camera(tmp_path):
    output = tmp_path / "out.mkv"
    with Job("camera:testsrc2", output, backend="lavfi", microphone="sine=1000") as job:
        job.wait_for_frames(50)
    samples, rate = sound_of(output)
    assert np.abs(np.fft.rfft(samples)).argmax() * rate / len(samples) == pytest.approx(1000, abs=5)
    assert len(samples) / rate == pytest.approx(times_of(output)[-1], abs=0.3)


def test_sound_is_placed_by_the_moment_of_its_capture():
    class Microphone:
        def listen(self, hear):
            self.hear = hear

        def close(self):
            pass

    source = open_source("camera:testsrc2", SourceSettings(backend="lavfi"), print)
    source.use_microphone(microphone := Microphone())
    first = next(iter(source))
    zero = source._timeline.origin + source._zero  # when the first frame was due
    microphone.hear(sound := object(), zero + 0.5)
    source.close()
    assert list(source.sound) == [(pytest.approx(first.seconds + 0.5, abs=1e-3), sound)]


def test_alsas_own_names_are_read(camera, tmp_path):
    if not Path("/usr/share/alsa/alsa.conf").exists():
        pytest.skip("needs ALSA's settings")
    assert "null" not in [device.address for device in list_devices("microphone")]
    with pytest.raises(streamfilt.StreamfiltError, match="no such microphone"):
        streamfilt.run(camera(), tmp_path / "out.mkv", microphone="nothing like it")
    streamfilt.run(camera(), tmp_path / "out.mkv", microphone="null", filters="copy", frames=5)
    assert len(sound_of(tmp_path / "out.mkv")[0])
