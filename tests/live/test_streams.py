"""HTTP, UDP and SRT on loopback."""

import shutil
import socket
import subprocess
import time
from contextlib import suppress
from functools import partial
from http.server import BaseHTTPRequestHandler, SimpleHTTPRequestHandler

import av
import numpy as np
import psutil
import pytest

import streamfilt
from tests.engine.running import make_clip, times_of
from tests.live.background import Job
from tests.live.servers import free_port, serving

CAMERA = "camera:testsrc2=s=96x64:r=25[out0];sine=440[out1]"


class MjpegCamera(BaseHTTPRequestHandler):
    """Ten frames a second, where FFmpeg assumes 25. Every seventh is damaged."""

    def do_GET(self):
        self.send_response(200)
        self.send_header("Content-Type", "multipart/x-mixed-replace; boundary=frame")
        self.end_headers()
        encoder = av.CodecContext.create("mjpeg", "w")
        encoder.width, encoder.height, encoder.pix_fmt = 64, 48, "yuvj422p"
        picture = av.VideoFrame.from_ndarray(np.full((48, 64, 3), 90, np.uint8))
        jpeg = bytes(encoder.encode(picture)[0])
        with suppress(OSError):
            for number in range(1, 1000):
                data = jpeg if number % 7 else bytes(50)
                header = b"--frame\r\nContent-Type: image/jpeg\r\nContent-Length: %d\r\n\r\n"
                self.wfile.write(header % len(data) + data + b"\r\n")
                time.sleep(0.1)


def test_mjpeg_over_http_is_timed_by_its_arrival(tmp_path):
    with serving(MjpegCamera) as url, Job(url, tmp_path / "out.mkv") as job:
        job.wait_for_frames(8)
    arrivals = np.array([record.clock.read_start for record in job.records if not record.dropped])
    assert job.report.reconnects == 0
    # Frames that come in a burst are set 2 ms apart.
    assert np.diff(times_of(tmp_path / "out.mkv")) == pytest.approx(np.diff(arrivals), abs=0.02)


def test_a_file_on_a_web_server_is_read_whole_and_once(tmp_path):
    make_clip(tmp_path / "in.mkv", 8)
    with serving(partial(SimpleHTTPRequestHandler, directory=tmp_path)) as url:
        report = streamfilt.run(f"{url}/in.mkv", filters="copy")
        assert (report.frames, report.dropped) == (200, 0)
        with pytest.raises(streamfilt.StreamfiltError, match="it is a video stream"):
            streamfilt.run(f"{url}/")


@pytest.mark.parametrize(
    ("scheme", "query"), [("udp", ""), ("srt", "?"), ("srt", "?passphrase=0123456789&")]
)
@pytest.mark.slow
def test_one_run_receives_what_another_publishes(scheme, query, tmp_path):
    if scheme == "srt" and not _ffmpeg_has_srt():
        pytest.skip("needs an ffmpeg program with SRT")
    url = f"{scheme}://127.0.0.1:{free_port(socket.SOCK_DGRAM)}{query}"
    # A UDP receiver may join at any time; an SRT caller keeps trying for three seconds.
    with (
        Job(CAMERA, url, backend="lavfi"),
        Job(url + "mode=listener" * (scheme == "srt"), tmp_path / "out.mkv") as receiver,
    ):
        receiver.wait_for_frames(15)
        assert "0123456789" not in str([child.cmdline() for child in psutil.Process().children()])
    assert receiver.pairs[0][0].format.width == 96
    steps = np.diff(times_of(tmp_path / "out.mkv")) / 0.04  # whole, if the sender's times came
    assert np.median(abs(steps - steps.round())) < 0.08
    with av.open(tmp_path / "out.mkv") as container:
        assert len(container.streams.audio) == 1


def _ffmpeg_has_srt():
    program = shutil.which("ffmpeg")
    listing = program and subprocess.run([program, "-protocols"], capture_output=True).stdout
    return bool(listing) and b"srt" in listing.split()


def test_an_address_that_takes_no_stream_is_refused(tmp_path):
    with pytest.raises(streamfilt.UsageError, match="use rtsp://, srt://, udp://"):
        streamfilt.run(make_clip(tmp_path / "in.mkv"), "ftp://127.0.0.1/out.mp4")
