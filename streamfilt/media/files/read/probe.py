"""Probing several places of a broadcast or a tape, whose fields and tracks may change midway."""

from collections import Counter
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import cast

import av
from av.container import InputContainer

from streamfilt.frame import MAX_SIDE, FieldOrder, FrameFormat
from streamfilt.media.avframe import TAG_ERRORS
from streamfilt.media.pixels import layout_of
from streamfilt.media.properties import FIELD_ORDERS

MAX_PIXELS = str((MAX_SIDE + 128) ** 2)  # with room for a decoder's padding
BROADCAST = ("mpegts", "mpeg")
"""The demuxers of MPEG's transport and program streams, whose tracks no header fixes."""
_PLACES = (0.3, 0.6, 0.85)
_SHORT_PROBE = {"probesize": "2M", "analyzeduration": "500000", "fpsprobesize": "0"}
_TS_PACKETS = 188 * 192
"""A multiple of both sizes of transport stream packet."""


@dataclass(frozen=True)
class Probe:
    field_order: FieldOrder | None = None
    """The commonest order among the parts that are interlaced."""
    has_late_tracks: bool = False


def probe(url: str, container: InputContainer, video: av.VideoStream) -> Probe:
    orders: Counter[FieldOrder] = Counter()
    known, has_late_tracks = {s.id for s in container.streams if _is_described(s)}, False
    for place in _PLACES:
        skipped = int((container.size or 0) * place) // _TS_PACKETS * _TS_PACKETS
        options = _SHORT_PROBE | {"skip_initial_bytes": str(skipped)}
        with (
            suppress(av.FFmpegError),
            av.open(url, "r", container.format.name, options, **TAG_ERRORS) as opened,
        ):
            for stream in cast(InputContainer, opened).streams:
                has_late_tracks |= stream.id not in known and _is_described(stream)
                if stream.id == video.id and isinstance(stream, av.VideoStream):
                    order = stream.codec_context and stream.codec_context.field_order
                    orders.update([FIELD_ORDERS[order]] if order in FIELD_ORDERS else [])
    return Probe(max(orders, key=orders.__getitem__, default=None), has_late_tracks)


def _is_described(stream: av.stream.Stream) -> bool:
    """Sound that FFmpeg met only on its way to the file's end is listed, but has no rate."""
    return stream.type == "subtitle" or bool(getattr(stream.codec_context, "sample_rate", 0))


def has_unlisted_tracks(container: InputContainer, video: av.VideoStream) -> bool:
    """Whether the demuxer has met a track since it opened. It may use up a packet of `video`."""
    # PyAV lists only the first ones, but refuses to read a track that FFmpeg does not have.
    with av.open("", "w", "null") as scratch:
        beyond = [scratch.add_data_stream() for _ in range(len(container.streams) + 1)][-1]
        try:
            next(container.demux(video, beyond), None)
        except ValueError as error:
            return isinstance(error, av.FFmpegError)
        except (av.FFmpegError, IndexError):
            pass
    return True


def stated_format(path: Path) -> FrameFormat | None:
    """The format that a file's header gives, or None if it is unreadable or far too large."""
    options = {"pattern_type": "none", "skip_frame": "all", "probesize": "1M"}
    options["max_pixels"] = MAX_PIXELS  # some decoders allocate a picture even to skip it
    with (
        suppress(av.FFmpegError, IndexError),
        av.open(f"file:{path}", options=options, **TAG_ERRORS) as file,
    ):
        context = file.streams.video[0].codec_context
        if context is not None and context.width:
            layout = layout_of(context.format.name if context.format else "yuv420p")
            return FrameFormat(context.width, context.height, *layout)
    return None
