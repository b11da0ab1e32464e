"""Frames from a video file, an image, numbered images or a pipe."""

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from fractions import Fraction
from itertools import chain, islice
from typing import cast

import av
from av.format import Flags
from av.stream import Stream

from streamfilt.errors import StreamfiltError
from streamfilt.frame import Frame
from streamfilt.interface import VideoInfo
from streamfilt.media.avframe import AvFrame, Packet, fraction, side_data
from streamfilt.media.encode.params import StreamParams
from streamfilt.media.files.damage import Completeness
from streamfilt.media.files.decoding import Decoder
from streamfilt.media.files.headers import dpx
from streamfilt.media.files.headers.notes import read_notes
from streamfilt.media.files.input import INDEXED, Input, Remote, is_cover
from streamfilt.media.files.queues import TrackQueues
from streamfilt.media.files.survey import KINDS, has_unlisted_tracks
from streamfilt.media.files.timecode import advanced
from streamfilt.media.files.timeline import (
    FrameTimes,
    JumpCloser,
    length_of,
    start_of,
    without_outliers,
)
from streamfilt.media.pixels import is_float
from streamfilt.media.ports import Source, Warn
from streamfilt.media.properties import PictureReader
from streamfilt.media.settings import SourceSettings

_INTERLEAVE = 10
"""Seconds by which a packet may lie before or after the frames that it goes with."""
_LATEST_START = 600
"""A later start is the reading of a clock, as in a piece of a live stream."""
_MAX_HELD_BYTES = 64 << 20


class FileSource(Source):
    def __init__(
        self,
        name: str,
        settings: SourceSettings,
        warn: Warn,
        tap: Callable[[Packet], None] = lambda packet: None,
        remote: Remote | None = None,
    ) -> None:
        """`tap` sees each packet of the video as it is read, with the file's own times."""
        self.input, self._tap = Input(name, settings, remote), tap
        self._settings, self._warn = settings, warn
        try:
            self._begin()
        except BaseException:
            self.close()
            raise

    def _begin(self) -> None:
        input, start = self.input, _exact(self._settings.start)
        self._file_start = Fraction(input.container.start_time or 0, av.time_base)
        self._start = self._file_start + start if start else None
        self._queued = TrackQueues(s.index for s in input.container.streams if s is not input.video)
        self._carrying = False
        self._completeness = Completeness(input)
        self._decoder = Decoder(input.video)
        self._packets = self._read()
        self._frames, self._unskimmed, self._skimmed = (
            self._decode(),
            self._video_packets(),
            -math.inf,
        )
        self._first = first = next(self._frames, None)
        if first is None:
            raise self._nothing_to_read()
        self._queued.origin = origin = self._origin(first)
        self.origin_ticks = round(origin / input.time_base)
        self.length = self._excerpt_length(first)
        """Where the output's timeline ends if `duration` or `frames` cuts it, or infinity."""
        self.final_index: int | None = None
        """That of the last frame, once the whole file has been read."""
        self.params = StreamParams.of_stream(input.video, first, input.rate)
        if not self.params.field_order and self._start is None and math.isinf(self.length):
            # Progressive parts of an interlaced stream look right, but not the other way round.
            self.params = replace(self.params, field_order=input.survey.field_order)
        self.profile = side_data(first).get("ICC_PROFILE")
        # MPEG-2 has one in each group of pictures, which encoders start at 0 unless it means more.
        coded = first.picture.metadata.get("timecode", "") if first.picture else ""
        self._coded_timecode = coded if coded.strip("0:;") and self._start is None else None
        is_tiff = self.params.codec == "tiff"
        if is_tiff and read_notes(input.image_bytes(0)).has_more_pages:
            self._warn(f"only the first page of {input.label} is read: save each page as a file")
        self._first_time = first.pts * first.time_base
        self.info = VideoInfo(first.format, input.rate, input.time_base, self._estimate())

    @property
    def origin(self) -> Fraction:
        """The time in the file that is time zero in the frames given out."""
        return self._queued.origin

    @property
    def first_seconds(self) -> float:
        """The time of the first frame given out."""
        return float(self._first_time - self.origin)

    @property
    def timecode(self) -> str | None:
        """That of the first frame given out, wherever in the file it is kept."""
        input = self.input
        holders = [input.video, *input.container.streams, input.container]
        tags = [{key.lower(): value for key, value in own.metadata.items()} for own in holders]
        first = dpx.timecode_of(input.image_bytes(0, dpx.HEADER_BYTES))
        first = next((own["timecode"] for own in tags if "timecode" in own), first)
        skipped = self._first_time - (input.video.start_time or 0) * input.time_base
        frames = max(round(skipped * input.rate), 0) if self._start is not None else 0
        return advanced(first, frames, input.rate) if first else self._coded_timecode

    @property
    def other_streams(self) -> list[Stream]:
        """All that an output should have beside the video."""
        others = (own for own in self.input.container.streams if own is not self.input.video)
        return [own for own in others if own.type != "audio" or self._settings.audio is not False]

    def carry(self, tracks: Iterable[int], lead_in: float) -> TrackQueues:
        """Have the packets of these streams kept. For one sink, before any frame is read."""
        self._queued.keep_only(tracks)
        self._queued.lead_in = lead_in if self._start is None else 0.0
        self._carrying = True
        return self._queued

    def cover(self, stream: Stream) -> bytes:
        """The picture of a cover art stream, which comes before the first frame."""
        return self._queued.peek(stream.index)

    def __iter__(self) -> Iterator[Frame]:
        if not self._carrying:
            self._queued.keep_only([])
        count, end, is_whole = 0, 0.0, False
        for frame in islice(self._from_the_first(), self._settings.frames):
            frame.index, frame.pts = count, frame.pts - self.origin_ticks
            if self._settings.duration and count and frame.seconds > self.length - 1e-6:
                break
            count, end = count + 1, float((frame.pts + frame.duration) * frame.time_base)
            yield frame
        else:
            is_whole = count != self._settings.frames
        self.conclude(count, end, is_whole, self.damage)

    @property
    def damage(self) -> tuple[int, int]:
        """So far: the packets that gave no frame, and the frames that were decoded with errors."""
        return self._decoder.lost, self._decoder.blemished

    def start_for(self, seconds: float) -> float:
        """The `start` setting that begins at this time of the frames given out."""
        return seconds + float(self.origin - self._file_start)

    def skim(self, until: float) -> None:
        """In place of iterating: read on to this time of the frames, and decode nothing."""
        if not self._carrying:
            self._queued.keep_only([])
        while self._skimmed < until:
            packet = next(self._unskimmed, None)
            time = math.inf if packet is None else start_of(packet)
            self._skimmed = self._skimmed if time is None else time - float(self.origin)

    def conclude(self, count: int, end: float, is_whole: bool, damage: tuple[int, int]) -> None:
        """After the last of `count` frames, which ends at `end`."""
        if is_whole:
            self.final_index = count - 1
        elif self._carrying:
            self._read_sound_until(end + float(self.origin))
        if line := self._completeness.report(count, self.info.frames, is_whole, *damage):
            self._warn(line)
        input = self.input
        may_grow = self._carrying and input.kind in (*KINDS, "flv")
        if may_grow and has_unlisted_tracks(input.container, input.video):
            self._warn(
                f"a track that first appears late in {input.label} is left out: "
                "cut the file where it starts, and clean the parts apart"
            )

    def close(self) -> None:
        self.input.container.close()

    def _from_the_first(self) -> Iterator[AvFrame]:
        first, self._first = self._first, None
        return chain([first] if first else [], self._frames)

    def _read(self) -> Iterator[Packet]:
        begin = _exact(self._settings.start) - _INTERLEAVE
        packets = self.input.packets(begin + self._file_start if begin > 0 else Fraction(0))
        if self.input.kind != "mov":  # whose times are running sums, and cannot leap back
            end = float(self._file_start) + (self.input.stated_duration or math.inf)
            packets = without_outliers(packets, end, ordered=self.input.kind != "matroska")
        packets = self._completeness.watch(packets)
        if self.input.container.format.flags & cast(int, Flags.ts_discont.value):
            return map(JumpCloser(self.input.video.index), packets)
        return packets

    def _video_packets(self) -> Iterator[Packet]:
        video, start = self.input.video.index, self._start
        for packet in self._packets:
            if packet.stream_index == video:
                self._tap(packet)
                yield packet
            elif start is None or is_cover(packet.stream) or not _ends_before(packet, start):
                self._queued.add(packet)

    def _decode(self) -> Iterator[AvFrame]:
        input = self.input
        reader = PictureReader(input.video, are_images=bool(input.images))
        times = FrameTimes(input.time_base, input.rate)
        packets = self._video_packets()
        if self._start is not None:
            packets = _skip_to(float(self._start), packets)
        # Half a tick of grace, for times that the container has rounded.
        earliest = -math.inf if self._start is None else self._start / input.time_base - 0.5
        warned = False
        for picture in self._decoder.decode(packets):
            pts, duration = times.stamp(picture)
            if pts < earliest:
                continue
            if not warned and is_float(picture.format.name):
                warned = True
                self._warn("floating-point samples are read as 16-bit, and clipped above 1.0")
            aspect = fraction(self._decoder.context.sample_aspect_ratio) or None
            frame = reader.read(picture, pts, input.time_base, aspect)
            frame.duration = duration
            yield frame

    def _nothing_to_read(self) -> StreamfiltError:
        if self._start is None or self._decoder.lost:
            return self.input.explain_no_frames()
        return StreamfiltError(
            f"{self.input.label} ends before --start {self._settings.start:g}: give an earlier time"
        )

    def _origin(self, first: Frame) -> Fraction:
        first_time = first.pts * first.time_base
        if self._start is not None:
            near = first_time - self._start < 2 / self.input.rate
            return first_time if near or not self.input.container.streams.audio else self._start
        if self.input.kind in INDEXED and self._file_start < _LATEST_START:
            return min(Fraction(0), first_time)
        if not self.input.container.streams.audio:
            return first_time
        return min(self._file_start, first_time)

    def _excerpt_length(self, first: Frame) -> float:
        if self._settings.duration:
            begins = self._file_start if self._start is None else self.origin
            return float(begins - self.origin + _exact(self._settings.duration))
        if self._settings.frames:
            return first.seconds + float(self._settings.frames / self.input.rate - self.origin)
        return math.inf

    def _estimate(self) -> int | None:
        input, settings = self.input, self._settings
        seconds = (input.container.duration or 0) / av.time_base
        whole = len(input.images) or input.video.frames or round(seconds * input.rate)
        limits = [
            1 if input.still else None,
            max(1, whole - round((settings.start or 0) * input.rate)) if whole else None,
            math.ceil(_exact(settings.duration) * input.rate),
            settings.frames,
        ]
        return min(filter(None, limits), default=None)

    def _read_sound_until(self, end: float) -> None:
        """After an excerpt's last frame, its sound may still lie ahead in the file."""
        behind = {stream.index for stream in self.input.container.streams.audio}
        while behind and (packet := next(self._packets, None)) is not None:
            self._queued.add(packet)
            time = start_of(packet)
            if time is None or time > end + _INTERLEAVE:
                return
            if time >= end:
                behind.discard(packet.stream_index)


def _exact(seconds: float | None) -> Fraction:
    return Fraction(seconds or 0).limit_denominator(1_000_000)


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
