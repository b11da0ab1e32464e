"""Cameras that send single pictures over HTTP: in a multipart response, or one per request.

Cheap ones leave out a boundary, double it or state a wrong length, all of which FFmpeg refuses.
So the pictures are found by their own markers, and FFmpeg gets them as well-formed parts.
"""

import re
import time
from collections.abc import Generator, Iterator
from contextlib import closing, suppress
from functools import partial

from streamfilt.media.live.sources.feed import AvFeed, FeedError, Timeouts, open_input
from streamfilt.media.live.sources.http import Body, ChunkReader, Fetcher

_JPEG, _PNG = b"\xff\xd8\xff", b"\x89PNG"
_START_OF_SCAN, _END_OR_START = 0xDA, re.compile(rb"\xff\xd9|(?=\xff\xd8\xff)")
_MOST_BYTES = 64 << 20
_SNAPSHOTS_A_SECOND = 5


def is_picture(head: bytes) -> bool:
    return head.startswith((_JPEG, _PNG))


def jpegs_in(chunks: Iterator[bytes]) -> Iterator[bytes]:
    """Yield each JPEG as soon as it is whole. One without an end marker ends at the next start."""
    data = bytearray()

    def read_more() -> bool:
        data.extend(chunk := next(chunks, b""))
        return bool(chunk) and len(data) < _MOST_BYTES

    while True:
        while (start := data.find(_JPEG)) < 0:
            del data[: 1 - len(_JPEG)]
            if not read_more():
                return
        del data[:start]
        at = 2
        while True:  # skip the headers, where a thumbnail has markers of its own
            while len(data) < at + 4:
                if not read_more():
                    return
            if data[at] != 0xFF or data[at + 1] == _START_OF_SCAN:
                break
            at += 1 if data[at + 1] == 0xFF else 2 + int.from_bytes(data[at + 2 : at + 4])
        while not (end := _END_OR_START.search(data, at)):
            at = max(at, len(data) - 2)
            if not read_more():
                return
        yield bytes(data[: end.end()])
        del data[: end.end()]


def _parts(body: Body) -> Generator[bytes, None, None]:
    with closing(_chunks_of(body)) as chunks:
        for jpeg in jpegs_in(chunks):
            yield b"--part\r\nContent-Type: image/jpeg\r\nContent-Length: %d\r\n\r\n" % len(jpeg)
            yield jpeg + b"\r\n"


def _chunks_of(body: Body) -> Generator[bytes, None, None]:
    with closing(body):
        body.rewind(keeps=False)
        yield from iter(partial(body.read, 1 << 16), b"")


def multipart_feed(body: Body, options: dict[str, str], timeouts: Timeouts) -> AvFeed:
    feed = _feed_of(_parts(body), "mpjpeg", options, timeouts)
    body.allow_silence(timeouts.silence)
    return feed


def snapshot_feed(
    first: Body, fetch: Fetcher, rate: float | None, options: dict[str, str], timeouts: Timeouts
) -> AvFeed:
    """After the picture in `first`, it fetches `rate` new ones a second."""
    is_png, interval = first.read(4) == _PNG, 1 / (rate or _SNAPSHOTS_A_SECOND)

    def poll(body: Body | None) -> Generator[bytes, None, None]:
        due = time.monotonic()
        with suppress(FeedError):
            while body:
                yield from _chunks_of(body) if is_png else _parts(body)
                due = max(due + interval, now := time.monotonic())
                time.sleep(due - now)
                body = fetch()

    format = "png_pipe" if is_png else "mpjpeg"
    return _feed_of(poll(first), format, options, timeouts.at_least(2 * interval))


def _feed_of(
    chunks: Generator[bytes, None, None], format: str, options: dict[str, str], timeouts: Timeouts
) -> AvFeed:
    try:
        container = open_input(ChunkReader(chunks), format, options, timeouts)
        feed = AvFeed(container, on_close=chunks.close)
    except FeedError:
        chunks.close()
        raise
    feed.ending = False
    return feed
