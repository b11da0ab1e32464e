"""Encoding sound that may have gaps, overlaps, and changes of rate or channels."""

from collections.abc import Iterator
from fractions import Fraction
from typing import cast

import av
from av.container import OutputContainer

from streamfilt.media.avframe import Packet

_BITS_PER_CHANNEL = {"aac": 96_000, "libopus": 80_000, "ac3": 96_000, "wmav2": 96_000}
_MAX_CHANNELS = {"ac3": 6, "wmav2": 2}
_LAYOUTS = {1: "mono", 2: "stereo", 3: "3.0", 4: "quad", 5: "5.0", 6: "5.1", 7: "6.1", 8: "7.1"}
_LONGEST_SILENCE = 600
"""A gap of up to so many seconds is filled with silence. A longer one stays in the timestamps."""


def add_audio(
    output: OutputContainer, encoder: str, rate: int, channels: int, bits: int = 16
) -> av.AudioStream:
    """Add a stream whose rate, channels and bits are as close to these as the encoder allows."""
    codec, lossy = av.Codec(encoder, "w"), encoder in _BITS_PER_CHANNEL
    # At a low rate, a lossy encoder's lead-in would be long enough to be seen.
    if lossy and (rate not in (44_100, 48_000) or rate not in (codec.audio_rates or [rate])):
        rate = 48_000
    channels = min(channels, _MAX_CHANNELS.get(encoder, 8))
    stream = cast(av.AudioStream, output.add_stream(encoder, rate))
    context = stream.codec_context
    context.layout = _LAYOUTS[channels]
    context.time_base = stream.time_base = Fraction(1, rate)
    if lossy:
        context.bit_rate = _BITS_PER_CHANNEL[encoder] * channels
    else:
        formats = codec.audio_formats or []
        context.format = ([format for format in formats if format.bits >= bits] or formats[::-1])[0]
    return stream


class AudioEncoder:
    """Sound follows on without a seam, unless its time is out of step by more than `jitter`."""

    def __init__(
        self,
        context: av.AudioCodecContext,
        jitter: float,
        start: float | None = None,
        longest_silence: float = _LONGEST_SILENCE,
        stretch: float = 0,
    ) -> None:
        """Given a `start`, silence fills the time from then until the first sound.

        A drift of less than `jitter` is corrected by changing the speed, by at most the fraction
        `stretch`.
        """
        self._stretch = stretch
        self._context, self._jitter, self._longest_silence = context, jitter, longest_silence
        self._next = start
        """The time of the encoder's next sample, in seconds."""
        self._resampler: av.AudioResampler | None = None
        self._arriving: tuple[str, str, int] | None = None

    def encode(self, sound: av.AudioFrame, time: float | None) -> Iterator[Packet]:
        """Sound without a `time` follows straight after the previous sound."""
        context, rate = self._context, sound.sample_rate
        if time is not None and (self._next is None or time - self._next > self._longest_silence):
            yield from self._drain()
            self._next = time
        arriving = sound.format.name, sound.layout.name, rate
        if self._resampler is None or arriving != self._arriving:  # as for adverts in a 5.1 film
            yield from self._drain()
            first = max(round((self._next or 0) * rate), 0)
            options = {"min_hard_comp": str(self._jitter), "first_pts": str(first)}
            options["async"] = str(max(round(self._stretch * rate), 1))
            self._arriving, self._position = arriving, first
            self._resampler = av.AudioResampler(
                context.format, context.layout, context.sample_rate, 1024, options
            )
        sound.pts = self._position if time is None else round(time * rate)
        sound.time_base, self._position = Fraction(1, rate), sound.pts + sound.samples
        yield from self._encode(self._resampler.resample(sound))

    def be_silent_until(self, time: float) -> Iterator[Packet]:
        context, rate = self._context, self._context.sample_rate
        if time - (self._next or 0) < self._jitter:
            return
        yield from self._drain()
        first, end = round((self._next or 0) * rate), round(time * rate)
        if end - first > self._longest_silence * rate:
            self._next = time
        elif end > first:
            assert context.format
            silence = av.AudioFrame(context.format, context.layout, end - first)
            for plane in silence.planes:
                plane.update(bytes(plane.buffer_size))
            silence.sample_rate, silence.pts, silence.time_base = rate, first, Fraction(1, rate)
            yield from self._encode([silence])

    def flush(self) -> Iterator[Packet]:
        yield from self._drain()
        yield from self._context.encode(None)

    def _drain(self) -> Iterator[Packet]:
        resampler, self._resampler = self._resampler, None
        yield from self._encode(resampler.resample(None) if resampler else [])

    def _encode(self, sounds: list[av.AudioFrame]) -> Iterator[Packet]:
        for sound in sounds:
            self._next = ((sound.pts or 0) + sound.samples) / sound.sample_rate
            yield from self._context.encode(sound)
