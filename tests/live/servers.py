"""Real servers on loopback, for the live tests and benchmarks."""

import json
import signal
import socket
import subprocess
from functools import cache
from pathlib import Path

SYSTEM_PYTHON = "/usr/bin/python3"
USER, PASSWORD = "admin", "p@ss:w/rd#7?&= x"
RTSP_MISSING = (
    "needs GStreamer's RTSP server: gir1.2-gst-rtsp-server-1.0 python3-gi gstreamer1.0-rtsp "
    "gstreamer1.0-plugins-base gstreamer1.0-plugins-good gstreamer1.0-plugins-ugly"
)
PATTERN = (
    "videotestsrc is-live=true pattern=ball"
    " ! video/x-raw,format=I420,width=160,height=120,framerate=25/1"
    " ! x264enc tune=zerolatency speed-preset=ultrafast key-int-max=10 threads=1"
    " ! rtph264pay name=pay0 pt=96 config-interval=-1"
)
TONE = (
    " audiotestsrc is-live=true freq=440 samplesperbuffer=160 ! audio/x-raw,rate=8000,channels=1"
    " ! alawenc ! rtppcmapay name=pay1"
)


@cache
def has_rtsp_server():
    check = (
        "import gi; gi.require_versions({'Gst': '1.0', 'GstRtspServer': '1.0'});"
        "from gi.repository import Gst; Gst.init(None);"
        "assert all(map(Gst.ElementFactory.find, ['x264enc', 'rtph264pay', 'videotestsrc']))"
    )
    if not Path(SYSTEM_PYTHON).exists():
        return False
    return subprocess.run([SYSTEM_PYTHON, "-c", check], capture_output=True).returncode == 0


def free_port(kind=socket.SOCK_STREAM):
    with socket.socket(type=kind) as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


class RtspServer:
    """Keeps its port when it is started again."""

    def __init__(self, folder, launch=PATTERN + TONE):
        self.recording = Path(folder) / "published.h264"
        self.port = 0
        self._launch = launch

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *_):
        self.kill()

    def url(self, path="cam", password=PASSWORD):
        login = f"{USER}:{password}" if password else USER
        return f"rtsp://{login}@127.0.0.1:{self.port}/{path}"

    def start(self):
        settings = {"port": self.port, "user": USER, "password": PASSWORD}
        settings |= {"launch": self._launch, "file": str(self.recording)}
        script = Path(__file__).with_name("rtsp_server.py")
        self._process = subprocess.Popen(
            [SYSTEM_PYTHON, script, json.dumps(settings)],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
        )
        self.port = int(self._process.stdout.readline())

    def kill(self):
        with self._process:
            self._process.kill()

    def freeze(self):
        self._process.send_signal(signal.SIGSTOP)

    def thaw(self):
        self._process.send_signal(signal.SIGCONT)
