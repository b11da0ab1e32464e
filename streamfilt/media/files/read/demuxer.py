"""A file's packets in order: the video's for its decoder, and the others for their queues."""

import math
from collections.abc import Callable, Iterator
from fractions import Fraction
from typing import Any, cast

from av.format import Flags

from streamfilt.media.avframe import Packet
from streamfilt.media.files.read.damage import Completeness
from streamfilt.media.files.read.excerpt import file_start_of
from streamfilt.media.files.read.input import Input, is_cover
from streamfilt.media.files.read.packets import TrackQueues
from streamfilt.media.files.read.timestamps import JumpCloser, length_of, start_of, without_outliers

_INTERLEAVE = 10
"""A packet may be stored so many seconds before or after the frames that it goes with."""
_MAX_HELD_BYTES = 64 << 20


class Demuxer:
    def __init__(self, input: Input, skipped: Fraction, tap: Callable[[Packet], None]) -> None:
        """`skipped` is the setting `start`. `tap` sees each packet of the video as it is read."""
        self._input, self._tap, file_start = input, tap, file_start_of(input)
        self.start = file_start + skipped if skipped else None
        """The setting `start` on the file's own clock."""
        self.tracks = TrackQueues(s.index for s in input.container.streams if s is not input.video)
        self.completeness, self._skimmed = Completeness(input), -math.inf
        begin = skipped - _INTERLEAVE
        packets = input.packets(begin + file_start if begin > 0 else Fraction(0))
        if input.kind != "mov":  # whose times are running sums, and cannot leap back
            end = float(file_start) + (input.stated_duration or math.inf)
            packets = without_outliers(packets, end, ordered=input.kind != "matroska")
        self._packets = self.completeness.watch(packets)
        if input.container.format.flags & cast(Any, Flags.ts_discont).value:
            self._packets = map(JumpCloser(input.video.index), self._packets)

    def to_decode(self) -> Iterator[Packet]:
        packets = self._video_packets()
        return packets if self.start is None else _skip_to(float(self.start), packets)

    def skim(self, until: float) -> None:
        """Read on, without decoding, until this time on the output's clock."""
        packets = self._video_packets()
        while self._skimmed < until:
            packet = next(packets, None)
            time = math.inf if packet is None else start_of(packet)
            self._skimmed = self._skimmed if time is None else time - float(self.tracks.origin)

    def read_sound_until(self, end: float) -> None:
        """After an excerpt's last frame, its sound may still lie ahead in the file."""
        behind = {stream.index for stream in self._input.container.streams.audio}
        while behind and (packet := next(self._packets, None)) is not None:
            self.tracks.add(packet)
            time = start_of(packet)
            if time is None or time > end + _INTERLEAVE:
                return
            if time >= end:
                behind.discard(packet.stream_index)

    def _video_packets(self) -> Iterator[Packet]:
        video, start = self._input.video.index, self.start
        for packet in self._packets:
            if packet.stream_index == video:
                self._tap(packet)
                yield packet
            elif start is None or is_cover(packet.stream) or not _ends_before(packet, start):
                self.tracks.add(packet)


def _ends_before(packet: Packet, time: Fraction) -> bool:
    start = start_of(packet)
    return start is not None and start + length_of(packet) < time


def _skip_to(start: float, packets: Iterator[Packet]) -> Iterator[Packet]:
    """Leave out, without decoding them, the packets that no frame from `start` on depends on."""
    held: list[Packet] = []
    size = 0
    for packet in packets:
        time = start_of(packet)
        arrived = time is None or time > start - 1  # a second's room for reordered frames
        if packet.is_keyframe and not arrived:
            held, size = [], 0
        held.append(packet)
        size += packet.size
        if arrived or size > _MAX_HELD_BYTES:
            break
    yield from held
    held.clear()
    yield from packets
