"""Timestamps: mending those that jump, repeat or are missing."""

from collections.abc import Iterable, Iterator
from fractions import Fraction

import av

from streamfilt.media.avframe import fraction
from streamfilt.media.files.input import Packet

_MAX_GAP = 10.0
_MAX_OVERLAP = 0.1


def start_of(packet: Packet) -> float | None:
    """When a packet is presented, in seconds."""
    stamp = packet.dts if packet.pts is None else packet.pts
    return None if stamp is None else stamp * float(packet.time_base)


def length_of(packet: Packet) -> float:
    return (packet.duration or 0) * float(packet.time_base)


def shift(packet: Packet, seconds: float | Fraction) -> None:
    ticks = round(seconds / fraction(packet.time_base)) if seconds else 0
    if packet.pts is not None:
        packet.pts += ticks
    if packet.dts is not None:
        packet.dts += ticks


def close_jumps(packets: Iterable[Packet]) -> Iterator[Packet]:
    """For broadcast formats, whose clock restarts wherever recordings were joined.

    All tracks share one correction, which keeps them in step.
    """
    offset = 0.0
    latest: dict[int, float] = {}
    own_offset: dict[int, float] = {}
    resume = 0.0
    for packet in packets:
        track, correction = packet.stream_index, offset
        if packet.dts is not None and packet.stream.type in ("video", "audio"):
            time = packet.dts * float(packet.time_base)
            if track in latest and not _follows(time + offset, latest[track], resume):
                if _follows(time + own_offset[track], latest[track], resume):
                    correction = own_offset[track]  # a straggler from before the jump
                else:
                    correction = offset = resume - time
            latest[track], own_offset[track] = time + correction, correction
            resume = max(resume, (start_of(packet) or time) + correction + length_of(packet))
        shift(packet, correction)
        yield packet


def _follows(time: float, previous: float, newest_of_any_track: float) -> bool:
    return previous - _MAX_OVERLAP <= time <= newest_of_any_track + _MAX_GAP


class FrameTimes:
    """Gives each decoded frame a time after that of the one before."""

    def __init__(self, time_base: Fraction, rate: Fraction) -> None:
        self._period = 1 / (rate * time_base)
        self._least_step = max(1, int(Fraction(1, 1000) / time_base))
        self._last: Fraction | int | None = None
        self._last_duration: Fraction | int = self._period

    def stamp(self, picture: av.VideoFrame) -> tuple[int, int]:
        """The frame's time and its duration, in the stream's time base."""
        time: Fraction | int | None = picture.best_effort_timestamp
        if self._last is None:
            time = time or 0
        elif time is None or time < self._last - 8 * self._period:
            time = self._last + self._last_duration
        elif time <= self._last:
            time = self._last + self._least_step
        self._last = time
        self._last_duration = max(picture.duration or self._period, 1)
        return round(time), round(self._last_duration)
