"""Writing a video file, images, or y4m to standard output."""

import math
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import av
from av.stream import Disposition, Stream

from streamfilt.errors import UsageError
from streamfilt.frame import Frame
from streamfilt.media.avframe import AvFrame, with_side_data
from streamfilt.media.encode.containers import Y4M, Container, container_for
from streamfilt.media.encode.fitting import SideBySide
from streamfilt.media.encode.muxer import Muxer
from streamfilt.media.encode.params import StreamParams
from streamfilt.media.files.images import ImageSink
from streamfilt.media.files.input import is_cover
from streamfilt.media.files.matroska import TITLE_PADDING, amend_header
from streamfilt.media.files.patterns import Pattern
from streamfilt.media.files.queues import TrackQueues
from streamfilt.media.files.source import FileSource
from streamfilt.media.files.staging import (
    BeforeRename,
    StagedFile,
    check_targets,
    remove_leftovers,
    unwritable,
)
from streamfilt.media.files.tags import (
    chapters_within,
    file_tags,
    track_tags,
    unusual_keys,
)
from streamfilt.media.files.tracks import attach, warn_left_out
from streamfilt.media.files.y4m import Y4mWriter
from streamfilt.media.ports import Sink, Source, Warn
from streamfilt.media.settings import OutputSettings

_NOT_CARRIED = {
    "DOVI_METADATA": "Dolby Vision",
    "DYNAMIC_HDR_PLUS": "HDR10+",
    "SPHERICAL": "360-degree",
}


def open_file_sink(
    name: str,
    source: Source,
    settings: OutputSettings,
    warn: Warn,
    *,
    literal: bool = False,
    before_rename: BeforeRename | None = None,
) -> Sink:
    """From a `FileSource`, the output also gets its other tracks, tags and chapters.

    With `literal`, the name is never read as a pattern for numbered images.
    """
    file = source if isinstance(source, FileSource) else None
    container, pattern = container_for(name), None if literal else Pattern.parse(name)
    if name != "-":
        targets = _existing(pattern) if pattern else [Path(name)]
        check_targets(targets, file.input.paths if file else [], settings.overwrite)
    params = file.params if file else StreamParams.of_info(source.info)
    pair = SideBySide(params) if settings.side_by_side else None
    params = pair.params if pair else params
    sink: Sink
    if container.muxer != "image2":
        sink = _VideoSink(name, file, container, params, settings, warn, before_rename)
    else:
        numbers = list(file.input.images)[round(file.origin * params.rate) :] if file else []
        sink = ImageSink(
            pattern or Path(name), numbers, container, params, settings, warn, before_rename
        )
    return _Paired(sink, pair) if pair else sink


def _existing(pattern: Pattern) -> list[Path]:
    try:
        return list(pattern.existing().values())
    except OSError as error:
        raise unwritable(f"'{pattern.folder}'", error) from None


class _Paired(Sink):
    def __init__(self, sink: Sink, pair: SideBySide) -> None:
        self._sink, self._pair = sink, pair

    def write(self, frame: Frame, original: Frame) -> None:
        self._sink.write(self._pair(frame, original), original)

    def close(self) -> None:
        self._sink.close()

    def abort(self) -> None:
        self._sink.abort()


class _VideoSink(Sink):
    def __init__(
        self,
        name: str,
        file: FileSource | None,
        container: Container,
        params: StreamParams,
        settings: OutputSettings,
        warn: Warn,
        before_rename: BeforeRename | None,
    ) -> None:
        if name == "-" and sys.stdout is not None and sys.stdout.isatty():
            raise UsageError("'-' writes raw video to standard output: pipe it to a program")
        self._name, self._file, self._before_rename = name, file, before_rename
        self._staged = None if name == "-" else StagedFile(Path(name), settings.overwrite)
        self._writer: Muxer | Y4mWriter | None = None
        self._queued = TrackQueues([])
        self._to_amend: StreamParams | None = None
        self._captions = "A53_CC" in params.attached
        self._last_index: int | None = None
        self._end = 0.0
        if self._staged and self._staged.direct and container.is_quicktime:
            container = container.with_options(movflags="+frag_keyframe+empty_moov")
        with self._writing():
            path = self._staged.path if self._staged else None
            if container is Y4M:
                self._writer = Y4mWriter(path, params, settings, warn)
                for stream in _others(file) if file else ():
                    warn_left_out(container, stream, warn)
            else:
                self._writer = Muxer(f"file:{path}", container, params, settings, warn)
                if file:
                    self._queued = _carry_over(file, self._writer, container, warn)
                if container.is_matroska and self._staged and not self._staged.direct:
                    self._to_amend = params
                    tags = self._writer.video.stream.metadata
                    tags["title"] = tags.get("title", "") + TITLE_PADDING

    def write(self, frame: Frame, original: Frame) -> None:
        assert self._writer is not None
        duration = frame.duration if isinstance(frame, AvFrame) else 0
        self._last_index, self._end = frame.index, float((frame.pts + duration) * frame.time_base)
        with self._writing():
            self._writer.write(with_side_data(frame, original) if self._captions else frame)
            self._carry(self._end, self._file.length if self._file else math.inf)

    def close(self) -> None:
        if self._writer is None or self._last_index is None:
            return self.abort()
        whole = self._file is not None and self._file.final_index == self._last_index
        end = math.inf if whole else self._end
        with self._writing():
            self._carry(end, end)
            self._writer.close()
            if self._staged:
                if self._to_amend:
                    amend_header(self._staged.path, self._to_amend)
                self._staged.commit(self._before_rename)
                remove_leftovers(Path(self._name))
        self._writer = self._staged = None

    def abort(self) -> None:
        if self._writer is not None:
            self._writer.abandon()
        if self._staged is not None:
            self._staged.discard()
        self._writer = self._staged = None

    def _carry(self, until: float, end: float) -> None:
        if isinstance(self._writer, Muxer):
            for packet in self._queued.take(until, end):
                self._writer.carry(packet)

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


def _others(file: FileSource) -> list[Stream]:
    return [stream for stream in file.input.container.streams if stream is not file.input.video]


def _carry_over(file: FileSource, writer: Muxer, container: Container, warn: Warn) -> TrackQueues:
    """Give the output all else that the source has."""
    source, video, output = file.input.container, file.input.video, writer.output
    others = _others(file)
    attached = [s for s in others if s.type == "attachment" or is_cover(s)]
    writer.add_tracks(stream for stream in others if stream not in attached)
    for stream in attached:
        if not attach(output, container, stream, file.cover(stream)):
            writer.add_tracks([stream])
    writer.video.stream.metadata.update(track_tags(video, container, copied=False))
    writer.video.stream.disposition = Disposition(video.disposition)
    output.metadata.update(file_tags(source))
    if unusual := unusual_keys(output.metadata, container):
        if any(is_cover(track.stream) for track in writer.tracks.values()):
            warn(f"MP4 with cover art loses the tags {', '.join(unusual)}: .mkv keeps them")
        else:
            output.container_options["movflags"] += "+use_metadata_tags"
    for kind in sorted(file.params.attached & _NOT_CARRIED.keys()):
        warn(f"the video's {_NOT_CARRIED[kind]} metadata is left out: no output can be given it")
    # Packets come nearly in order, so a sparse subtitle track need not hold back many frames.
    output.container_options["max_interleave_delta"] = "3000000"
    chapters = chapters_within(source, file.origin, file.length)
    if container.chapters:
        output.set_chapters(chapters)
    elif chapters:
        warn(f"the chapters are left out: {container.name} cannot hold them, .mkv can")
    # An edit list hides the lead-in; without one it delays the picture, so it must be short.
    return file.carry(writer.tracks, lead_in=0.5 if container.is_quicktime else 0.048)
