"""A file played at its own speed, as if it were a camera."""

import math
from collections.abc import Iterator
from dataclasses import replace
from time import perf_counter

import av

from streamfilt.frame import Frame
from streamfilt.media.files.read.sound import SoundDecoder
from streamfilt.media.files.read.source import FileSource
from streamfilt.media.live.pacer import file_pacer
from streamfilt.media.live.sources.base import LiveSource
from streamfilt.media.ports import Controls

_SOUND_LEAD = 0.1
"""Seconds by which sound is decoded ahead of the picture."""


class PacedSource(LiveSource):
    def __init__(self, file: FileSource, pausable: Controls | None = None) -> None:
        """With `pausable`, the window's pause key holds the playback."""
        super().__init__()
        self.file, self._pausable = file, pausable
        self.info, self.params, self.paths = file.info, file.params, file.input.paths
        track = file.input.container.streams.best("audio")
        self._decoder: SoundDecoder | None = None
        indices = []
        is_wanted = track in file.about.other_streams
        if isinstance(track, av.AudioStream) and track.codec_context and is_wanted:
            self.channels = track.codec_context.channels or 2
            self._decoder, indices = SoundDecoder(track), [track.index]
        self._repeats = bool(pausable) and file.input.still and math.isinf(file.excerpt.length)
        if self._repeats:
            self.info = replace(self.info, frames=None)
        self._packets = file.about.carry(indices, lead_in=0)

    def __iter__(self) -> Iterator[Frame]:
        pacer, asked = file_pacer(self._interrupted, self._pausable), perf_counter()
        for frame in self._frames():
            self._decode_sound(frame.seconds + _SOUND_LEAD)
            decoding = perf_counter() - asked
            pacer.wait_for(frame.seconds)
            if self._interrupted.is_set():
                return
            frame.clock.read_start = perf_counter() - decoding
            yield frame
            asked = perf_counter()

    def close(self) -> None:
        self.file.close()

    def _frames(self) -> Iterator[Frame]:
        """An image that is only shown repeats, so that it stays up and follows the keys."""
        for frame in self.file:
            yield frame
        while self._repeats:
            step = round(1 / (self.info.rate * frame.time_base))
            frame = replace(frame, index=frame.index + 1, pts=frame.pts + step, discontinuous=True)
            yield frame

    def _decode_sound(self, until: float) -> None:
        for packet in self._packets.take(until):
            for sound, time in self._decoder.decode(packet) if self._decoder else ():
                if time is not None:
                    self.sound.append((time, sound))
