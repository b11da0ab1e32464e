"""Opening the sink for a video file, for images, or for standard output."""

from pathlib import Path

from streamfilt.frame import Frame
from streamfilt.interface import VideoInfo
from streamfilt.media.encode.containers import container_for
from streamfilt.media.encode.params import StreamParams
from streamfilt.media.encode.side_by_side import SideBySide
from streamfilt.media.files.read.description import FileDescription
from streamfilt.media.files.read.patterns import Pattern
from streamfilt.media.files.write.images import ImageSink
from streamfilt.media.files.write.staging import BeforeRename, check_targets, writing_to
from streamfilt.media.files.write.video_sink import VideoSink
from streamfilt.media.ports import Sink, Warn
from streamfilt.media.settings import OutputSettings


def open_file_sink(
    name: str,
    file: FileDescription | None,
    video: VideoInfo,
    settings: OutputSettings,
    warn: Warn,
    *,
    literal: bool = False,
    before_rename: BeforeRename | None = None,
) -> Sink:
    """With a `file`, the output also gets its other tracks, tags and chapters.

    With `literal`, the name is never read as a pattern for numbered images.
    """
    container, pattern = container_for(name), None if literal else Pattern.parse(name)
    if name != "-":
        targets = _existing(pattern) if pattern else [Path(name)]
        check_targets(targets, file.input.paths if file else [], settings.overwrite)
    params = StreamParams.of_info(video)
    pair = SideBySide(params) if settings.side_by_side else None
    params = pair.params if pair else params
    sink: Sink
    if container.muxer != "image2":
        sink = VideoSink(name, file, container, params, settings, warn, before_rename)
    else:
        # Each image takes its source's number and notes, unless the filters make other frames.
        timing = file and (file.params.rate, file.params.time_base)
        input = file.input if file and timing == (params.rate, params.time_base) else None
        skipped = round(file.excerpt.origin * params.rate) if file else 0
        numbers = list(input.images)[skipped:] if input else []
        target = pattern or Path(name)
        sink = ImageSink(target, input, numbers, container, params, settings, warn, before_rename)
    return Paired(sink, pair) if pair else sink


def _existing(pattern: Pattern) -> list[Path]:
    with writing_to(pattern.folder):
        return list(pattern.existing().values())


class Paired(Sink):
    compares = True

    def __init__(self, sink: Sink, pair: SideBySide) -> None:
        self._sink, self._pair = sink, pair

    def write(self, frame: Frame, original: Frame) -> None:
        self._sink.write(self._pair(frame, original), original)

    def skip(self, original: Frame) -> None:
        self._sink.skip(original)

    def close(self) -> None:
        self._sink.close()

    def abort(self) -> None:
        self._sink.abort()
