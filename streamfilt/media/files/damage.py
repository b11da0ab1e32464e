"""Telling that part of a file is missing, where the demuxer says nothing."""

from collections.abc import Iterable, Iterator

from streamfilt.media.avframe import Packet
from streamfilt.media.files.input import Input
from streamfilt.media.files.timeline import length_of, start_of

_FRAMING = 1024
"""More bytes than lie between two blocks of an undamaged file."""


class Completeness:
    """Watches the packets go by, and compares where they end with the header."""

    def __init__(self, input: Input) -> None:
        self._input = input
        self._end = self._video_end = 0.0
        self._last_byte = 0
        self._cut_packet = False
        self._block: int | None = None
        self._block_end = 0
        self.holes = 0

    def watch(self, packets: Iterable[Packet]) -> Iterator[Packet]:
        video = self._input.video.index
        for packet in packets:
            end = (start_of(packet) or 0) + length_of(packet)
            self._end = max(self._end, end)
            self._cut_packet = packet.is_corrupt
            if packet.stream_index == video:
                self._video_end = max(self._video_end, end)
                self._last_byte = (packet.pos or 0) + packet.size
            if self._input.kind == "matroska" and packet.pos is not None:
                self._look_for_hole(packet)
            yield packet

    def _look_for_hole(self, packet: Packet) -> None:
        """Past damage, the Matroska demuxer skips to the next cluster."""
        if packet.pos != self._block:  # packets laced into one block share its position
            self.holes += self._block is not None and packet.pos > self._block_end + _FRAMING
            self._block = self._block_end = packet.pos
        self._block_end += packet.size + sum(side.data_size for side in packet.iter_sidedata())

    def is_cut_short(self) -> bool:
        """To be asked once every packet has been read."""
        input = self._input
        if self._cut_packet:
            return True
        if input.kind == "yuv4mpegpipe":
            return (input.container.size or 0) > self._last_byte + len("FRAME\n")
        slack = max(0.25, 3 / float(input.rate))
        if input.kind == "avi":
            return self._video_end + slack < input.video.frames * input.time_base
        return self._end + slack < (input.stated_duration or 0)
