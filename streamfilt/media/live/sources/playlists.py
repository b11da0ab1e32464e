"""Opening the parts of an HLS stream, to which FFmpeg would not pass its TLS options on."""

from contextlib import suppress
from urllib.parse import urlsplit

import av

from streamfilt.media.live.sources.feed import FeedError, Timeouts, open_input
from streamfilt.media.live.sources.http import ChunkReader
from streamfilt.media.live.tls import Trust
from streamfilt.media.ports import Warn

# The HLS demuxer can reuse only connections that FFmpeg opened itself.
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

        def attempt() -> av.container.InputContainer:
            return open_input(url, "data", options | _PART | trust.options, self._timeouts)

        try:
            return _Part(trust.connect(attempt))
        except FeedError as failure:
            self._warn(str(failure))
            return _Part(None)  # as for a part that is damaged, FFmpeg goes on to the next


class _Part(ChunkReader):
    def __init__(self, container: av.container.InputContainer | None) -> None:
        super().__init__(map(bytes, container.demux() if container else ()))
        self._container = container

    def read(self, size: int) -> bytes:
        with suppress(av.FFmpegError):
            return super().read(size)
        return b""

    def close(self) -> None:
        if self._container:
            self._container.close()
