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
from streamfilt.media.live.sources.network import user_error
from streamfilt.media.live.srt import SrtSender, needs_ffmpeg_program
from streamfilt.media.live.tls import Trust
from streamfilt.media.ports import Sink, Warn
from streamfilt.media.settings import OutputSettings
from streamfilt.media.urls import Address, redact

_ANSWER_SECONDS, _STUCK_SECONDS = 10.0, 5.0
"""The answer is due sooner than a source's, since this server has no camera to start first."""
_UNBUFFERED = {"flush_packets": "1", "max_interleave_delta": "1"}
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
    """Without --wait, the run ends if the first connection fails. Later ones are retried."""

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
        self._connection: _Connection | None = self._connect()
        self._connection.ready.wait(_STUCK_SECONDS)  # or the first frames would queue up behind it
        self._ever_connected = self._is_lost = self._is_cut_off = False
        self._pauses, self._retry_at = pauses(), 0.0

    def write(self, frame: Frame, original: Frame) -> None:
        if self._connection is None:
            if self._is_cut_off or perf_counter() < self._retry_at:
                return
            self._connection = self._connect()
        connection = self._connection
        if not connection.send(frame, original):
            self._connection = None
            self._handle_failure(connection, connection.end())
        elif connection.connected.is_set():
            if self._is_lost:
                self._warn(f"{self._address} is {'back' if self._ever_connected else 'there'}")
            self._trust.connected()
            self._ever_connected, self._is_lost, self._pauses = True, False, pauses()

    def close(self) -> None:
        if connection := self._connection:
            failure = connection.end()
            if connection.has_sent and not (self._ever_connected or connection.connected.is_set()):
                self._handle_failure(connection, failure)

    def abort(self) -> None:
        self.cut_off()
        if self._connection:
            self._connection.end()

    def cut_off(self) -> None:
        self._is_cut_off = True
        if connection := self._connection:
            connection.child.kill()

    def _connect(self) -> "_Connection":
        return _Connection(self._address, self._encoding, self._trust, self._timeouts)

    def _handle_failure(self, connection: "_Connection", failure: FeedError) -> None:
        self._ever_connected |= connection.connected.is_set()
        if not connection.connected.is_set() and not (self._is_lost and self._ever_connected):
            if self._trust.falls_back_to_unverified(failure):
                return
            failure = self._trust.explained(failure)
        if not self._ever_connected:
            what = f"cannot publish to {self._address}"
            error = user_error(what, failure, self._address, self._timeouts)
            if not (self._waits and isinstance(error, Absent)):
                raise error
            if not self._is_lost:
                self._warn(f"{error}; waiting for it")
        elif not (self._is_lost or self._is_cut_off):
            self._warn(f"lost {self._address} ({failure}); reconnecting")
        self._is_lost, self._retry_at = True, perf_counter() + next(self._pauses)


class _Buffer(bytearray):
    """Collects what the muxer writes, so that no pipe can block or fail inside FFmpeg."""

    def write(self, data: bytes) -> None:
        self.extend(data)


class _Connection:
    """One connection, with an encoder of its own so that it starts on a key frame."""

    def __init__(
        self, address: Address, encoding: LiveEncoding, trust: Trust, timeouts: Timeouts
    ) -> None:
        self._timeouts = timeouts
        self.ready, self.connected = Event(), Event()
        self._buffer = _Buffer()
        self._writer = LiveWriter(self._buffer, encoding, _UNBUFFERED)
        self.has_sent = False
        self.child = self._start_relay(address, trust)
        self._watchdog = Watchdog(self.child)

    def send(self, frame: Frame, original: Frame) -> bool:
        """Returns False once the relay has ended. Frames are dropped until it is ready."""
        if not self.ready.is_set():
            return self.child.running
        if not self.has_sent:
            self.has_sent = True
            self._watchdog.expect("connection", self._timeouts.answer)
        self._writer.write(frame, original)
        return self._flush()

    def end(self) -> FeedError:
        """Close the connection. If it had failed, the result says why."""
        self._writer.close()
        self._flush()
        last_line = self.child.end(_STUCK_SECONDS if self.has_sent else 0)
        self._watchdog.end()
        if not last_line:
            return FeedError("no answer", TimeoutError)
        name, _, cause = last_line.rpartition(": ")
        return FeedError(redact(cause), getattr(av.error, name, Exception))

    def _flush(self) -> bool:
        data = bytes(self._buffer)
        answer, silence = self._timeouts
        self._watchdog.expect("write", silence if self.connected.is_set() else answer)
        self._buffer.clear()
        with suppress(OSError):
            self.child.write(data)
        self._watchdog.met("write")
        return self.child.running

    def _start_relay(self, address: Address, trust: Trust) -> Child:
        format, options = _FORMATS[address.scheme]
        options = options | _UNBUFFERED
        if needs_ffmpeg_program(address):
            self.ready.set()
            return SrtSender(address, options, self._on_relay_line)
        # On stdin, the password stays out of the list of processes.
        target = {"url": address.reveal(), "format": format, "options": options | trust.options}
        self._buffer.write(json.dumps(target).encode() + b"\n")
        return Child.python("streamfilt.media.live.sinks.relay", self._on_relay_line)

    def _on_relay_line(self, line: str) -> None:
        if line == "ready":
            self.ready.set()
        else:
            self.connected.set()
            self._watchdog.met("connection")
