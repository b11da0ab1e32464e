"""Cameras that send single pictures over HTTP: as the parts of one answer, or one when asked.

Cheap ones leave out a boundary, double it or state a wrong length, all of which FFmpeg refuses.
So the pictures are found by their own markers, and FFmpeg gets them in parts that are in order.
"""

import re
import time
from collections.abc import Generator, Iterator
from contextlib import closing, suppress
from functools import partial
from typing import Self

from streamfilt.media.live.sources.feed import AvFeed, FeedError, Timeouts, open_input
from streamfilt.media.live.sources.http import Body, Fetcher

_JPEG, _PNG = b"\xff\xd8\xff", b"\x89PNG"
_SCAN, _END_OR_START = 0xDA, re.compile(rb"\xff\xd9|(?=\xff\xd8\xff)")
_MOST_BYTES = 64 << 20
_SNAPSHOTS_A_SECOND = 5


def is_picture(head: bytes) -> bool:
    return head.startswith((_JPEG, _PNG))


def jpegs_in(chunks: Iterator[bytes]) -> Iterator[bytes]:
    """Each as soon as its last byte is there. One that lacks its end lasts until the next."""
    data = bytearray()

    def more() -> bool:
        data.extend(chunk := next(chunks, b""))
        return bool(chunk) and len(data) < _MOST_BYTES

    while True:
        while (start := data.find(_JPEG)) < 0:
            del data[: 1 - len(_JPEG)]
            if not more():
                return
        del data[:start]
        at = 2
        while True:  # over the headers, where a thumbnail has markers of its own
            while len(data) < at + 4:
                if not more():
                    return
            if data[at] != 0xFF or data[at + 1] == _SCAN:
                break
            at += 1 if data[at + 1] == 0xFF else 2 + int.from_bytes(data[at + 2 : at + 4])
        while not (end := _END_OR_START.search(data, at)):
            at = max(at, len(data) - 2)
            if not more():
                return
        yield bytes(data[: end.end()])
        del data[: end.end()]


def _parts(body: Body) -> Generator[bytes, None, None]:
    with closing(_whole(body)) as chunks:
        for jpeg in jpegs_in(chunks):
            yield b"--part\r\nContent-Type: image/jpeg\r\nContent-Length: %d\r\n\r\n" % len(jpeg)
            yield jpeg + b"\r\n"


def _whole(body: Body) -> Generator[bytes, None, None]:
    with closing(body):
        body.rewind(keeps=False)
        yield from iter(partial(body.read, 1 << 16), b"")


class _Reader:
    """Some bytes as FFmpeg reads a file."""

    def __init__(self, chunks: Iterator[bytes]) -> None:
        self._chunks, self._rest = chunks, memoryview(b"")

    def read(self, size: int) -> bytes:
        rest = self._rest or memoryview(next(self._chunks, b""))
        self._rest = rest[size:]
        return bytes(rest[:size])


class PictureFeed(AvFeed):
    def __init__(
        self,
        chunks: Generator[bytes, None, None],
        format: str,
        options: dict[str, str],
        timeouts: Timeouts,
    ) -> None:
        self._chunks = chunks
        try:
            super().__init__(open_input(_Reader(chunks), format, options, timeouts))
        except FeedError:
            chunks.close()
            raise
        self.ending = False

    @classmethod
    def of_parts(cls, body: Body, options: dict[str, str], timeouts: Timeouts) -> Self:
        feed = cls(_parts(body), "mpjpeg", options, timeouts)
        body.allow_silence(timeouts.silence)
        return feed

    @classmethod
    def of_snapshots(
        cls,
        first: Body,
        fetch: Fetcher,
        rate: float | None,
        options: dict[str, str],
        timeouts: Timeouts,
    ) -> Self:
        is_png, interval = first.read(4) == _PNG, 1 / (rate or _SNAPSHOTS_A_SECOND)

        def again_and_again(body: Body | None) -> Generator[bytes, None, None]:
            due = time.monotonic()
            with suppress(FeedError):
                while body:
                    yield from _whole(body) if is_png else _parts(body)
                    due = max(due + interval, now := time.monotonic())
                    time.sleep(due - now)
                    body = fetch()

        format = "png_pipe" if is_png else "mpjpeg"
        return cls(again_and_again(first), format, options, timeouts.at_least(2 * interval))

    def close(self) -> None:
        super().close()
        self._chunks.close()
