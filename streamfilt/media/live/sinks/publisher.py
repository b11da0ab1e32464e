"""Publishing to a server, through a process that can be killed when the server freezes."""

import json
from contextlib import suppress
from dataclasses import replace
from threading import Event
from time import perf_counter

import av

from streamfilt.errors import UsageError
from streamfilt.frame import Frame
from streamfilt.media.encode.containers import TS
from streamfilt.media.encode.params import StreamParams
from streamfilt.media.live.children import Child, Watchdog
from streamfilt.media.live.retries import pauses
from streamfilt.media.live.sinks.encoding import LiveEncoding, LiveWriter
from streamfilt.media.live.sources.base import LiveDescription
from streamfilt.media.live.sources.feed import Absent, FeedError, Timeouts
from streamfilt.media.live.sources.network import for_users
from streamfilt.media.live.srt import SrtSender, needs_ffmpeg_program
from streamfilt.media.live.tls import Trust
from streamfilt.media.ports import Sink, Warn
from streamfilt.media.settings import OutputSettings
from streamfilt.media.urls import Address, redact

_ANSWER_SECONDS, _STUCK_SECONDS = 10.0, 5.0
"""A server that takes a stream has no camera to start first."""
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


def _usual_bitrate(params: StreamParams) -> int:
    """4 Mbit/s for 720p30, as services ask. Larger pictures need less for each pixel."""
    share = params.format.width * params.format.height * params.rate / (1280 * 720 * 30)
    return max(round(4e6 * float(share) ** 0.75), 1_500_000)


class Publisher(Sink):
    """A first connection that fails ends the run, without --wait. A later one is made again."""

    live = True

    def __init__(
        self,
        address: Address,
        source: LiveDescription,
        params: StreamParams,
        settings: OutputSettings,
        warn: Warn,
    ) -> None:
        if address.scheme not in _FORMATS:
            raise UsageError(f"cannot publish to {address}: use rtsp://, srt://, udp:// or rtmp://")
        self._address, self._warn, self.compares = address, warn, settings.side_by_side
        self._trust = Trust(address, settings.ca_file, settings.verify_tls, warn)
        if not settings.bitrate and not settings.lossless:
            settings = replace(settings, bitrate=str(_usual_bitrate(params)))
        is_rtmp = address.scheme.startswith("rtmp")  # YouTube refuses a stream with no sound
        self._encoding = LiveEncoding(
            source, params, _TO_RELAY, settings, warn, needs_sound=is_rtmp, is_published=True
        )
        asked, self._waits = settings.timeout, settings.wait
        self._timeouts = Timeouts(asked or _ANSWER_SECONDS, asked or _STUCK_SECONDS)
        self._link: _Link | None = self._new_link()
        self._link.ready.wait(_STUCK_SECONDS)  # or the first frames would queue up behind it
        self._ever_connected = self._lost = self._cut = False
        self._pauses, self._retry_at = pauses(), 0.0

    def write(self, frame: Frame, original: Frame) -> None:
        if self._link is None:
            if self._cut or perf_counter() < self._retry_at:
                return
            self._link = self._new_link()
        link = self._link
        if not link.send(frame, original):
            self._link = None
            self._give_up_on(link, link.end())
        elif link.connected.is_set():
            if self._lost:
                self._warn(f"{self._address} is {'back' if self._ever_connected else 'there'}")
            self._trust.connected()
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

    def _new_link(self) -> "_Link":
        return _Link(self._address, self._encoding, self._trust, self._timeouts)

    def _give_up_on(self, link: "_Link", failure: FeedError) -> None:
        self._ever_connected |= link.connected.is_set()
        if not link.connected.is_set() and not (self._lost and self._ever_connected):
            if self._trust.gives_way(failure):
                return
            failure = self._trust.explained(failure)
        if not self._ever_connected:
            what = f"cannot publish to {self._address}"
            error = for_users(what, failure, self._address, self._timeouts)
            if not (self._waits and isinstance(error, Absent)):
                raise error
            if not self._lost:
                self._warn(f"{error}; waiting for it")
        elif not (self._lost or self._cut):
            self._warn(f"lost {self._address} ({failure}); reconnecting")
        self._lost, self._retry_at = True, perf_counter() + next(self._pauses)


class _Bytes(bytearray):
    """Collects what the muxer writes, so that no pipe can block or fail inside FFmpeg."""

    def write(self, data: bytes) -> None:
        self.extend(data)


class _Link:
    """One connection, with an encoder of its own so that it starts on a key frame."""

    def __init__(
        self, address: Address, encoding: LiveEncoding, trust: Trust, timeouts: Timeouts
    ) -> None:
        self._timeouts = timeouts
        self.ready, self.connected = Event(), Event()
        self._bytes = _Bytes()
        self._writer = LiveWriter(self._bytes, encoding, _AT_ONCE)
        self.used = False
        self.child = self._start_relay(address, trust)
        self._watchdog = Watchdog(self.child)

    def send(self, frame: Frame, original: Frame) -> bool:
        if not self.ready.is_set():
            return self.child.running
        if not self.used:
            self.used = True
            self._watchdog.expect("connection", self._timeouts.answer)
        self._writer.write(frame, original)
        return self._flush()

    def end(self) -> FeedError:
        """Returns the reason, for a link that has failed."""
        self._writer.close()
        self._flush()
        complaint = self.child.end(_STUCK_SECONDS if self.used else 0)
        self._watchdog.end()
        if not complaint:
            return FeedError("no answer", TimeoutError)
        name, _, cause = complaint.rpartition(": ")
        return FeedError(redact(cause), getattr(av.error, name, Exception))

    def _flush(self) -> bool:
        data = bytes(self._bytes)
        answer, silence = self._timeouts
        self._watchdog.expect("room", silence if self.connected.is_set() else answer)
        self._bytes.clear()
        with suppress(OSError):
            self.child.write(data)
        self._watchdog.met("room")
        return self.child.running

    def _start_relay(self, address: Address, trust: Trust) -> Child:
        format, options = _FORMATS[address.scheme]
        options = options | _AT_ONCE
        if needs_ffmpeg_program(address):
            self.ready.set()
            return SrtSender(address, options, self._hear)
        # On stdin, the password stays out of the list of processes.
        target = {"url": address.reveal(), "format": format, "options": options | trust.options}
        self._bytes.write(json.dumps(target).encode() + b"\n")
        return Child.python("streamfilt.media.live.sinks.relay", self._hear)

    def _hear(self, line: str) -> None:
        (self.ready if line == "ready" else self.connected).set()
        if line != "ready":
            self._watchdog.met("connection")
