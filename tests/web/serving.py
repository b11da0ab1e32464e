"""The real program with --serve, and a plain HTTP client for it."""

import http.client
import io
import json
import re
from contextlib import contextmanager
from urllib.parse import urlsplit

import numpy as np
from PIL import Image

from tests.engine.running import started
from tests.waiting import HANG, until

CAMERA = ["camera:testsrc2=s=160x120:r=25,noise=alls=25:allf=t", "--backend", "lavfi"]


class Served:
    def __init__(self, process):
        self.process, self.said = process, ""
        while not (found := re.search(r"(?<=serving at )http://127\S+", self.said)):
            self.said += (line := process.stderr.readline())
            assert line, self.said
        self.url, self.port = found[0], urlsplit(found[0]).port

    def open(self, route, body=None, **headers):
        connection = http.client.HTTPConnection("127.0.0.1", self.port, timeout=HANG)
        if body is not None:
            headers = {"Content-Type": "application/json"} | headers
            body = body if isinstance(body, bytes) else json.dumps(body)
        connection.request("GET" if body is None else "POST", route, body, headers)
        return connection.getresponse()

    def ask(self, route, body=None, **headers):
        with self.open(route, body, **headers) as response:
            return response.status, response.read()

    def get(self, route, body=None):
        status, content = self.ask(route, body)
        assert status == 200, content
        return content

    @property
    def stats(self):
        return json.loads(self.get("/stats.json"))

    def lossless(self, view="after"):
        return pixels(self.get(f"/picture?view={view}&lossless"))

    def shows(self, changes, route="/player"):
        """The player's state, once it has shown a frame for these changes."""
        frames = self.stats["frames"]
        self.get(route, changes)
        until(lambda: self.stats["frames"] > frames)
        return self.stats["player"]

    def play_to_the_end(self):
        until(lambda: self.stats["player"]["ended"])


@contextmanager
def served(*arguments, place="0"):
    with started(*arguments, "--serve", place) as process:
        yield Served(process)


def pixels(file):
    return np.asarray(Image.open(io.BytesIO(file)).convert("RGB")).astype(int)


def next_part(stream):
    while not (line := stream.readline()).startswith(b"Content-Length"):
        assert line
    stream.readline()
    return stream.read(int(line.split()[1]))
