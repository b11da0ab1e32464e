"""Encoding one piece's frames just as the output's own encoder would."""

import io
import os
import zlib
from contextlib import suppress
from pathlib import Path
from typing import Any

from streamfilt.frame import Frame
from streamfilt.media.avframe import new_packet
from streamfilt.media.encode.containers import Y4M, Container
from streamfilt.media.encode.muxer import Muxer
from streamfilt.media.encode.params import StreamParams
from streamfilt.media.encode.side_by_side import SideBySide
from streamfilt.media.files.pieces.store import write_facts, write_packet
from streamfilt.media.files.read.timestamps import end_of
from streamfilt.media.files.write.captions import Captions
from streamfilt.media.files.write.staging import StagedFile, writing_to
from streamfilt.media.files.write.y4m import Y4mWriter
from streamfilt.media.ports import Sink, Warn
from streamfilt.media.settings import OutputSettings

_HEVC_NOTE = b"\0\0\1\x4e\x01"
"""This starts x265's list of its settings, which differs with the number of threads."""


def header_checksum(writer: Muxer | Y4mWriter) -> int:
    """A checksum of the codec's extradata. Pieces can be joined only if theirs are equal."""
    header = writer.video.stream.codec_context.extradata if isinstance(writer, Muxer) else None
    return zlib.crc32((header or b"").partition(_HEVC_NOTE)[0])


class PieceSink(Sink):
    """Encodes the frames within `span`. The piece gets its name from `commit`, not `close`."""

    def __init__(
        self,
        path: Path,
        span: tuple[float, float],
        container: Container,
        params: StreamParams,
        settings: OutputSettings,
        warn: Warn,
    ) -> None:
        self._path, self._span, self._count, self._end = path, span, 0, 0.0
        self.compares, self._written = settings.side_by_side, 0
        self._latest: int | None = None
        self._is_inside = False
        self._pair = SideBySide(params) if settings.side_by_side else None
        params = self._pair.params if self._pair else params
        self._writer: Muxer | Y4mWriter
        if container is Y4M:
            self._writer, encoder = Y4mWriter(Path(os.devnull), params, settings, warn), "y4m"
        else:
            self._writer = Muxer(io.BytesIO(), container, params, settings, warn)
            encoder = self._writer.video.encoding.encoder
        self._captions = Captions(params.codec, encoder, warn)
        self._staged = StagedFile(path, overwrite=True)
        self._file = self._staged.path.open("w+b")

    def write(self, frame: Frame, original: Frame) -> None:
        # The frames that come from one frame of the source, as its two fields do, stay together.
        if frame.index != self._latest:
            self._latest = frame.index
            self._is_inside = self._span[0] <= frame.seconds < self._span[1]
            self._count += self._is_inside
        if self._is_inside:
            self._written, self._end = self._written + 1, end_of(frame)
            frame = self._pair(frame, original) if self._pair else frame
            self._encode(self._captions(frame, original))

    def close(self) -> None:
        self._encode(None)

    def commit(self, facts: dict[str, Any]) -> None:
        totals = {"frames": self._count, "written": self._written, "end": self._end}
        totals["header"] = header_checksum(self._writer)
        with writing_to(self._path):
            write_facts(self._file, facts | totals)
        self._file.close()
        self._staged.commit()

    def abort(self) -> None:
        self._writer.abandon()
        with suppress(OSError):
            self._file.close()
        self._staged.discard()

    def _encode(self, frame: Frame | None) -> None:
        if isinstance(self._writer, Muxer):
            packets = self._writer.video.encode(frame)
        elif frame is not None:
            samples = b"".join(self._writer.samples(frame))
            packets = [new_packet(samples, frame.pts, 0, frame.time_base)]
        else:
            packets = []
        with writing_to(self._path):
            for packet in packets:
                write_packet(self._file, packet)
