"""A real window on Xvfb, with real key presses and screenshots."""

import io
import re
import shutil
import signal
import subprocess
import time

import av
import numpy as np
import pytest

import streamfilt
from streamfilt.media.live.sinks import window
from tests.engine.running import make_clip, video_of
from tests.live.background import Job
from tests.waiting import HANG, until

SPECKLED = (
    "camera:color=0x808080:s=640x360:r=15,format=gray,geq=lum='if(mod(X,8)+mod(Y,8),128,255)'"
)


class Screen:
    def __init__(self, process):
        self.process = process

    def do(self, *words):
        return subprocess.run(["xdotool", *map(str, words)], capture_output=True, text=True).stdout

    def focus(self):
        """There is no window manager to do it."""
        self.id = until(lambda: self.do("search", "--onlyvisible", "--name", "streamfilt:"))
        self.id = self.id.split()[0]
        self.do("windowfocus", "--sync", self.id)

    def shot(self):
        dump = subprocess.run(["xwd", "-silent", "-id", self.id], capture_output=True).stdout
        with av.open(io.BytesIO(dump), format="xwd_pipe") as image:
            return next(image.decode()).to_ndarray(format="gray")

    def speckled_share(self):
        """How far across the window the white dots reach, in rows that are free of text."""
        columns = (self.shot()[60:140] > 220).any(axis=0)
        return round(columns.sum() * 8 / len(columns), 1)


@pytest.fixture
def screen(monkeypatch):
    if not all(map(shutil.which, ["Xvfb", "xdotool", "xwd"])):
        pytest.skip("needs Xvfb, xdotool and xwd (Debian: xvfb xdotool x11-apps)")
    command = ["Xvfb", "-displayfd", "1", "-screen", "0", "1280x720x24", "-nolisten", "tcp"]
    with subprocess.Popen([*command, "-noreset"], stdout=subprocess.PIPE, text=True) as process:
        monkeypatch.setenv("DISPLAY", f":{process.stdout.readline().strip()}")
        yield Screen(process)
        process.send_signal(signal.SIGCONT)
        process.terminate()


def test_the_split_the_views_bypass_and_quit_beside_a_recording(screen, tmp_path):
    output = tmp_path / "out.mkv"
    with Job(SPECKLED, output, show=True, backend="lavfi", filters="pind", lossless=True) as job:
        screen.focus()
        until(lambda: screen.speckled_share() == 0.5)
        screen.do("mousemove", "--window", screen.id, 320, 180, "mousedown", 1)
        screen.do("mousemove", "--window", screen.id, 128, 180, "mouseup", 1)
        until(lambda: screen.speckled_share() == 0.2)
        screen.do("key", "v")
        until(lambda: np.median(screen.shot()) == 0 and screen.speckled_share() == 1)
        screen.do("key", "v")
        until(lambda: screen.speckled_share() == 0)
        screen.do("key", "b")
        until(lambda: screen.speckled_share() == 1)
        screen.do("key", "q")
        job.result.result(HANG)
    first, *_, last = (frame.to_ndarray()[8:-8, 8:-8] for frame in video_of(output))
    assert (first.max(), last.max()) == (128, 255)


def test_pause_holds_a_file_and_the_strength_keys_reach_the_chain(screen, tmp_path):
    clip = make_clip(tmp_path / "in.mkv", 30)
    with Job(clip, show=True, filters="auto:effort=fast") as job:
        screen.focus()
        job.wait_for_frames(2)
        # One at a time: OpenCV keeps only the last of the keys pressed during one redraw.
        for key, strength in [("plus", 1.1), ("plus", 1.2), ("minus", 1.1)]:
            screen.do("key", key)
            job.wait_for(lambda strength=strength: job.chain.tuning["strength"] == strength)
        screen.do("key", "space")

        def at_rest():  # a file that played on would reach its end, and fail the next wait
            count = len(job.records)
            time.sleep(0.4)
            return len(job.records) == count

        until(at_rest)
        screen.do("key", "space")
        job.wait_for_frames(3)
    assert job.report.frames + job.report.dropped < 750


def test_an_image_stays_up_until_the_user_quits(screen, tmp_path):
    streamfilt.run(SPECKLED, tmp_path / "in.png", backend="lavfi", filters="copy", frames=1)
    with Job(tmp_path / "in.png", show=True, filters="pind") as job:
        screen.focus()
        job.wait_for_frames(5)
        until(lambda: screen.speckled_share() == 0.5)
        screen.do("key", "Escape")
        job.result.result(HANG)


def test_qt_gets_both_halves_of_xlib_from_one_place(screen, tmp_path, monkeypatch):
    """With halves that do not match, about one window in ten stays black."""
    monkeypatch.setenv("LD_DEBUG", "bindings")
    monkeypatch.setenv("LD_DEBUG_OUTPUT", str(tmp_path / "linker"))
    streamfilt.run(SPECKLED, show=True, backend="lavfi", filters="copy", frames=1)
    log = "".join(path.read_text() for path in tmp_path.glob("linker.*"))
    display, events = (
        set(re.findall(rf" to (\S+)/\S+ \S+ normal symbol `{name}'", log))
        for name in ("XOpenDisplay", "XSetEventQueueOwner")
    )
    assert display == events != set()


def test_a_frozen_display_stalls_neither_the_recording_nor_the_end(screen, tmp_path):
    with Job(SPECKLED, tmp_path / "out.mkv", show=True, backend="lavfi") as job:
        job.wait_for_frames(2)
        screen.process.send_signal(signal.SIGSTOP)
        job.wait_for_frames(15)
    assert len(video_of(tmp_path / "out.mkv")) == job.report.frames > 10


@pytest.mark.skipif(not window.NEEDS_DISPLAY, reason="this system always has a display")
@pytest.mark.parametrize(
    ("display", "message"), [("", "DISPLAY is not set"), ("nonsense", "display 'nonsense' works")]
)
def test_no_display_is_an_error_and_not_an_abort(tmp_path, monkeypatch, display, message):
    monkeypatch.setenv("DISPLAY", display)
    monkeypatch.delenv("WAYLAND_DISPLAY", raising=False)
    clip = make_clip(tmp_path / "in.mkv", 0.1)
    with pytest.raises(streamfilt.StreamfiltError, match=f"{message}.*without --show"):
        streamfilt.run(clip, tmp_path / "out.mp4", show=True)
    assert list(tmp_path.iterdir()) == [clip]
