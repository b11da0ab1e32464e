"""The times of a file's frames, found without decoding them."""

import math
import zlib
from dataclasses import dataclass

from streamfilt.media.avframe import Packet
from streamfilt.media.encode.params import StreamParams
from streamfilt.media.files.read.source import FileSource
from streamfilt.media.files.read.timestamps import start_of
from streamfilt.media.ports import Warn
from streamfilt.media.settings import SourceSettings

_REORDERING = 2.0
"""Seconds by which a packet may be read before one that is shown earlier."""


class Inexact(Exception):
    """Pieces would not add up to what a plain run gives. The text says why."""


@dataclass(frozen=True)
class Index:
    source: FileSource
    """It is closed, but still describes the file as a plain run would see it."""
    times: list[float]
    """The times of the frames to be cleaned, in order, on the output's clock."""
    end: float
    """A time between the last frame of an excerpt and the next frame, or infinity."""
    checksum: int

    @property
    def params(self) -> StreamParams:
        return self.source.params


def index_of(name: str, settings: SourceSettings, warn: Warn) -> Index:
    stamps: list[float | None] = []
    checksum = 0

    def tap(packet: Packet) -> None:
        nonlocal checksum
        checksum = zlib.crc32(packet, checksum)
        if not packet.is_discard:
            stamps.append(start_of(packet))

    source = FileSource(name, settings, warn, tap)
    try:
        if source.input.images or source.input.still:
            raise Inexact("its frames are images")
        # With a variable rate, a number of frames does not say how far to read.
        source.skim(source.excerpt.length + _REORDERING if settings.duration else math.inf)
    finally:
        source.close()
    # Where each field is a packet, only every other one may have a time.
    if 3 * stamps.count(None) > 2 * len(stamps):
        raise Inexact("its frames have no times")
    times = sorted({stamp - float(source.excerpt.origin) for stamp in stamps if stamp is not None})
    times = [time for time in times if time > source.excerpt.first_seconds - 1e-6]
    count = len(times)
    if settings.duration:
        count = sum(time <= source.excerpt.length - 1e-6 for time in times)
    count = min(count, settings.frames or count)
    end = (times[count - 1] + times[count]) / 2 if 0 < count < len(times) else math.inf
    return Index(source, times[:count], end, checksum)
