"""Timestamps: mending those that jump, repeat or are missing."""

import math
from collections.abc import Iterable, Iterator
from contextlib import suppress
from fractions import Fraction
from typing import Any

import av

from streamfilt.frame import Frame
from streamfilt.media.avframe import Packet, fraction

_LEAP = 2.0
MAX_GAP = 10.0
"""A jump of more seconds than this in a broadcast's clock is a join between recordings."""
_MAX_OVERLAP = 0.1


def start_of(packet: Packet) -> float | None:
    """When a packet is presented, in seconds."""
    stamp = packet.dts if packet.pts is None else packet.pts
    return None if stamp is None else stamp * float(packet.time_base)


def decoding_time_of(packet: Packet) -> float | None:
    return None if packet.dts is None else packet.dts * float(packet.time_base)


def end_of(frame: Frame) -> float:
    return float((frame.pts + frame.duration) * frame.time_base)


def length_of(packet: Packet) -> float:
    return (packet.duration or 0) * float(packet.time_base)


def shift(packet: Packet, seconds: float | Fraction) -> None:
    ticks = round(seconds / fraction(packet.time_base)) if seconds else 0
    if packet.pts is not None:
        packet.pts += ticks
    if packet.dts is not None:
        packet.dts += ticks


def without_empty(packets: Iterable[Packet]) -> Iterator[Packet]:
    """Empty packets, which Ogg uses to repeat a frame or as padding, would end a decoder.

    FFmpeg counts those in a Vorbis track as time, so such a track is timed afresh by its samples.
    """
    ends: dict[int, int] = {}
    decoders: dict[int, Any] = {}
    for packet in packets:
        track, stream = packet.stream_index, packet.stream
        if packet.size:
            if track in decoders:
                packet.pts = packet.dts = ends.get(track, stream.start_time or 0)
                with suppress(av.FFmpegError):
                    packet.duration = sum(part.samples for part in decoders[track].decode(packet))
            if packet.pts is not None:
                ends[track] = packet.pts + (packet.duration or 0)
            yield packet
        elif track not in decoders and getattr(stream.codec_context, "name", "") == "vorbis":
            decoders[track] = av.CodecContext.create("vorbis", "r")
            decoders[track].extradata = stream.codec_context.extradata


def without_outliers(packets: Iterable[Packet], end: float, ordered: bool) -> Iterator[Packet]:
    """Correct the time of a packet that jumps beyond the file's `end`.

    If the format stores decoding times (`ordered`), also correct one that jumps ahead of the next
    packet.
    """
    expected: dict[int, float] = {}
    suspects: dict[int, Packet] = {}

    def time_of(packet: Packet) -> float | None:
        known = ordered and packet.dts is not None
        return decoding_time_of(packet) if known else start_of(packet)

    def judged(suspect: Packet, following: float | None) -> Packet:
        track, time = suspect.stream_index, time_of(suspect) or 0
        limit = min(end, following) if ordered and following is not None else end
        if time > limit + _LEAP / 2:
            shift(suspect, expected[track] - time)
        expected[track] = (time_of(suspect) or 0) + length_of(suspect)
        return suspect

    for packet in packets:
        track, time = packet.stream_index, time_of(packet)
        if track in suspects:
            yield judged(suspects.pop(track), time)
        if time is not None and packet.stream.type in ("video", "audio"):
            if time > expected.get(track, math.inf) + _LEAP:
                suspects[track] = packet
                continue
            expected[track] = time + length_of(packet)
        yield packet
    for suspect in suspects.values():
        yield judged(suspect, None)


class JumpCloser:
    """Closes the jumps in a broadcast's clock, which restarts wherever recordings were joined.

    Each track takes the video's offset whenever that fits, which keeps them in step.
    """

    def __init__(self, video: int) -> None:
        self._video = video
        self._offsets: dict[int, float] = {}
        self._latest: dict[int, float] = {}
        self._newest_offset = self._resume = 0.0

    def __call__(self, packet: Packet) -> Packet:
        track, offset = packet.stream_index, self._offsets.get(self._video, 0.0)
        time = decoding_time_of(packet)
        if time is not None and (track == self._video or packet.stream.type == "audio"):
            if track in self._latest:
                offset = self._choose(track, time, start_of(packet) or time, offset)
            self._offsets[track], self._latest[track] = offset, time + offset
            self._resume = max(self._resume, (start_of(packet) or 0) + offset + length_of(packet))
        shift(packet, offset)
        return packet

    def _choose(self, track: int, time: float, shown: float, of_video: float) -> float:
        # The track's own offset suits a late packet from before a jump. The newest offset suits
        # a jump that another track has met first.
        earliest, latest = self._latest[track] - _MAX_OVERLAP, self._resume + MAX_GAP
        offsets = (of_video, self._offsets[track], self._newest_offset)
        if fitting := [offset for offset in offsets if earliest <= time + offset <= latest]:
            # Where the clock steps back by little, more than one fits: take the least gap.
            is_far = fitting[0] - min(fitting) > _LEAP / 4
            return min(fitting) if is_far else fitting[0]
        overlaps_slightly = self._latest[track] - 1 < time + of_video < self._resume
        if track != self._video and overlaps_slightly:
            return of_video
        self._newest_offset = self._resume - shown
        return self._newest_offset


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
