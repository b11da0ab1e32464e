"""Stretches of frames from all over a file, in a time that does not grow with its length."""

import itertools
import math
from collections import deque
from collections.abc import Iterable, Iterator
from contextlib import closing, suppress
from functools import partial
from itertools import dropwhile, groupby, islice
from typing import Any, cast

import av

from streamfilt.frame import Frame
from streamfilt.media.avframe import Packet
from streamfilt.media.files.read.excerpt import file_start_of
from streamfilt.media.files.read.source import FileSource
from streamfilt.media.settings import SourceSettings

Timed = tuple[float, Frame]
"""A frame's position, as the `start` setting that would begin at it, and the frame."""

_MOST_BEFORE_A_KEY_FRAME = 300
"""At most so many packets are skipped, since a stream with intra refresh has no key frames."""
_ROUNDING = 0.002
_READ_THROUGH = 2
"""A file with at most so many times the wanted frames is read through, without seeking."""


class Sampler:
    """Keeps to the excerpt that `settings` ask for. Damage and losses pass without a warning."""

    def __init__(self, name: str, settings: SourceSettings) -> None:
        self._open = partial(FileSource, name, settings, lambda _: None)
        self._source, self._settings = self._open(), settings
        self.params = self._source.params

    def close(self) -> None:
        self._source.close()

    def stretches(self, count: int, length: int) -> Iterator[tuple[float, list[Frame]]]:
        """Up to `count` stretches, each with its time. One ends early if the format changes."""
        latest, has_times = None, bool(self._source.info.frames)
        for part in self._spread(count) if self._is_long(count * length) else ():
            timed = list(islice(part, length))
            # Two seeks may find the same key frame.
            if timed and (latest is None or timed[0][0] > latest or not has_times):
                yield (latest := timed[0][0]), _alike(timed)
        if latest is None:  # it is short, or cannot be sought in
            yield from self._read_through(count, length)

    def stretch_at(self, time: float | None, length: int) -> list[Frame]:
        """The stretch at a time that `stretches` gave, or else one from the file's middle."""
        if time and self._source.info.frames:
            with suppress(av.FFmpegError):
                timed = self._decoded(self._packets_at(time, None), time, time - _ROUNDING)
                if frames := _alike(islice(timed, length)):
                    return frames
        return next(self.stretches(1, length))[1]

    def _is_long(self, wanted: int) -> bool:
        source = self._source
        if frames := source.info.frames:
            return frames > _READ_THROUGH * wanted
        # A raw stream states no length. Few take less than a 200th of a byte for a pixel.
        pixels = wanted * self.params.format.width * self.params.format.height
        return (source.input.container.size or 0) > _READ_THROUGH * pixels / 200

    def _read_through(self, count: int, length: int) -> Iterator[tuple[float, list[Frame]]]:
        with closing(self._open()) as source:
            timed = ((source.excerpt.start_for(frame.seconds), frame) for frame in source)
            frames = min(source.info.frames or count * length, _READ_THROUGH * count * length)
            count = min(count, max(round(frames / length), 1))
            for _ in range(count):
                part = islice(timed, -(-frames // count))
                if first := list(islice(part, length)):
                    yield first[0][0], _alike(first)
                deque(part, maxlen=0)

    def _spread(self, count: int) -> Iterator[Iterator[Timed]]:
        frames = self._source.info.frames
        for number in range(count):
            share = (number + 0.5) / count
            time = (self._settings.start or 0) + share * float((frames or 0) / self.params.rate)
            with suppress(av.FFmpegError):
                packets = self._packets_at(time, None if frames else share)
                yield self._decoded(packets, time, self._settings.start or -math.inf)

    def _packets_at(self, time: float, share_of_bytes: float | None) -> Iterator[Packet]:
        input = self._source.input
        if input.images:
            return input.packets(input.time_base * round(time * input.rate))
        if share_of_bytes is None:
            ticks = int((time + file_start_of(input)) / input.time_base)
            input.container.seek(ticks, stream=input.video)
        else:
            place = int(share_of_bytes * (input.container.size or 0))
            cast(Any, input.container).seek(place, unsupported_byte_offset=True)
        packets = (packet for packet in input.container.demux(input.video) if packet.size)
        skipped = itertools.count()
        return dropwhile(
            lambda packet: not packet.is_keyframe and next(skipped) < _MOST_BEFORE_A_KEY_FRAME,
            packets,
        )

    def _decoded(self, packets: Iterator[Packet], time: float, begin: float) -> Iterator[Timed]:
        """The frames from `begin` on. Those without a timestamp are taken to be at `time`."""
        input, decoder = self._source.input, self._source.decoder
        decoder.context.flush_buffers()
        reader = self._source.new_reader()
        with suppress(av.FFmpegError, IndexError):  # as in `Input`
            for number, picture in enumerate(decoder.decode(packets)):
                if picture.pts is not None:
                    time = float(picture.pts * input.time_base - file_start_of(input))
                if time >= begin and not picture.is_corrupt:
                    frame = reader.read(picture, number, 1 / input.rate, None)
                    frame.index, frame.duration = number, 1
                    yield time, frame


def _alike(timed: Iterable[Timed]) -> list[Frame]:
    """The frames up to the first change of format."""
    groups = groupby((frame for _, frame in timed), lambda frame: frame.format)
    return next((list(frames) for _, frames in groups), [])
