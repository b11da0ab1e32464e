"""Frames from a video file, an image, numbered images or a pipe."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import chain, islice

from streamfilt.errors import StreamfiltError
from streamfilt.frame import Frame
from streamfilt.interface import VideoInfo
from streamfilt.media.avframe import AvFrame, Packet, fraction, side_data
from streamfilt.media.encode.params import StreamParams
from streamfilt.media.files.headers.notes import read_notes
from streamfilt.media.files.read.decoding import Decoder
from streamfilt.media.files.read.demuxer import Demuxer
from streamfilt.media.files.read.description import FileDescription
from streamfilt.media.files.read.excerpt import Excerpt, estimated_frames, exact
from streamfilt.media.files.read.input import Input, Remote
from streamfilt.media.files.read.probe import BROADCAST, has_unlisted_tracks
from streamfilt.media.files.read.timestamps import FrameTimes, end_of
from streamfilt.media.pixels import is_float
from streamfilt.media.ports import Source, Warn
from streamfilt.media.properties import PictureReader
from streamfilt.media.settings import SourceSettings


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
        self.input = Input(name, settings, remote)
        self._settings, self._warn = settings, warn
        try:
            self._demuxer = Demuxer(self.input, exact(settings.start), tap)
            self.decoder = Decoder(self.input.video)
            self._frames = self._decode()
            self._first = first = next(self._frames, None)
            if first is None:
                raise self._nothing_to_read()
            self.excerpt = Excerpt.of(self.input, settings, first)
            self._demuxer.tracks.origin = self.excerpt.origin
            self.about = self._described(first)
        except BaseException:
            self.close()
            raise
        self.params, input = self.about.params, self.input
        frames = estimated_frames(input, settings)
        self.info = VideoInfo(first.format, input.rate, input.time_base, frames)

    def _described(self, first: AvFrame) -> FileDescription:
        input, excerpt = self.input, self.excerpt
        params = StreamParams.of_stream(input.video, first, input.rate)
        is_whole = excerpt.is_from_the_start and math.isinf(excerpt.length)
        if is_whole and not (params.field_order or self._settings.fields):
            # Progressive frames look right if marked interlaced, but not the other way round.
            params = replace(params, field_order=input.probe.field_order)
        if params.codec == "tiff" and read_notes(input.image_bytes(0)).has_more_pages:
            self._warn(f"only the first page of {input.label} is read: save each page as a file")
        # MPEG-2 has a timecode in each group of pictures. One that starts at 0 is only a default.
        coded = first.picture.metadata.get("timecode", "") if first.picture else ""
        others = [stream for stream in input.container.streams if stream is not input.video]
        if self._settings.audio is False:
            others = [stream for stream in others if stream.type != "audio"]
        return FileDescription(
            input,
            params,
            excerpt,
            others,
            self._demuxer.tracks,
            side_data(first).get("ICC_PROFILE"),
            coded if coded.strip("0:;") and excerpt.is_from_the_start else None,
        )

    def __iter__(self) -> Iterator[Frame]:
        self._drop_unwanted_tracks()
        count, end, is_whole = 0, 0.0, False
        for frame in islice(self._from_the_first(), self._settings.frames):
            frame.index, frame.pts = count, frame.pts - self.excerpt.origin_ticks
            if self._settings.duration and count and frame.seconds > self.excerpt.length - 1e-6:
                break
            count, end = count + 1, end_of(frame)
            yield frame
        else:
            is_whole = count != self._settings.frames
        self.conclude(count, end, is_whole, self.damage)

    @property
    def damage(self) -> tuple[int, int]:
        """How many packets have given no frame so far, and how many frames had errors."""
        return self.decoder.lost, self.decoder.blemished

    def skim(self, until: float) -> None:
        """Instead of iterating, read on until this time on the output's clock without decoding."""
        self._drop_unwanted_tracks()
        self._demuxer.skim(until)

    def _drop_unwanted_tracks(self) -> None:
        if not self.about.is_carried:
            self._demuxer.tracks.keep_only([])

    def conclude(self, count: int, end: float, is_whole: bool, damage: tuple[int, int]) -> None:
        """Finish reading after `count` frames that last until `end`, and warn of any losses."""
        if is_whole:
            self.about.final_index = count - 1
        elif self.about.is_carried:
            self._demuxer.read_sound_until(end + float(self.excerpt.origin))
        if line := self._demuxer.completeness.report(count, self.info.frames, is_whole, *damage):
            self._warn(line)
        input = self.input
        may_grow = self.about.is_carried and input.kind in (*BROADCAST, "flv")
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

    def new_reader(self) -> PictureReader:
        """What makes frames of the decoder's pictures. Each seek needs a new one."""
        return PictureReader(
            self.input.video, bool(self.input.images), fields=self._settings.fields
        )

    def _decode(self) -> Iterator[AvFrame]:
        input, reader = self.input, self.new_reader()
        times = FrameTimes(input.time_base, input.rate)
        packets, start = self._demuxer.to_decode(), self._demuxer.start
        # Half a tick of grace, for times that the container has rounded.
        earliest = -math.inf if start is None else start / input.time_base - 0.5
        warned = False
        for picture in self.decoder.decode(packets):
            pts, duration = times.stamp(picture)
            if pts < earliest:
                continue
            if not warned and is_float(picture.format.name):
                warned = True
                self._warn("floating-point samples are read as 16-bit, and clipped above 1.0")
            aspect = fraction(self.decoder.context.sample_aspect_ratio) or None
            frame = reader.read(picture, pts, input.time_base, aspect)
            frame.duration = duration
            yield frame

    def _nothing_to_read(self) -> StreamfiltError:
        if self._demuxer.start is None or self.decoder.lost:
            return self.input.explain_no_frames()
        return StreamfiltError(
            f"{self.input.label} ends before --start {self._settings.start:g}: give an earlier time"
        )
