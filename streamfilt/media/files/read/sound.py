"""Sound whose rate, channels or codec change on the way, as on tapes and in broadcasts."""

from collections.abc import Iterator
from contextlib import suppress
from fractions import Fraction
from typing import cast

import av
from av.container import OutputContainer
from av.stream import Stream

from streamfilt.media.avframe import Packet, new_packet
from streamfilt.media.encode.audio import AudioEncoder
from streamfilt.media.encode.containers import Container
from streamfilt.media.files.read.probe import BROADCAST
from streamfilt.media.files.read.timestamps import length_of, start_of
from streamfilt.media.ports import Warn

JITTER = 0.04
"""A file's sound may be off by so many seconds before it is put back in step."""
_FAMILIES = {"mp2": "mp3", "mp3": "mp3", "ac3": "ac3", "eac3": "ac3", "aac": "aac"}
_TAPE_RATES = (32_000, 44_100, 48_000)
_ENCODERS = {"mp3": "libmp3lame"}
_BITS_PER_CHANNEL = 96_000
_SAYS_ITS_CHANNELS = ("ac3", "eac3", "dts", "truehd", "mp2", "mp3")
"""These state their channels in each frame, so players follow a change in any container."""


def can_change(stream: Stream) -> bool:
    container = stream.container
    codecs = [video.codec_context.name for video in container.streams.video if video.codec_context]
    return container.format.name in (*BROADCAST, "flv") or "dvvideo" in codecs


def _family(head: bytes) -> str | None:
    """The codec family that a packet's sync word shows."""
    if head == b"\x0b\x77":
        return "ac3"
    if head < b"\xff\xe0":
        return None
    return "mp3" if head[1] & 6 else "aac"


class SoundDecoder:
    """Follows changes of codec and rate, which PyAV's own decoder does not."""

    def __init__(self, stream: Stream) -> None:
        self._context = cast(av.AudioCodecContext, stream.codec_context)
        self.codec = self._context.codec.canonical_name
        self._checks_sync = stream.container.format.name in BROADCAST and self.codec in _FAMILIES
        self._is_tape = self.codec.startswith("pcm_") and can_change(stream)

    def decode(self, packet: Packet | None) -> list[tuple[av.AudioFrame, float | None]]:
        """Each piece of sound with its time. A damaged packet gives none."""
        sounds: list[av.AudioFrame] = []
        with suppress(av.FFmpegError):
            sounds = self._in_another_codec(packet) or self._context.decode(packet)
        if packet is None:
            return [(sound, None) for sound in sounds]
        if self._is_tape and sounds and length_of(packet):  # PCM shows its rate only by its length
            measured = sounds[0].samples / length_of(packet)
            rate = min(_TAPE_RATES, key=lambda usual: abs(usual - measured))
            if abs(rate / measured - 1) < 0.02:
                sounds[0].sample_rate = rate
        tick = float(packet.time_base)
        return [(sound, None if sound.pts is None else sound.pts * tick) for sound in sounds]

    def _in_another_codec(self, packet: Packet | None) -> list[av.AudioFrame]:
        family = _family(bytes(packet)[:2]) if packet is not None and self._checks_sync else None
        if family in (None, _FAMILIES.get(self.codec)):
            return []
        context = cast(av.AudioCodecContext, av.CodecContext.create(str(family), "r"))
        sounds = context.decode(packet)
        if sounds:
            self._context, self.codec = context, str(family)
        return sounds


class ChangingCopy:
    """Copies a track, and encodes anew only the stretches that its header does not fit."""

    def __init__(
        self, output: OutputContainer, container: Container, source: Stream, warn: Warn
    ) -> None:
        self.stream = output.add_stream_from_template(source, opaque=True)
        self._source, self._container, self._warn = source, container, warn
        self._decoder = SoundDecoder(source)
        context = cast(av.AudioCodecContext, self.stream.codec_context)
        self._codec, self._rate = self._decoder.codec, context.sample_rate
        self._channels = context.layout.nb_channels
        self._is_adts = self._codec == "aac" and not context.extradata
        self._can_encode = self._codec != "aac" or source.profile in ("LC", None)
        self._header = b""
        self._encoder: AudioEncoder | None = None
        self._encoded_from, self._has_warned = 0.0, False

    def convert(self, packet: Packet | None) -> Iterator[Packet]:
        sounds = self._decoder.decode(packet) if packet is not None else []
        if sounds and (change := self._change(sounds[0][0])) and not self._encoder:
            self._start_encoding(change, start_of(packet) or 0)
        if self._encoder and (packet is None or (sounds and not self._change(sounds[0][0]))):
            yield from self._with_headers(self._encoder.flush())
            self._encoder = None
        if self._encoder:
            for sound, time in sounds:
                yield from self._with_headers(self._encoder.encode(sound, time))
        # A muxer that meets broadcast AAC without its sync word refuses all that follows.
        elif packet is not None and not (self._is_adts and bytes(packet)[:2] < b"\xff\xf0"):
            self._header = self._header or bytes(packet)[:7]
            yield packet

    def _change(self, sound: av.AudioFrame) -> str | None:
        """How this sound differs from the track's header, if the output cannot carry that."""
        channels = sound.layout.nb_channels
        if _FAMILIES.get(self._decoder.codec) != _FAMILIES.get(self._codec):
            return "another codec"
        if self._container.follows_changes:
            return None
        if sound.sample_rate != self._rate:
            return f"{sound.sample_rate / 1000:g} kHz"
        if channels != self._channels and self._codec not in _SAYS_ITS_CHANNELS:
            return f"{channels} channel{'s' * (channels > 1)}"
        return None

    def _start_encoding(self, change: str, time: float) -> None:
        context = self._same_encoder() if self._can_encode else None
        if context:
            self._encoder, self._encoded_from = AudioEncoder(context, JITTER), time
        if not self._has_warned:
            self._has_warned, name = True, f"audio stream {self._source.index}"
            done = "it is converted to match the rest"
            remedy = done if context else "it is copied as it is, and may not play; .ts keeps it"
            self._warn(f"{name} changes to {change} at {time:.1f} s: from there {remedy}")

    def _same_encoder(self) -> av.AudioCodecContext | None:
        with suppress(av.FFmpegError, ValueError):
            codec = av.Codec(_ENCODERS.get(self._codec, self._codec), "w")
            context = cast(av.AudioCodecContext, av.CodecContext.create(codec))
            context.sample_rate, context.time_base = self._rate, Fraction(1, self._rate)
            context.layout, context.format = f"{self._channels}c", (codec.audio_formats or [])[0]
            if not self._codec.startswith("pcm_"):
                context.bit_rate = _BITS_PER_CHANNEL * min(self._channels, 4)
            context.open()
            return context
        return None

    def _with_headers(self, packets: Iterator[Packet]) -> Iterator[Packet]:
        for packet in packets:
            if (start_of(packet) or 0) + length_of(packet) / 2 < self._encoded_from:
                continue  # the encoder's lead-in
            if self._is_adts and self._header:
                # The track's own ADTS header, with this length and no checksum.
                header = int.from_bytes(self._header) & ~(0x1FFF << 13 | 3) | 1 << 40
                data = (header | packet.size + 7 << 13).to_bytes(7) + bytes(packet)
                framed = new_packet(data, packet.pts, packet.duration, packet.time_base)
                framed.dts, framed.is_keyframe = packet.dts, True
                packet = framed
            yield packet
