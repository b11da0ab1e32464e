"""A camera or stream that is reopened whenever it ends, errs or goes silent."""

import ctypes
import gc
import math
import sys
from collections import deque
from collections.abc import Callable, Generator, Iterator
from contextlib import closing, suppress
from fractions import Fraction
from threading import Event, Lock, Thread
from time import perf_counter
from typing import Protocol

import av

from streamfilt.frame import Frame
from streamfilt.interface import VideoInfo
from streamfilt.media.avframe import AvFrame
from streamfilt.media.encode.params import StreamParams
from streamfilt.media.live.pacer import Pacer
from streamfilt.media.live.retries import pauses
from streamfilt.media.live.sources.base import LiveSource
from streamfilt.media.live.sources.feed import AvFeed, Capture, Feed, FeedError, Finished, Timeouts
from streamfilt.media.live.sources.timeline import Timeline
from streamfilt.media.ports import Warn
from streamfilt.media.properties import PictureReader
from streamfilt.media.settings import SourceSettings

TIME_BASE = Fraction(1, 90_000)
_FRAMES_TO_MEASURE_RATE = 6
_FRAMES_TO_PROVE_FAST = 10
"""A connection that goes silent after fewer frames may just be slow."""
_LONGEST_REPLAY = 60
"""A reopened playlist starts some segments back. Up to so many seconds of those are skipped."""


class SoundInput(Protocol):
    """A microphone."""

    def listen(self, hear: Callable[[av.AudioFrame, float], None]) -> None: ...

    def close(self) -> None: ...


class ReconnectingSource(LiveSource):
    """Raises FeedError if the first connection gives no picture; later it never gives up.

    Until it is iterated over, a stand-by thread reads and discards frames, so that no backlog
    builds up while kernels compile.
    """

    def __init__(
        self, name: str, connect: Callable[[Timeouts], Feed], settings: SourceSettings, warn: Warn
    ) -> None:
        super().__init__()
        self._name, self._connect, self._settings, self._warn = name, connect, settings, warn
        self._timeline, self._capture_delay = Timeline(), 0.0
        self._timeouts = Timeouts.of(settings.timeout)
        self.longest_silence = self._timeouts.silence
        self._microphone: SoundInput | None = None
        self._last_played_stamp = -math.inf
        self._zero: float | None = None
        """The time on the timeline of the first frame that was handed out."""
        self._frames = self._keep_connected()
        self._connection_lock = Lock()  # held by the one thread that may touch the connection
        self._ready, self._is_iterated = Event(), Event()
        self._failure: Exception | None = None
        Thread(target=self._stand_by, name="streamfilt-stand-by", daemon=True).start()
        self._ready.wait()
        if self._failure:
            raise self._failure

    def __iter__(self) -> Iterator[Frame]:
        self._is_iterated.set()
        with self._connection_lock:
            if self._failure:
                raise self._failure
        for index, frame in enumerate(self._frames):
            if self._zero is None:
                self._zero = frame.seconds
            frame.index = index
            frame.pts -= round(self._zero / TIME_BASE)
            if self._settings.duration and frame.seconds >= self._settings.duration:
                return
            yield frame
            if index + 1 == self._settings.frames:
                return

    def use_microphone(self, microphone: SoundInput) -> None:
        """Take sound from `microphone` instead of the stream. Closing the source closes it too."""
        self._microphone, self.channels = microphone, 2
        self.description = f"{self.description.removesuffix(', with sound')}, with sound"
        microphone.listen(self._add_microphone_sound)

    def _add_microphone_sound(self, sound: av.AudioFrame, began: float) -> None:
        # Frames are placed by their arrival, which is later than their capture.
        if self._zero is not None and self._timeline.origin is not None:
            time = self._timeline.at(began + self._capture_delay)
            self.sound.append((time - self._zero, sound))

    def close(self) -> None:
        self.interrupt()
        if self._microphone:
            self._microphone.close()
        # If the stand-by thread is stuck in a read, it closes the connection when that ends.
        if self._connection_lock.acquire(timeout=0.2):
            self._frames.close()
            self._connection_lock.release()

    def _stand_by(self) -> None:
        with self._connection_lock:
            try:
                times: deque[float] = deque(maxlen=_FRAMES_TO_MEASURE_RATE)
                for frame in self._frames:
                    if self._is_iterated.is_set():
                        return
                    times.append(frame.seconds)
                    if self._ready.is_set():
                        continue
                    if rate := self._feed.rate or _measured_rate(times):
                        self._describe(frame, rate)
                        self._ready.set()
            except Exception as error:
                self._failure = error
            finally:
                self._ready.set()

    def _describe(self, frame: AvFrame, rate: Fraction) -> None:
        frames, duration = self._settings.frames, self._settings.duration
        expected = frames or (round(duration * rate) if duration else None)
        self.info = VideoInfo(frame.format, rate, TIME_BASE, expected)
        self.params = StreamParams.of_info(self.info).following(frame)
        self.description = (
            f"{self._name}: {frame.format.width}x{frame.format.height} at {float(rate):.4g} fps, "
            f"{self._feed.coding}{', with sound' if self.channels else ''}"
        )

    def _keep_connected(self) -> Generator[AvFrame, None, None]:
        waits = pauses()
        while not self._interrupted.is_set() and not self._out_of_time():
            began, arrivals = perf_counter(), None
            try:
                with closing(self._connect(self._timeouts)) as feed:
                    arrivals = _Arrivals()
                    for frame in self._frames_of(feed):
                        arrivals.add(frame.clock.read_start)
                        frame.discontinuous = self.is_lost
                        if self.is_lost:
                            self.reconnects += 1
                            self._warn(f"{self._name} is back")
                            self.is_lost, waits = False, pauses()
                        yield frame
                    has_ended = self._ready.is_set() and feed.has_ended
                if has_ended:
                    return
                raise FeedError("it ended", EOFError)
            except FeedError as error:
                waits_longer = arrivals is not None and self._adapt_timeouts(arrivals)
                if not self._ready.is_set():
                    if waits_longer:
                        continue
                    raise
                if isinstance(error, Finished):  # a playlist was closed meanwhile
                    return
                if not self.is_lost and not self._interrupted.is_set():
                    self._warn(f"lost {self._name} ({error}); reconnecting")
                self.is_lost = True
            _release_memory()
            # A source that keeps ending at once is asked no more than once a second.
            self._interrupted.wait(max(next(waits), began + 1 - perf_counter()))

    def _adapt_timeouts(self, arrivals: "_Arrivals") -> bool:
        """Give a slow source as long for each frame as for opening. True if the time-out grew."""
        usual, before = Timeouts.of(self._settings.timeout), self._timeouts
        is_slow = arrivals.are_slow(usual.silence, perf_counter())
        self._timeouts = usual.at_least(usual.answer * is_slow)
        self.longest_silence = self._timeouts.silence
        return self._timeouts.silence > before.silence

    def _out_of_time(self) -> bool:
        origin, duration = self._timeline.origin, self._settings.duration
        if duration is None or origin is None or self._zero is None:
            return False
        return perf_counter() > origin + self._zero + duration

    def _frames_of(self, feed: Feed) -> Iterator[AvFrame]:
        reader = PictureReader(stated_order=feed.field_order, fields=self._settings.fields)
        self._feed = feed
        self.channels = self.channels or feed.channels * (self._settings.audio is not False)
        self._timeline.restart()
        for capture in self._paced(feed) if feed.needs_pacing else feed:
            if self._interrupted.is_set():
                return
            if capture.skipped and self._zero is not None:
                if not self.skipped:
                    self._warn(f"decoding cannot keep up with {self._name}: lower its size or rate")
                self.skipped += capture.skipped
            if isinstance(capture.content, av.AudioFrame):
                time = self._timeline.place_sound(capture.stamp, capture.received)
                is_wanted = self.channels and not self._microphone
                if is_wanted and time is not None and self._zero is not None:
                    self.sound.append((time - self._zero, capture.content))
                continue
            pts = round(self._timeline.place(capture.stamp, capture.received) / TIME_BASE)
            if self._timeline.catching_up:
                continue
            frame = reader.read(capture.content, pts, TIME_BASE, feed.pixel_aspect)
            frame.duration, self._capture_delay = 0, capture.age or 0
            frame.clock.read_start = capture.received
            yield frame

    def _paced(self, feed: Feed) -> Iterator[Capture]:
        pacer = Pacer(self._interrupted)
        is_replay = isinstance(feed, AvFeed) and feed.container.format.name == "hls"
        for capture in feed:
            if capture.stamp is not None and isinstance(capture.content, av.VideoFrame):
                if is_replay and 0 <= self._last_played_stamp - capture.stamp < _LONGEST_REPLAY:
                    continue
                now, is_replay, self._last_played_stamp = perf_counter(), False, capture.stamp
                pacer.wait_for(capture.stamp)
                capture.received += perf_counter() - now
            yield capture


class _Arrivals:
    """When one connection's frames arrived, to tell a slow source from a lost one."""

    def __init__(self) -> None:
        self._last, self._count, self._longest_gap = perf_counter(), 0, 0.0

    def add(self, moment: float) -> None:
        self._longest_gap = max(self._longest_gap, moment - self._last)
        self._last, self._count = moment, self._count + 1

    def are_slow(self, silence: float, now: float) -> bool:
        is_cut_short = self._count < _FRAMES_TO_PROVE_FAST and now - self._last > 0.9 * silence
        return is_cut_short or self._longest_gap > silence


def _release_memory() -> None:
    gc.collect()  # an error's traceback is a cycle, which holds the decoder's threads
    if sys.platform == "linux":
        with suppress(AttributeError):  # only glibc has it; its heap grows with each connection
            ctypes.CDLL(None).malloc_trim(0)


def _measured_rate(times: deque[float]) -> Fraction | None:
    span = times[-1] - times[0]
    if len(times) < _FRAMES_TO_MEASURE_RATE and span < 1:
        return None
    return Fraction(min(max(round((len(times) - 1) / span), 1), 120))
