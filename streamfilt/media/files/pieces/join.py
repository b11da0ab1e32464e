"""Joining pieces, without encoding again, into the file that a plain run would write."""

import math
from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from streamfilt.interface import Filter
from streamfilt.media.encode.containers import container_for
from streamfilt.media.encode.params import StreamParams
from streamfilt.media.encode.side_by_side import SideBySide
from streamfilt.media.files.pieces.index import Inexact
from streamfilt.media.files.pieces.sink import header_checksum
from streamfilt.media.files.pieces.store import read_packets
from streamfilt.media.files.read.source import FileSource
from streamfilt.media.files.read.timestamps import start_of
from streamfilt.media.files.write.video_sink import VideoSink
from streamfilt.media.ports import Warn
from streamfilt.media.settings import OutputSettings, SourceSettings

_READ_AHEAD = 1.0
"""The source is read so many seconds ahead, so that its other tracks are there when due."""


def open_ends(
    names: tuple[str, str],
    settings: tuple[SourceSettings, OutputSettings],
    filters: Filter,
    warn: Warn,
    stack: ExitStack,
) -> tuple[FileSource, VideoSink]:
    """Open the source and the output as a plain run does. `stack` closes and aborts them."""
    source = FileSource(names[0], settings[0], warn)
    stack.callback(source.close)
    params = StreamParams.of_info(filters.output_for(source.params))
    params = SideBySide(params).params if settings[1].side_by_side else params
    sink = VideoSink(names[1], source.about, container_for(names[1]), params, settings[1], warn)
    stack.callback(sink.abort)
    return source, sink


def join(
    source: FileSource,
    sink: VideoSink,
    pieces: Sequence[tuple[Path, dict[str, Any]]],
    is_whole: bool,
) -> None:
    """`is_whole` says that the pieces reach the source's end."""
    assert sink.writer is not None
    pieces = [(path, facts) for path, facts in pieces if facts["frames"]]
    if {facts["header"] for _, facts in pieces} != {header_checksum(sink.writer)}:
        raise Inexact("the encoder's header differs from piece to piece")
    count, latest = sum(facts["frames"] for _, facts in pieces), -math.inf
    for path, facts in pieces:
        before = latest
        for packet in read_packets(path, facts):
            if (time := start_of(packet) or 0) <= before:
                raise Inexact("two frames at a cut fall on one time in this format")
            latest = max(latest, time)
            source.skim(latest + _READ_AHEAD)
            sink.write_encoded(packet)
            sink.advance(count - 1, latest, latest)
    end = pieces[-1][1]["end"]
    source.skim(math.inf if is_whole else end)
    lost, blemished = (sum(facts["damage"][k] for _, facts in pieces) for k in (0, 1))
    source.conclude(count, end, is_whole, (lost, blemished))
    sink.advance(count - 1, latest, end)
    sink.close()
