"""Re-encoding a sound or subtitle track for a container that cannot hold it as it is."""

from collections.abc import Iterator
from contextlib import suppress
from fractions import Fraction
from typing import cast

import av
from av.container import OutputContainer
from av.stream import Stream
from av.subtitles.codeccontext import SubtitleCodecContext

from streamfilt.media.avframe import Packet, fraction

_BITS_PER_CHANNEL = {"aac": 96_000, "libopus": 80_000, "ac3": 96_000, "wmav2": 96_000}
_MAX_CHANNELS = {"ac3": 6, "wmav2": 2}
_LAYOUTS = {1: "mono", 2: "stereo", 3: "3.0", 4: "quad", 5: "5.0", 6: "5.1", 7: "6.1", 8: "7.1"}
_USUAL_CUE_SECONDS = 4


class AudioConverter:
    def __init__(
        self, output: OutputContainer, source: Stream, encoder: str, from_zero: bool = False
    ) -> None:
        """`from_zero` fills a late start with silence."""
        self._decoder = decoder = cast(av.AudioCodecContext, source.codec_context)
        codec = av.Codec(encoder, "w")
        lossy = encoder in _BITS_PER_CHANNEL
        rate = decoder.sample_rate
        # At a low rate, a lossy encoder's lead-in would be long enough to be seen.
        if lossy and (rate not in (44_100, 48_000) or rate not in (codec.audio_rates or [rate])):
            rate = 48_000
        channels = min(decoder.layout.nb_channels, _MAX_CHANNELS.get(encoder, 8))
        self.stream = cast(av.AudioStream, output.add_stream(encoder, rate))
        context = self.stream.codec_context
        context.layout = _LAYOUTS[channels]
        context.time_base = self.stream.time_base = Fraction(1, rate)
        if lossy:
            context.bit_rate = _BITS_PER_CHANNEL[encoder] * channels
        else:
            formats = codec.audio_formats or []
            deep_enough = [format for format in formats if format.bits >= decoder.format.bits]
            context.format = (deep_enough or formats[::-1])[0]
        self._next: Fraction | None = Fraction(0) if from_zero else None
        """The time of the encoder's next sample, in seconds."""
        self._resampler: av.AudioResampler | None = None
        self._arriving: tuple[str, str, int] | None = None

    def convert(self, packet: Packet | None) -> Iterator[Packet]:
        frames: list[av.AudioFrame] = []
        if self._next is None and packet is not None and packet.pts is not None:
            self._next = packet.pts * fraction(packet.time_base)
        with suppress(av.FFmpegError):  # a damaged packet becomes a gap
            frames = self._decoder.decode(packet)
        for frame in frames:
            if packet is not None:
                frame.time_base = packet.time_base
            yield from self._encode(frame)
        if packet is None:
            yield from self._resample(None)
            yield from self.stream.encode(None)

    def _encode(self, frame: av.AudioFrame) -> Iterator[Packet]:
        arriving = frame.format.name, frame.layout.name, frame.sample_rate
        if self._resampler is None or arriving != self._arriving:  # stereo adverts in a 5.1 film
            yield from self._resample(None)
            context = self.stream.codec_context
            self._arriving = arriving
            # Gaps are filled with silence, so that the sound stays in step with the picture.
            options = {"async": "1", "min_hard_comp": "0.04"}
            if self._next is not None:
                options["first_pts"] = str(max(0, round(self._next * frame.sample_rate)))
            self._resampler = av.AudioResampler(
                context.format, context.layout, context.sample_rate, 1024, options
            )
        yield from self._resample(frame)

    def _resample(self, frame: av.AudioFrame | None) -> Iterator[Packet]:
        for resampled in self._resampler.resample(frame) if self._resampler else ():
            self._next = Fraction((resampled.pts or 0) + resampled.samples, resampled.sample_rate)
            yield from self.stream.encode(resampled)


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
