"""One connection to a camera or a microphone, which `capture` holds in a process of its own."""

import builtins
import json
import sys
from collections.abc import Iterator
from contextlib import suppress
from fractions import Fraction
from io import BufferedReader
from time import perf_counter
from typing import Any

import av
import numpy as np

from streamfilt.media.live.children import Child, Watchdog
from streamfilt.media.live.sources import feed
from streamfilt.media.live.sources.feed import Capture, FeedError

# A Mac may first be asking its user for permission.
_OPEN_SECONDS = 60 if sys.platform == "darwin" else 15


class DeviceFeed:
    channels = 0
    pixel_aspect: Fraction | None = None
    has_ended = False

    def __init__(self, driver: str, target: str | int, options: dict[str, Any]) -> None:
        self.silence = feed.SILENCE_SECONDS
        self._child = Child.python("streamfilt.media.live.devices.capture")
        self._watchdog, self._input = Watchdog(self._child), BufferedReader(self._child.output)
        self.needs_pacing = driver == "lavfi" or bool(options.get("is_file"))
        try:
            request = {"driver": driver, "target": target, "options": options}
            with suppress(OSError):
                self._child.write(json.dumps(request).encode() + b"\n")
            self._watchdog.expect("data", _OPEN_SECONDS)
            stream = self._record()
            self._decoder = self._decoder_for(stream, self._read(bytearray(stream["size"])))
        except BaseException:
            self.close()
            raise
        rate, settings = stream.get("rate", 0), stream.get("settings", {})
        self.rate = Fraction(rate).limit_denominator(1001) if 0.1 < rate <= 240 else None
        self.field_order = stream.get("field_order")
        is_raw = stream.get("codec") == "rawvideo"
        self.coding: str = stream.get("coding") or (
            settings["pix_fmt"] if is_raw else stream["codec"]
        )

    def __iter__(self) -> Iterator[Capture]:
        timeout = max(_OPEN_SECONDS, self.silence)
        while True:
            self._watchdog.expect("data", timeout)
            record, received, timeout = self._record(), perf_counter(), self.silence
            contents = self._contents(record)
            self._watchdog.met("data")
            for content in contents:
                yield Capture(content, record["stamp"], received, age=record.get("age"))

    def close(self) -> None:
        self._watchdog.end()
        self._child.end(0.5)

    @staticmethod
    def _decoder_for(stream: dict[str, Any], extradata: bytearray) -> Any:
        if "codec" not in stream:  # OpenCV sends decoded pixels
            return None
        decoder: Any = av.CodecContext.create(stream["codec"], "r")
        for name, value in stream["settings"].items():
            setattr(decoder, name, value)
        decoder.extradata = bytes(extradata) or None
        feed.set_up_decoder(decoder)
        return decoder

    def _contents(self, record: dict[str, Any]) -> list[av.VideoFrame | av.AudioFrame]:
        if self._decoder is None:
            pixels = self._read(np.empty(record["size"], np.uint8)).reshape(record["shape"])
            layout = "gray" if pixels.ndim == 2 else "bgr24"
            return [av.VideoFrame.from_numpy_buffer(pixels, layout)]
        packet = self._read(av.Packet(record["size"]))
        packet.is_keyframe = record["is_key"]
        return feed.decoded(packet, self._decoder)

    def _record(self) -> dict[str, Any]:
        line = self._input.readline()
        if not line.endswith(b"\n"):
            raise self._why_it_stopped()
        record: dict[str, Any] = json.loads(line)
        if name := record.get("error"):
            kind = getattr(av.error, name, None) or getattr(builtins, name, Exception)
            raise FeedError(record["cause"], kind, record.get("log", ""))
        return record

    def _read(self, buffer: Any) -> Any:
        view = memoryview(buffer)
        if len(view) and self._input.readinto(view) < len(view):
            raise self._why_it_stopped()
        return buffer

    def _why_it_stopped(self) -> FeedError:
        if self._watchdog.has_killed:
            return FeedError("it went silent", TimeoutError)
        return FeedError("it ended", EOFError)


def driver_log(driver: str, target: str, options: dict[str, str]) -> str:
    """FFmpeg's drivers list what they have only in their log, and then refuse to open."""
    try:
        DeviceFeed(driver, target, options).close()
    except FeedError as refusal:
        return refusal.log
    return ""
