"""Sources, filters and sinks with known behaviour."""

import time
from fractions import Fraction
from threading import Event, local

from streamfilt.frame import Frame, FrameFormat
from streamfilt.interface import Filter, VideoInfo
from streamfilt.media.ports import Sink, Source

FORMAT = FrameFormat(8, 8, "grey")


class StageClock(local):
    """In place of the engine's clock. A thread's time passes only when a test says so."""

    now = time.perf_counter() + 1e5  # later than any reading of the real one

    def __call__(self):
        return self.now

    @classmethod
    def install(cls, monkeypatch):
        clock = cls()
        for module in ("runner", "filtering.driver"):
            monkeypatch.setattr(f"streamfilt.engine.{module}.perf_counter", clock)
        return clock


class Counting(Source):
    """`before(index)` is called ahead of each frame."""

    def __init__(self, count, *, live=False, rate=100, before=lambda index: None):
        self.info = VideoInfo(FORMAT, Fraction(rate), Fraction(1, rate), count)
        self.live, self.before = live, before
        self.given, self.closed = 0, Event()

    def __iter__(self):
        for index in range(self.info.frames):
            self.before(index)
            self.given += 1
            yield Frame(FORMAT.allocate(), FORMAT, index, index, self.info.time_base)

    def close(self):
        self.closed.set()


class Calling(Filter):
    def __init__(self, action=lambda frame: None):
        self.action = action

    def push(self, frame):
        self.action(frame)
        return [frame]


class Collecting(Sink):
    def __init__(self, action=lambda frame: None, *, live=False):
        self.action, self.live = action, live
        self.indices, self.ending = [], None

    def write(self, frame, original):
        self.action(frame)
        self.indices.append(frame.index)

    def close(self):
        self.ending = "closed"

    def abort(self):
        self.ending = "aborted"
