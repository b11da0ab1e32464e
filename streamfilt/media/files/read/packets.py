"""The packets of a file's other tracks, on their way from the reader to the writer."""

import math
from collections import deque
from collections.abc import Iterable, Iterator
from fractions import Fraction

from streamfilt.media.avframe import Packet, fraction
from streamfilt.media.files.read.input import is_cover
from streamfilt.media.files.read.timestamps import length_of, shift, start_of

_MAX_WAITING = 5000
"""If more packets of one track are waiting, their times are wrong, and they are let through."""


class TrackQueues:
    """One thread adds packets, and another takes them, shifted to the output's clock."""

    def __init__(self, tracks: Iterable[int]) -> None:
        self._queues: dict[int, deque[Packet]] = {track: deque() for track in tracks}
        self.origin = Fraction(0)
        self.lead_in = 0.0
        """Seconds of sound to keep from before time zero, for its decoder to start cleanly."""

    def keep_only(self, tracks: Iterable[int]) -> None:
        self._queues = {track: self._queues[track] for track in tracks}

    def add(self, packet: Packet) -> None:
        queue = self._queues.get(packet.stream_index)
        if queue is not None:
            queue.append(packet)

    def peek(self, track: int) -> bytes:
        queue = self._queues.get(track)
        return bytes(queue[0]) if queue else b""

    def take(self, until: float, end: float = math.inf) -> Iterator[Packet]:
        """The packets that start before `until`. Subtitles are cut off at `end`."""
        limit = until + float(self.origin)
        for queue in self._queues.values():
            while queue and (len(queue) > _MAX_WAITING or _is_due(queue[0], limit)):
                packet = queue.popleft()
                if is_cover(packet.stream):
                    packet.pts = packet.dts = 0
                    yield packet
                elif self._fit(packet, end):
                    yield packet

    def _fit(self, packet: Packet, end: float) -> bool:
        """Move a packet to the output's clock; False if it has no place there."""
        shift(packet, -self.origin)
        start = start_of(packet)
        if start is None:
            return True
        if packet.stream.type != "subtitle":
            return start >= -self.lead_in
        if start < 0 or start + length_of(packet) > end:
            first, last = max(start, 0), min(start + length_of(packet), end)
            shift(packet, first - start)
            packet.duration = max(0, round((last - first) / fraction(packet.time_base)))
            return bool(packet.duration)
        return True


def _is_due(packet: Packet, limit: float) -> bool:
    start = start_of(packet)
    return start is None or start < limit or is_cover(packet.stream)
