"""HTTP streams of unknown length. FFmpeg does not say whether one ended or broke off."""

import math
from collections.abc import Iterable
from contextlib import suppress
from http.client import HTTPException, HTTPResponse
from time import perf_counter
from urllib import request
from urllib.parse import unquote, urlsplit

import av
from av.container import InputContainer

from streamfilt.media.avframe import Packet
from streamfilt.media.files.read.input import Remote
from streamfilt.media.files.read.timestamps import start_of
from streamfilt.media.live.sources.feed import AvFeed, FeedError, Finished, Timeouts, open_input
from streamfilt.media.live.tls import Trust
from streamfilt.media.ports import Warn
from streamfilt.media.urls import Address

# A live server may open with a burst. One this many seconds ahead of the clock sends a file.
_LEAD_OF_A_FILE = 20
_SETTLING_SECONDS, _LEAD_STEP = 1.0, 0.25
_MOST_KEPT_BYTES = 256 << 20


class ChunkReader:
    """Chunks of bytes as a file object that FFmpeg can read. An empty chunk reads as the end."""

    def __init__(self, chunks: Iterable[bytes]) -> None:
        self._chunks, self._rest = iter(chunks), memoryview(b"")

    def read(self, size: int) -> bytes:
        rest = self._rest or memoryview(next(self._chunks, b""))
        self._rest = rest[size:]
        return bytes(rest[:size])


class Body:
    """A response as a file object that FFmpeg can read, and that can be rewound after probing."""

    def __init__(self, response: HTTPResponse) -> None:
        self._response, self.is_chunked = response, bool(response.chunked)
        self.url: str = response.url
        """The address after any redirects."""
        self.content_type = response.headers.get_content_type()
        self.has_length = response.length is not None
        self.is_over = self.is_broken = False
        self.kept: list[bytes] | None = []
        """All that was read so far, or None once rewinding is no longer needed."""
        self._replay = ChunkReader([])
        self.on_break: Warn = lambda cause: None

    def read(self, size: int) -> bytes:
        if data := self._replay.read(size):
            return data
        try:
            data = b"" if self.is_over else self._response.read1(size)
        except (OSError, HTTPException, ValueError):
            data, self.is_broken = b"", True
            self.on_break("the connection broke off")
        self.is_over = not data
        if self.kept is not None and data:
            self.kept.append(data)
        return data

    def allow_silence(self, seconds: float) -> None:
        """Set the time-out of reads, for which urllib would use that of the answer."""
        with suppress(AttributeError, OSError):
            self._response.fp.raw._sock.settimeout(seconds)  # type: ignore[attr-defined]

    def rewind(self, keeps: bool) -> None:
        """Read from the start again. With `keeps`, it can be rewound once more."""
        self._replay = ChunkReader(tuple(self.kept or ()))
        self.kept = self.kept if keeps else None

    def close(self) -> None:
        self._response.close()


class Fetcher:
    """Requests one address, anew at each call."""

    def __init__(self, address: Address, trust: Trust, timeouts: Timeouts) -> None:
        self._address, self._timeout = address, timeouts.answer
        self._logins = request.HTTPPasswordMgrWithDefaultRealm()
        self._opener = request.OpenerDirector()
        for handler in (
            request.ProxyHandler(),
            request.HTTPHandler(),
            request.HTTPSHandler(context=trust.context()),
            request.HTTPCookieProcessor(),
            request.HTTPRedirectHandler(),
            request.HTTPDigestAuthHandler(self._logins),
            request.HTTPBasicAuthHandler(self._logins),
            request.HTTPDefaultErrorHandler(),
            request.HTTPErrorProcessor(),
        ):
            self._opener.add_handler(handler)
        self._opener.addheaders = [("User-Agent", "streamfilt"), ("Accept", "*/*")]

    def __call__(self) -> Body | None:
        """None if the request fails. FFmpeg then tries, as it copes with more cameras' quirks."""
        try:
            parts = urlsplit(self._address.reveal())
            url = parts._replace(netloc=parts.netloc.rpartition("@")[2]).geturl()
            if parts.username:
                login = unquote(parts.username), unquote(parts.password or "")
                self._logins.add_password(None, url, *login)
            response = self._opener.open(url, timeout=self._timeout)
            return Body(response) if response else None
        except (OSError, HTTPException, ValueError) as error:
            if not isinstance(getattr(error, "reason", error), TimeoutError):
                return None
        raise FeedError("no answer", TimeoutError)


class HttpFeed(AvFeed):
    def __init__(
        self, body: Body, options: dict[str, str], timeouts: Timeouts, probes: bool, may_end: bool
    ) -> None:
        """With `probes`, it raises Finished if the data arrives as fast as a file's would."""
        self._body, self._may_end = body, may_end
        try:
            container = open_input(body, None, options, timeouts)
        except FeedError:
            body.close()
            raise
        ahead = _read_ahead(container, body) if probes else []
        if ahead is None:
            container.close()
            body.rewind(keeps=False)
            raise Finished(Remote(body=body))
        body.kept = None
        body.allow_silence(timeouts.silence)
        try:
            super().__init__(container, ahead, body.close)
        except FeedError:
            body.close()
            raise

    @property
    def has_ended(self) -> bool:
        """Only chunked encoding marks the end. Without it, an end looks like a lost connection."""
        return self._may_end and self._body.is_chunked and not self._body.is_broken


def _read_ahead(container: InputContainer, body: Body) -> list[Packet] | None:
    """The packets read until the stream has stopped gaining on the clock. None for a file."""
    packets, size, times = [], 0, (math.inf, -math.inf)
    started = gained_at = perf_counter()
    best_lead = 0.0
    with suppress(av.FFmpegError, IndexError):
        for packet in container.demux():
            packets.append(packet)
            now, size = perf_counter(), size + packet.size
            # A raw stream has no times, and FFmpeg's guess of its rate is good enough here.
            time = start_of(packet) if packet.pts is not None else len(packets) / 25
            if packet.stream and packet.stream.type == "video" and time is not None:
                times = min(times[0], time), max(times[1], time)
            lead = times[1] - times[0] - (now - started)
            if lead > best_lead + _LEAD_STEP:
                best_lead, gained_at = lead, now
            if lead > _LEAD_OF_A_FILE or size > _MOST_KEPT_BYTES:
                return None
            if now - gained_at > _SETTLING_SECONDS:
                return packets
    return None if body.is_over and not body.is_broken else packets
