"""Real servers on loopback, for the live tests and benchmarks."""

import json
import select
import signal
import socket
import ssl
import subprocess
from contextlib import contextmanager, suppress
from functools import cache
from http.server import ThreadingHTTPServer
from pathlib import Path
from socketserver import BaseRequestHandler, ThreadingTCPServer
from threading import Thread

from tests.waiting import until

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

    def __init__(self, folder, launch=PATTERN + TONE, udp_only=False):
        self.recording = Path(folder) / "published.h264"
        self.port = 0
        self._launch, self._udp_only = launch, udp_only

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
        settings |= {
            "launch": self._launch,
            "file": str(self.recording),
            "udp_only": self._udp_only,
        }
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


@contextmanager
def serving(handler, kind=ThreadingHTTPServer):
    with kind(("127.0.0.1", 0), handler) as server:
        server.daemon_threads, server.block_on_close = True, False
        Thread(target=server.serve_forever, args=(0.02,), daemon=True).start()
        try:
            yield f"http://127.0.0.1:{server.server_address[1]}"
        finally:
            server.shutdown()


class TlsFront:
    """Speaks TLS in front of a plain server on loopback. Its certificate can be swapped."""

    def __init__(self, port, certificate):
        self._behind, self.certificate, self.generation = port, certificate, 0

    def __enter__(self):
        front = self

        class Handler(BaseRequestHandler):
            def handle(self):
                with suppress(OSError):
                    front.relay(self.request)

        self._serving = serving(Handler, ThreadingTCPServer)
        self.port = int(self._serving.__enter__().rpartition(":")[2])
        return self

    def __exit__(self, *error):
        self.hang_up()
        self._serving.__exit__(None, None, None)

    def hang_up(self):
        self.generation += 1

    def relay(self, client):
        context, generation = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER), self.generation
        self.certificate.configure_cert(context)
        with (
            context.wrap_socket(client, server_side=True) as outer,
            socket.create_connection(("127.0.0.1", self._behind)) as inner,
        ):
            while generation == self.generation:
                for end in (
                    [outer] if outer.pending() else select.select([outer, inner], [], [], 0.05)[0]
                ):
                    if not (data := end.recv(65536)):
                        outer.settimeout(0.2)
                        return outer.unwrap()
                    (inner if end is outer else outer).sendall(data)


RTMP_MODULE = Path("/usr/lib/nginx/modules/ngx_rtmp_module.so")


@contextmanager
def rtmp_server(folder):
    """nginx's RTMP module. What is published as KEY is kept as KEY.flv. Gives its port."""
    port = free_port()
    (folder / "nginx.conf").write_text(
        f"load_module {RTMP_MODULE}; daemon off; master_process off; pid {folder}/nginx.pid;"
        f"events {{}} rtmp {{ access_log off; server {{ listen 127.0.0.1:{port};"
        f"application live {{ live on; record all; record_path {folder}; }} }} }}"
    )
    command = ["/usr/sbin/nginx", "-e", folder / "nginx.log", "-c", folder / "nginx.conf"]
    with subprocess.Popen(command) as process:
        try:
            until(lambda: (folder / "nginx.pid").exists() or process.poll() is not None)
            yield port
        finally:
            process.kill()
