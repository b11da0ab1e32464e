import sys

import numpy as np
import pytest

import streamfilt
from tests.engine.running import make_clip, video_of
from tests.files.clips import make

pyvirtualcam = pytest.importorskip("pyvirtualcam")


@pytest.fixture
def made(monkeypatch):
    """The cameras that a test back end was asked for. It is the only back end."""
    cameras = []

    class Backend:
        def __init__(self, **mode):
            if mode["device"] == "missing":
                raise RuntimeError("No such device. Really")
            self.mode, self.frames, self.closed = mode, [], False
            cameras.append(self)

        def send(self, frame):
            self.frames.append(frame.copy())

        def close(self):
            self.closed = True

        def device(self):
            return "test"

    monkeypatch.setattr(pyvirtualcam.camera, "BACKENDS", {})
    pyvirtualcam.register_backend("test", Backend)
    return cameras


def test_a_file_plays_into_the_camera_in_real_time(made, tmp_path):
    clip = make_clip(tmp_path / "in.mkv", 0.4)
    report = streamfilt.run(clip, "virtualcam:/dev/video9", filters="copy")
    (camera,) = made
    assert [camera.mode[key] for key in ("width", "height", "fps")] == [96, 64, 25]
    assert (camera.mode["device"], camera.closed) == ("/dev/video9", True)
    assert np.array_equal(camera.frames[-1], video_of(clip)[-1].to_ndarray().ravel())
    assert report.seconds > 0.36


@pytest.mark.parametrize("pixels", ["yuvj422p", "rgb24", "yuv444p10le", "gray"])
def test_any_format_and_an_odd_size_become_limited_range_i420(made, pixels):
    white = f"camera:color=white:s=64x48,format={pixels},scale=33:21,setsar=1"
    streamfilt.run(white, "virtualcam", backend="lavfi", filters="copy", frames=1)
    luma, chroma = np.split(made[0].frames[0].astype(int), [32 * 20])
    assert luma == pytest.approx([235] * 640, abs=1)  # the scaler dithers
    assert chroma == pytest.approx([128] * 320, abs=1)


def test_a_webcams_full_range_is_narrowed_exactly(made, tmp_path):
    pictures = "-f lavfi -i testsrc2=s=96x64:d=0.1,noise=alls=90 -pix_fmt yuvj420p"
    streamfilt.run(
        clip := make(tmp_path / "in.avi", f"{pictures} -c:v mjpeg"), "virtualcam", filters="copy"
    )
    luma, chroma = np.split(video_of(clip)[-1].to_ndarray().ravel().astype(int), [96 * 64])
    exact = np.concatenate([16 + luma * 219 / 255, 128 + (chroma - 128) * 224 / 255])
    assert np.ptp(luma) == 255 and np.abs(made[0].frames[-1] - exact).max() < 0.51


@pytest.mark.parametrize(
    ("system", "remedy"), [("linux", "modprobe v4l2loopback"), ("darwin", "OBS"), ("win32", "OBS")]
)
def test_no_device_says_how_to_get_one(made, tmp_path, monkeypatch, system, remedy):
    clip = make_clip(tmp_path / "in.mkv", 0.1)
    monkeypatch.setattr("streamfilt.media.live.sinks.virtualcam.SYSTEM", system)
    with pytest.raises(streamfilt.StreamfiltError, match=rf"\(No such device\): .*{remedy}"):
        streamfilt.run(clip, "virtualcam:missing")


def test_no_package_says_how_to_install_it(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "pyvirtualcam", None)
    with pytest.raises(streamfilt.StreamfiltError, match="pip install pyvirtualcam"):
        streamfilt.run(make_clip(tmp_path / "in.mkv", 0.1), "virtualcam")


def test_a_mac_gets_a_size_that_it_shows(made, monkeypatch, caplog):
    monkeypatch.setattr("streamfilt.media.live.sinks.virtualcam.SYSTEM", "darwin")
    streamfilt.run(
        "camera:color=white:s=300x300", "virtualcam", backend="lavfi", filters="copy", frames=1
    )
    luma = made[0].frames[0][: 1280 * 720].reshape(720, 1280)
    assert luma[:, 284:996].min() > 230 and luma[:, :276].max() == 16
    assert "fitted into 1280x720" in caplog.text
