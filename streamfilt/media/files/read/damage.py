"""Telling that part of a file is missing, where the demuxer says nothing."""

from collections.abc import Iterable, Iterator
from pathlib import Path

from streamfilt.media.avframe import Packet
from streamfilt.media.files.read.input import Input
from streamfilt.media.files.read.probe import BROADCAST
from streamfilt.media.files.read.timestamps import MAX_GAP, decoding_time_of, length_of, start_of

_FRAMING = 1024
"""In an undamaged Matroska file, fewer bytes than this lie between two blocks."""
_PACKETS_AFTER_DAMAGE = 30
"""A jump in time within so many packets of a corrupt one is a loss. A clean join has no jump."""
_UNEVEN_SHARE = 0.1
"""If a larger share of its frame intervals is too long, a video has a variable rate, not holes."""
_TRAILERS = {"gif": b"\0;", "mjpeg": b"\xff\xd9", "jpeg_pipe": b"\xff\xd9"}
"""The last bytes of a whole file, in formats whose demuxer does not notice half a frame."""
_TRAILER_WITHIN = 256
_LONGEST_OGG_PAGE, _LAST_PAGE_FLAG = 65_307, 4


class Completeness:
    """Watches the packets go by, and compares where they end with the header."""

    def __init__(self, input: Input) -> None:
        self._input = input
        self._end = self._video_end = 0.0
        self._last_byte = 0
        self._last_video: Packet | None = None
        self._cut_packet = False
        self._block: int | None = None
        self._block_end = 0
        self._skips = 0
        self._next_times: dict[int, float | None] = {}
        self._after_damage = 0
        self._steps = self._long_steps = self._broken_packets = 0

    @property
    def holes(self) -> int:
        long_steps = self._long_steps if self._long_steps <= 1 + _UNEVEN_SHARE * self._steps else 0
        return self._skips + max(long_steps, self._broken_packets)

    def watch(self, packets: Iterable[Packet]) -> Iterator[Packet]:
        video = self._input.video.index
        for packet in packets:
            end = (start_of(packet) or 0) + length_of(packet)
            self._end = max(self._end, end)
            if self._input.kind in (*BROADCAST, "hls") and packet.stream.type in ("video", "audio"):
                self._look_for_lost_time(packet, packet.stream_index == video)
            self._cut_packet = packet.is_corrupt
            if packet.stream_index == video:
                self._video_end = max(self._video_end, end)
                self._last_byte, self._last_video = (packet.pos or 0) + packet.size, packet
            if self._input.kind == "matroska" and packet.pos is not None:
                self._look_for_hole(packet)
            yield packet

    def _look_for_lost_time(self, packet: Packet, is_video: bool) -> None:
        """These demuxers pass over damage to the next packet, and often say nothing."""
        time = decoding_time_of(packet)
        # With pulldown, a frame lasts up to one and a half periods.
        period = max(length_of(packet), 1 / float(self._input.rate))
        expected = self._next_times.get(packet.stream_index)
        self._after_damage = (
            _PACKETS_AFTER_DAMAGE if packet.is_corrupt else max(self._after_damage - 1, 0)
        )
        if time is not None and expected is not None:
            is_late = 0.75 * period < time - expected <= MAX_GAP
            self._steps += is_video
            self._long_steps += is_video and is_late
            if is_late and self._after_damage:
                self._broken_packets, self._after_damage = self._broken_packets + 1, 0
        self._next_times[packet.stream_index] = None if time is None else time + period

    def _look_for_hole(self, packet: Packet) -> None:
        """Past damage, the Matroska demuxer skips to the next cluster."""
        if packet.pos != self._block:  # packets laced into one block share its position
            self._skips += self._block is not None and packet.pos > self._block_end + _FRAMING
            self._block = self._block_end = packet.pos
        self._block_end += packet.size + sum(side.data_size for side in packet.iter_sidedata())

    def report(
        self, count: int, expected: int | None, is_whole: bool, lost: int, blemished: int
    ) -> str | None:
        """The warning, if any, after `count` frames. `is_whole`: every packet has been read."""
        lost, holes = lost + self._input.failed_reads, self.holes
        cut_short = is_whole and self._is_cut_short()
        if not (lost or blemished or holes or cut_short):
            return None
        counts = [f"{count} frame{'s' * (count != 1)} decoded"]
        if cut_short and (expected or 0) > count:
            counts[0] += f" of about {expected}"
        if blemished:
            counts.append(f"{blemished} of them with errors")
        if lost:
            counts.append(f"{lost} unreadable")
        if holes:
            counts.append(f"{holes} gap{'s' * (holes != 1)} in the data")
        state = "truncated" if cut_short else "damaged"
        return f"{self._input.label} is {state}: {', '.join(counts)}"

    def _is_cut_short(self) -> bool:
        input = self._input
        if self._cut_packet:
            return True
        if input.kind == "yuv4mpegpipe":
            return (input.container.size or 0) > self._last_byte + len("FRAME\n")
        if input.kind in _TRAILERS and self._last_video is not None:
            tail = bytes(self._last_video).rstrip(b"\0")[-_TRAILER_WITHIN:]
            return not input.still and _TRAILERS[input.kind] not in tail
        if input.kind == "ogg" and input.regular_file:
            return not _has_last_page(input.regular_file)
        slack = max(0.25, 3 / float(input.rate))
        if input.kind == "avi":
            return self._video_end + slack < input.video.frames * input.time_base
        return self._end + slack < (input.stated_duration or 0)


def _has_last_page(path: Path) -> bool:
    with path.open("rb") as file:
        file.seek(max(path.stat().st_size - _LONGEST_OGG_PAGE, 0))
        header = file.read().rpartition(b"OggS\0")[2]
    return bool(header and header[0] & _LAST_PAGE_FLAG)
