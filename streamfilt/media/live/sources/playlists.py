"""Opening the parts of an HLS stream, to which FFmpeg would not pass its TLS options on."""

from collections.abc import Iterator
from contextlib import suppress
from urllib.parse import urlsplit

import av

from streamfilt.media.live.sources.feed import FeedError, Timeouts, open_input
from streamfilt.media.live.tls import Trust
from streamfilt.media.ports import Warn

# Its reuse of connections needs FFmpeg's own kind of file.
OPTIONS = {"http_persistent": "0", "http_multiple": "0"}
_PART = {"protocol_whitelist": "http,https,tcp,tls,crypto,data", "raw_packet_size": "65536"}


class PartOpener:
    """PyAV's `io_open`. FFmpeg still fetches and decrypts each part, as raw data.

    `warn` gets the cause whenever a part cannot be opened.
    """

    def __init__(self, url: str, trust: Trust, timeouts: Timeouts, warn: Warn) -> None:
        self._trust, self._timeouts, self._warn = trust, timeouts, warn
        self._trusts = {urlsplit(url).netloc: trust}

    def __call__(self, url: str, flags: int, options: dict[str, str]) -> "_Part":
        plain = url.removeprefix("crypto+").removeprefix("crypto:")
        if (host := urlsplit(plain).netloc) not in self._trusts:
            self._trusts[host] = self._trust.for_another(plain)
        trust = self._trusts[host]
        try:
            return _Part(
                trust.connect(
                    lambda: open_input(url, "data", options | _PART | trust.options, self._timeouts)
                )
            )
        except FeedError as failure:
            self._warn(str(failure))
            return _Part(None)  # as for a part that is damaged, FFmpeg goes on to the next


class _Part:
    def __init__(self, container: av.container.InputContainer | None) -> None:
        self._container, self._rest = container, b""
        self._packets: Iterator[bytes] = map(bytes, container.demux() if container else ())

    def read(self, size: int) -> bytes:
        with suppress(av.FFmpegError):
            self._rest = self._rest or next(self._packets, b"")
        data, self._rest = self._rest[:size], self._rest[size:]
        return data

    def close(self) -> None:
        if self._container:
            self._container.close()
