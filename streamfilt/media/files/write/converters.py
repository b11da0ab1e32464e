"""Re-encoding a sound or subtitle track for a container that cannot hold it as it is."""

from collections.abc import Iterator
from fractions import Fraction
from typing import cast

import av
from av.container import OutputContainer
from av.stream import Stream
from av.subtitles.codeccontext import SubtitleCodecContext

from streamfilt.media.avframe import Packet, fraction
from streamfilt.media.encode.audio import AudioEncoder, add_audio
from streamfilt.media.files.read.sound import JITTER, SoundDecoder

_USUAL_CUE_SECONDS = 4


class AudioConverter:
    def __init__(
        self, output: OutputContainer, source: Stream, encoder: str, from_zero: bool = False
    ) -> None:
        """`from_zero` fills a late start with silence."""
        given = cast(av.AudioCodecContext, source.codec_context)
        bits = given.format.bits if given.format else 0
        self.stream = add_audio(output, encoder, given.sample_rate, given.layout.nb_channels, bits)
        self._decoder = SoundDecoder(source)
        self._encoder = AudioEncoder(self.stream.codec_context, JITTER, 0 if from_zero else None)

    def convert(self, packet: Packet | None) -> Iterator[Packet]:
        for sound, time in self._decoder.decode(packet):
            yield from self._encoder.encode(sound, time)
        if packet is None:
            yield from self._encoder.flush()


class SubtitleConverter:
    """From one text format to another, by way of FFmpeg's common form, which is ASS."""

    def __init__(self, output: OutputContainer, source: Stream, encoder: str) -> None:
        self._decoder = cast(SubtitleCodecContext, source.codec_context)
        self._decoder.open(strict=False)
        self.stream = output.add_stream(encoder)
        self._encoder = cast(SubtitleCodecContext, self.stream.codec_context)
        self._encoder.subtitle_header = self._decoder.subtitle_header
        self._encoder.time_base = self.stream.time_base = Fraction(1, 1000)

    def convert(self, packet: Packet | None) -> Iterator[Packet]:
        if packet is None or packet.pts is None:
            return
        try:
            cue = self._decoder.decode2(packet)
            if cue is None or not len(cue):
                return
            converted = self._encoder.encode_subtitle(cue)
        except av.FFmpegError:
            return
        converted.time_base = packet.time_base
        converted.pts = converted.dts = packet.pts
        converted.duration = packet.duration or int(_USUAL_CUE_SECONDS / fraction(packet.time_base))
        yield converted
