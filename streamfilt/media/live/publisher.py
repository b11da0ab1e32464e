"""Publishing to a server, through a process that can be killed when the server freezes."""

import json
import math
from contextlib import suppress
from dataclasses import replace
from threading import Event, Thread
from time import perf_counter

import av

from streamfilt.errors import StreamfiltError, UsageError
from streamfilt.frame import Frame
from streamfilt.media.encode.containers import TS
from streamfilt.media.live.children import Child
from streamfilt.media.live.encoding import LiveEncoding, LiveWriter
from streamfilt.media.live.feed import OPEN_TIMEOUT, FeedError
from streamfilt.media.live.network import explain, ffmpeg_command, needs_ffmpeg_program
from streamfilt.media.live.source import LiveSource, pauses
from streamfilt.media.ports import Sink, Warn
from streamfilt.media.settings import OutputSettings
from streamfilt.media.urls import Address

_AT_ONCE = {"flush_packets": "1", "max_interleave_delta": "1"}
_RTSP = ("rtsp", {"rtsp_transport": "tcp"})
_DATAGRAMS = ("mpegts", {"pkt_size": "1316", "omit_video_pes_length": "0"})
_FORMATS: dict[str, tuple[str, dict[str, str]]] = {
    "rtsp": _RTSP,
    "rtsps": _RTSP,
    "srt": _DATAGRAMS,
    "udp": _DATAGRAMS,
    "rtmp": ("flv", {}),
    "rtmps": ("flv", {}),
}
# NUT, unlike MPEG-TS, marks where a frame ends, so the relay need not wait for the next.
_TO_RELAY = replace(TS, name="a stream", muxer="nut")


class Publisher(Sink):
    """A first connection that fails ends the run. A later one is made again."""

    live = True

    def __init__(
        self, address: Address, source: LiveSource, settings: OutputSettings, warn: Warn
    ) -> None:
        if address.scheme not in _FORMATS:
            raise UsageError(f"cannot publish to {address}: use rtsp://, srt://, udp:// or rtmp://")
        self._address, self._warn = address, warn
        self._encoding = LiveEncoding(source, _TO_RELAY, settings, warn)
        self._link: _Link | None = _Link(address, self._encoding)
        self._link.ready.wait(OPEN_TIMEOUT)  # or the first frames would queue up behind it
        self._ever_connected = self._lost = self._cut = False
        self._pauses, self._retry_at = pauses(), 0.0

    def write(self, frame: Frame, original: Frame) -> None:
        if self._link is None:
            if self._cut or perf_counter() < self._retry_at:
                return
            self._link = _Link(self._address, self._encoding)
        link = self._link
        if not link.send(frame, original):
            self._link = None
            self._give_up_on(link, link.end())
        elif link.connected.is_set():
            if self._lost:
                self._warn(f"{self._address} is back")
            self._ever_connected, self._lost, self._pauses = True, False, pauses()

    def close(self) -> None:
        if link := self._link:
            failure = link.end()
            if link.used and not (self._ever_connected or link.connected.is_set()):
                self._give_up_on(link, failure)

    def abort(self) -> None:
        self.cut_off()
        if self._link:
            self._link.end()

    def cut_off(self) -> None:
        self._cut = True
        if link := self._link:
            link.child.kill()

    def _give_up_on(self, link: "_Link", failure: FeedError) -> None:
        self._ever_connected |= link.connected.is_set()
        if not self._ever_connected:
            cause = explain(failure, self._address)
            raise StreamfiltError(f"cannot publish to {self._address}: {cause}")
        if not (self._lost or self._cut):
            self._warn(f"lost {self._address} ({failure}); reconnecting")
        self._lost, self._retry_at = True, perf_counter() + next(self._pauses)


class _Bytes(bytearray):
    """Collects what the muxer writes, so that no pipe can block or fail inside FFmpeg."""

    def write(self, data: bytes) -> None:
        self.extend(data)


class _Link:
    """One connection, with an encoder of its own so that it starts on a key frame."""

    def __init__(self, address: Address, encoding: LiveEncoding) -> None:
        self.ready, self.connected, self._ended = Event(), Event(), Event()
        self._bytes = _Bytes()
        self._writer = LiveWriter(self._bytes, encoding, _AT_ONCE)
        self._connect_by = self._sent_by = math.inf
        self.used = False
        self.child = self._start_relay(address)
        Thread(target=self._watch, name="streamfilt-watch", daemon=True).start()

    def send(self, frame: Frame, original: Frame) -> bool:
        if not self.ready.is_set():
            return self.child.running
        if not self.used:
            self.used, self._connect_by = True, perf_counter() + OPEN_TIMEOUT
        self._writer.write(frame, original)
        return self._flush()

    def end(self) -> FeedError:
        """Returns the reason, for a link that has failed."""
        self._writer.close()
        self._flush()
        complaint = self.child.end(OPEN_TIMEOUT if self.used else 0)
        self._ended.set()
        if not complaint:
            return FeedError("no answer", TimeoutError)
        name, _, cause = complaint.rpartition(": ")
        return FeedError(cause, getattr(av.error, name, Exception))

    def _flush(self) -> bool:
        data, self._sent_by = bytes(self._bytes), perf_counter() + OPEN_TIMEOUT
        self._bytes.clear()
        with suppress(OSError):
            self.child.write(data)
        self._sent_by = math.inf
        return self.child.running

    def _watch(self) -> None:
        while not self._ended.wait(0.25):
            connect_by = math.inf if self.connected.is_set() else self._connect_by
            if perf_counter() > min(connect_by, self._sent_by):
                self.child.kill()

    def _start_relay(self, address: Address) -> Child:
        format, options = _FORMATS[address.scheme]
        options = options | _AT_ONCE
        if needs_ffmpeg_program(address):
            flags = [word for key, value in options.items() for word in (f"-{key}", value)]
            read = ["-progress", "pipe:1", "-probesize", "32", "-f", "nut", "-i", "pipe:0"]
            command = ffmpeg_command(*read, "-c", "copy", "-f", format, *flags, address.reveal())
            self.ready.set()
            return Child(command, self._hear)
        # On stdin, the password stays out of the list of processes.
        target = {"url": address.reveal(), "format": format, "options": options}
        self._bytes.write(json.dumps(target).encode() + b"\n")
        return Child.python("streamfilt.media.live.relay", self._hear)

    def _hear(self, line: str) -> None:
        (self.ready if line == "ready" else self.connected).set()
