"""The newest frame, encoded when someone asks for it, once for all who do."""

import asyncio
import os
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Literal

from streamfilt.frame import Frame
from streamfilt.media.encode.params import StreamParams
from streamfilt.media.live.sinks.stills import StillEncoder, removed

PictureKind = Literal["before", "after", "removed"]
_NICENESS = 10


@dataclass
class Snapshot:
    number: int
    filtered: Frame
    original: Frame
    files: dict[tuple[PictureKind, bool], "asyncio.Future[bytes]"] = field(default_factory=dict)
    """Its encoded pictures, by their kind and by whether they are lossless."""


class Pictures:
    """Any thread may call `put`. The other methods are for the server's thread."""

    def __init__(self, params: StreamParams, loop: asyncio.AbstractEventLoop) -> None:
        self._encoders = {lossless: StillEncoder(params, lossless) for lossless in (False, True)}
        self._worker = ThreadPoolExecutor(1, "streamfilt-pictures", _lower_priority)
        self._loop, self._arrival, self._waiting = loop, asyncio.Event(), 0
        self.newest: Snapshot | None = None
        self.encoded = 0

    def put(self, filtered: Frame, original: Frame) -> None:
        self.newest = Snapshot(self.newest.number + 1 if self.newest else 0, filtered, original)
        if self._waiting:
            self._loop.call_soon_threadsafe(self._wake)

    async def other_than(self, last_number: int | None, timeout: float) -> Snapshot | None:
        """Wait for a snapshot with another number, and return the newest even after a time-out."""
        self._waiting += 1
        try:
            with suppress(TimeoutError):
                async with asyncio.timeout(timeout):
                    while self.newest is None or self.newest.number == last_number:
                        await self._arrival.wait()
        finally:
            self._waiting -= 1
        return self.newest

    async def file(self, snapshot: Snapshot, kind: PictureKind, lossless: bool = False) -> bytes:
        if (kind, lossless) not in snapshot.files:
            work = self._loop.run_in_executor(self._worker, self._encode, snapshot, kind, lossless)
            snapshot.files[kind, lossless] = work
        return await asyncio.shield(snapshot.files[kind, lossless])

    def close(self) -> None:
        self._worker.shutdown(cancel_futures=True)

    def _wake(self) -> None:
        self._arrival.set()
        self._arrival.clear()

    def _encode(self, snapshot: Snapshot, kind: PictureKind, lossless: bool) -> bytes:
        self.encoded += 1
        frame = snapshot.original if kind == "before" else snapshot.filtered
        if kind == "removed":
            frame = removed(frame, snapshot.original)
        return self._encoders[lossless](frame)


def _lower_priority() -> None:
    if sys.platform == "linux":  # where each thread has a priority of its own
        with suppress(OSError):
            thread = threading.get_native_id()
            niceness = os.getpriority(os.PRIO_PROCESS, thread) + _NICENESS
            os.setpriority(os.PRIO_PROCESS, thread, niceness)
