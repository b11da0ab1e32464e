"""Mocks of cameras with the quirks that their owners report. Each sends 20 frames a second."""

import io
import re
import struct
import time
from contextlib import contextmanager, suppress
from functools import cache
from http.server import BaseHTTPRequestHandler
from itertools import count
from socketserver import StreamRequestHandler, ThreadingTCPServer

import numpy as np
from PIL import Image

from tests.live.servers import serving

PART = b"--edge\r\nContent-Type: image/jpeg\r\n\r\n%b\r\n"


@cache
def picture(kind="jpeg", **more):
    noise = np.random.default_rng(1).integers(256, size=(48, 64, 3), dtype=np.uint8)
    Image.fromarray(noise).save(file := io.BytesIO(), kind, **more)
    return file.getvalue()


class HttpCamera:
    """/parts is MJPEG, /stream sends `chunks`, and any other path is a snapshot."""

    def __init__(self, first=b"", part=PART, pause=0.05, kind="jpeg", chunks=None):
        self.is_gone, self.requests = False, 0
        camera = self

        class Handler(BaseHTTPRequestHandler):
            def do_GET(self):
                camera.requests += 1
                if camera.is_gone:
                    return self.send_error(503)
                with suppress(OSError):
                    self.wfile.write(b"HTTP/1.0 200 OK\r\n")
                    for data in self.answer():
                        self.wfile.write(data)

            def answer(self):
                if self.path.startswith("/parts"):
                    yield b"Content-Type: multipart/x-mixed-replace; boundary=edge\r\n\r\n" + first
                    while not camera.is_gone:
                        yield part % picture()
                        time.sleep(pause)
                elif self.path == "/stream":
                    yield b"\r\n"
                    yield from chunks(camera.requests)
                else:
                    yield b"Content-Length: %d\r\n\r\n%b" % (len(picture(kind)), picture(kind))

            def log_message(self, *_):
                pass

        self._serving = serving(Handler)

    def __enter__(self):
        self.url = self._serving.__enter__()
        return self

    def __exit__(self, *error):
        self.is_gone = True
        self._serving.__exit__(None, None, None)


TRACKS = {
    "picture": "m=video 0 RTP/AVP 96\r\na=rtpmap:96 H264/90000\r\n",
    "talk": "m=audio 0 RTP/AVP 0\r\na=sendonly\r\n",
    "sound": "m=audio 0 RTP/AVP 8\r\n",
}


@contextmanager
def rtsp_camera(key_frame, tracks, refused=()):
    """It repeats one H.264 key frame, and a square wave. Gives its URL and the tracks asked for."""
    asked, units = [], [own.rstrip(b"\0") for own in key_frame.split(b"\0\0\1")[1:]]

    class Handler(StreamRequestHandler):
        def handle(self):
            self.channels = {}
            with suppress(OSError):
                while head := b"".join(iter(self.line, b"")).decode():
                    self.reply(head, *head.split()[:2])

        def line(self):
            return (line := self.rfile.readline()).strip() and line

        def reply(self, head, method, url):
            status, fields, body = "200 OK", [re.search(r"CSeq: \d+", head)[0]], ""
            if method == "DESCRIBE":
                body = "v=0\r\n" + "".join(f"{TRACKS[own]}a=control:{own}\r\n" for own in tracks)
            if method == "SETUP":
                asked.append(track := url.rpartition("/")[2])
                status = "500 No" if track in refused else status
                n = self.channels[track] = 2 * len(self.channels)
                fields += ["Session: 1", f"Transport: RTP/AVP/TCP;interleaved={n}-{n + 1}"]
            lines = [f"RTSP/1.0 {status}", *fields, f"Content-Length: {len(body)}", "", body]
            self.wfile.write("\r\n".join(lines).encode())
            if method == "PLAY":
                self.play()

        def play(self):
            numbers = {track: count() for track in self.channels}
            for k in count():
                packets = [("picture", 96 | (own is units[-1]) << 7, 4500, own) for own in units]
                packets.append(("sound", 8, 400, (b"\xaa" * 10 + b"\x2a" * 10) * 20))
                for track, kind, step, data in packets:
                    if track in self.channels:
                        rtp = struct.pack(
                            ">2BH2I", 128, kind, next(numbers[track]), 1 + k * step, 1
                        )
                        frame = struct.pack(">BH", self.channels[track], len(rtp + data))
                        self.wfile.write(b"$" + frame + rtp + data)
                time.sleep(0.05)

    with serving(Handler, ThreadingTCPServer) as url:
        yield url.replace("http", "rtsp") + "/cam", asked
