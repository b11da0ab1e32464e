"""A microphone, whose sound goes with a live source's frames."""

from collections.abc import Callable, Iterator
from contextlib import closing, suppress
from threading import Event, Thread
from time import perf_counter

import av

from streamfilt.media.live.devices.cameras import explain
from streamfilt.media.live.devices.feed import DeviceFeed
from streamfilt.media.live.devices.identity import SameDevice
from streamfilt.media.live.devices.listing import driver_for, find_device, target_of
from streamfilt.media.live.pacer import Pacer
from streamfilt.media.live.retries import pauses
from streamfilt.media.live.sources.feed import Absent, FeedError
from streamfilt.media.ports import Warn

# DirectShow would hand over half a second at a time. Many microphones have one channel only.
_OPTIONS_TO_TRY = {
    "dshow": [{"audio_buffer_size": "20"}],
    "alsa": [{"channels": "2"}, {"channels": "1"}],
}


class Microphone:
    """It is reopened whenever it is lost. Meanwhile the output has silence."""

    def __init__(self, wanted: str, is_generated: bool, warn: Warn) -> None:
        """`is_generated` takes the name for one of FFmpeg's test sounds, such as `sine`."""
        self._wanted, self._is_generated, self._warn = wanted, is_generated, warn
        self._stop, self._find = Event(), SameDevice("microphone", wanted)
        if not is_generated:
            find_device("microphone", wanted)
        try:
            self._feed = self._connect()
        except FeedError as error:
            cause = explain("microphone", error)
            raise Absent(f"cannot open microphone '{wanted}': {cause}") from None
        self._is_listening = False

    def listen(self, on_sound: Callable[[av.AudioFrame, float], None]) -> None:
        """`on_sound` gets each sound with the moment at which it began, by `perf_counter`."""
        self._is_listening = True
        name = "streamfilt-microphone"
        Thread(target=self._keep_connected, args=(on_sound,), name=name, daemon=True).start()

    def close(self) -> None:
        self._stop.set()
        if not self._is_listening:
            self._feed.close()

    def _connect(self) -> DeviceFeed:
        if self._is_generated:
            return DeviceFeed("lavfi", self._wanted, {})
        driver, device = driver_for("microphone"), self._find()
        *first, last = _OPTIONS_TO_TRY.get(driver, [{}])
        for options in first:
            with suppress(FeedError):
                return DeviceFeed(driver, target_of("microphone", device), options)
        return DeviceFeed(driver, target_of("microphone", device), last)

    def _keep_connected(self, on_sound: Callable[[av.AudioFrame, float], None]) -> None:
        feed: DeviceFeed | None = self._feed
        waits, is_lost, name = pauses(), False, f"microphone '{self._wanted}'"
        while True:
            try:
                with closing(feed or self._connect()) as connected:
                    for sound, began in self._sounds(connected):
                        if self._stop.is_set():
                            return
                        if is_lost:
                            waits, is_lost = pauses(), False
                            self._warn(f"{name} is back")
                        on_sound(sound, began)
            except FeedError as error:
                if not is_lost and not self._stop.is_set():
                    self._warn(f"lost {name} ({error}); reconnecting")
            feed, is_lost = None, True
            if self._stop.wait(next(waits)):
                return

    def _sounds(self, feed: DeviceFeed) -> Iterator[tuple[av.AudioFrame, float]]:
        pacer = Pacer(self._stop)
        for capture in feed:
            sound = capture.content
            assert isinstance(sound, av.AudioFrame)
            if feed.needs_pacing:
                pacer.wait_for(capture.stamp or 0)
                yield sound, perf_counter()
            else:
                yield sound, capture.received - (capture.age or sound.samples / sound.sample_rate)
