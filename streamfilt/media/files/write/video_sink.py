"""Writing a video file, or y4m to standard output."""

import math
import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import av

from streamfilt.errors import UsageError
from streamfilt.frame import Frame
from streamfilt.media import stdout
from streamfilt.media.avframe import ColourTags, Packet
from streamfilt.media.encode.containers import Y4M, Container
from streamfilt.media.encode.muxer import Muxer
from streamfilt.media.encode.params import StreamParams
from streamfilt.media.files.headers import matroska, quicktime
from streamfilt.media.files.headers.animation import playing_as_often
from streamfilt.media.files.headers.extras import HeaderExtras
from streamfilt.media.files.read.description import FileDescription
from streamfilt.media.files.read.packets import TrackQueues
from streamfilt.media.files.read.timestamps import end_of, start_of
from streamfilt.media.files.write import contents
from streamfilt.media.files.write.captions import Captions
from streamfilt.media.files.write.readback import Stated, losses, read_back
from streamfilt.media.files.write.staging import (
    BeforeRename,
    StagedFile,
    pieces_folder,
    remove_leftovers,
    unwritable,
)
from streamfilt.media.files.write.tags import file_tags, tag_names, track_tags
from streamfilt.media.files.write.tracks import OutputTrack, warn_left_out
from streamfilt.media.files.write.y4m import Y4mWriter
from streamfilt.media.ports import Sink, Warn
from streamfilt.media.settings import OutputSettings

_AMENDERS = dict.fromkeys(("matroska", "webm"), matroska.amend_header)
_AMENDERS |= dict.fromkeys(("mp4", "mov"), quicktime.amend_header)


class VideoSink(Sink):
    def __init__(
        self,
        name: str,
        file: FileDescription | None,
        container: Container,
        params: StreamParams,
        settings: OutputSettings,
        warn: Warn,
        before_rename: BeforeRename | None = None,
    ) -> None:
        if name == "-" and os.isatty(stdout.descriptor()):
            raise UsageError("'-' writes raw video to standard output: pipe it to a program")
        self._name, self._file, self._before_rename = name, file, before_rename
        self._params, self._warn = params, warn
        self._staged = None if name == "-" else StagedFile(Path(name), settings.overwrite)
        is_seekable = self._staged is not None and not self._staged.direct
        if not is_seekable and container.is_quicktime:
            container = container.with_options(movflags="+frag_keyframe+empty_moov")
        if settings.share:
            container = replace(container, copies_audio=("aac",), lossless_audio=None)
        if file and container.muxer in ("gif", "apng"):
            container = playing_as_often(container, file.input)
        self._container = container
        self._amend = _AMENDERS.get(container.muxer) if is_seekable else None
        self._extras = HeaderExtras()
        if file:
            self._extras = contents.header_extras(file, params, settings, warn)
        self.writer: Muxer | Y4mWriter | None = None
        self._tracks: dict[int, OutputTrack] = {}
        self._queued, self._wanted = TrackQueues([]), Stated()
        self._last_index: int | None = None
        self._end = 0.0
        with self._writing():
            if container is Y4M:
                self._open_y4m(settings)
            else:
                self._open_muxer(settings)
            if file:
                is_amended = self._amend is not None
                contents.warn_of_foreseen_losses(file, container, self._extras, is_amended, warn)

    def _open_y4m(self, settings: OutputSettings) -> None:
        file, params, warn = self._file, self._params, self._warn
        self.writer = Y4mWriter(self._staged.path if self._staged else None, params, settings, warn)
        self._captions = Captions(params.codec, "y4m", warn)
        if file:
            for stream in file.other_streams:
                warn_left_out(Y4M, stream, warn)
            tags = [file_tags(file.input.container), track_tags(file.input.video, Y4M, False)]
            # Readers of y4m guess the colours from the size, which is mostly right except for HDR.
            colour = self.writer.fit.tags if params.hdr else ColourTags()
            wanted = Stated(tag_names(tags), colour, None, params.attached)
            for line in losses(wanted, Stated(), Y4M):
                warn(line)

    def _open_muxer(self, settings: OutputSettings) -> None:
        assert self._staged is not None
        file, container, params, warn = self._file, self._container, self._params, self._warn
        self.writer = muxer = Muxer(f"file:{self._staged.path}", container, params, settings, warn)
        self._captions = Captions(params.codec, muxer.video.encoding.encoder, warn)
        if file:
            self._tracks = contents.add_tracks(file, muxer, container, settings.lossless, warn)
            copied = self._extras.keys if self._amend and container.is_quicktime else frozenset()
            contents.add_tags(file, muxer, container, params, copied, warn)
            # QuickTime's edit list hides the sound's lead-in. Elsewhere it delays the picture.
            self._queued = file.carry(self._tracks, 0.5 if container.is_quicktime else 0.048)
            tags = tag_names(part.metadata for part in (muxer.output, *muxer.output.streams))
            fit = muxer.video.fit
            self._wanted = Stated(tags, fit.tags, fit.pixel_aspect, params.attached)
        if self._amend:
            video_tags = muxer.video.stream.metadata
            video_tags["title"] = video_tags.get("title", "") + " " * self._extras.room

    def write(self, frame: Frame, original: Frame) -> None:
        assert self.writer is not None
        with self._writing():
            frame = self._captions(frame, original)
            self.writer.write(frame)
            self.advance(frame.index, frame.seconds, end_of(frame))

    def skip(self, original: Frame) -> None:
        if self._last_index is not None:
            self.advance(original.index, original.seconds, max(self._end, end_of(original)))

    def write_encoded(self, packet: Packet) -> None:
        """Take a packet that an encoder like this sink's has made elsewhere."""
        assert self.writer is not None
        with self._writing():
            if isinstance(self.writer, Muxer):
                self.writer.mux([packet], self.writer.video.stream)
            else:
                self.writer.write_samples(start_of(packet) or 0, [memoryview(packet)])

    def advance(self, index: int, start: float, end: float) -> None:
        """The video has reached this frame, so the other tracks follow up to its start."""
        self._last_index, self._end = index, end
        with self._writing():
            self._carry(start, self._file.excerpt.length if self._file else math.inf)

    def close(self) -> None:
        if self.writer is None or self._last_index is None:
            return self.abort()
        whole = self._file is not None and self._file.final_index == self._last_index
        end = math.inf if whole else self._end
        with self._writing():
            self._carry(end, end)
            if isinstance(self.writer, Muxer):
                self.writer.write(None)
                for track in self._tracks.values():
                    self.writer.mux(track.convert(None), track.stream)
            self.writer.close()
            if self._staged:
                self._finish(self._staged)
        self.writer = self._staged = None

    def _finish(self, staged: StagedFile) -> None:
        if self._amend:
            self._amend(staged.path, self._params, self._extras)
        wanted = self._wanted
        if self._file and not staged.direct and self._container is not Y4M:
            for line in losses(wanted, read_back(staged.path, wanted), self._container):
                self._warn(line)
        staged.commit(self._before_rename)
        remove_leftovers(Path(self._name))
        shutil.rmtree(pieces_folder(Path(self._name)), ignore_errors=True)

    def abort(self) -> None:
        if self.writer is not None:
            self.writer.abandon()
        if self._staged is not None:
            self._staged.discard()
        self.writer = self._staged = None

    def _carry(self, until: float, end: float) -> None:
        if isinstance(self.writer, Muxer):
            for packet in self._queued.take(until, end):
                track = self._tracks[packet.stream_index]
                self.writer.mux(track.convert(packet), track.stream)

    @contextmanager
    def _writing(self) -> Iterator[None]:
        try:
            yield
        except BaseException as error:
            self.abort()
            if isinstance(error, OSError | av.FFmpegError):
                label = "to standard output" if self._name == "-" else f"'{self._name}'"
                raise unwritable(label, error) from None
            raise
