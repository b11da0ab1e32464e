"""Encoding live video and its sound so that nothing is held back."""

import gc
import math
from contextlib import suppress
from dataclasses import replace
from functools import cache
from typing import Any

import av

from streamfilt.errors import UsageError
from streamfilt.frame import Frame
from streamfilt.media.avframe import ColourTags, Packet
from streamfilt.media.encode.audio import AudioEncoder, add_audio
from streamfilt.media.encode.codecs import choose_encoding, named_encoder
from streamfilt.media.encode.containers import Container
from streamfilt.media.encode.muxer import Muxer
from streamfilt.media.encode.params import StreamParams
from streamfilt.media.encode.side_by_side import SideBySide
from streamfilt.media.live.sources.base import LiveDescription
from streamfilt.media.ports import Warn
from streamfilt.media.settings import AUDIO_ENCODERS, OutputSettings

# Frame threads would hold back as many frames as there are cores.
_X264 = {"tune": "zerolatency", "thread_type": "slice", "forced-idr": "1"}
_VPX = {"lag-in-frames": "0", "deadline": "realtime"}
_LOW_LATENCY_OPTIONS = {
    "libx264": _X264,
    "libx264rgb": _X264,
    "libx265": _X264,
    "libvpx": _VPX,
    "libvpx-vp9": _VPX,
    "libsvtav1": {"svtav1-params": "pred-struct=1"},
}
_DEFAULT_CRF = 23
_SAMPLE_RATE, _BITS_PER_CHANNEL = 48_000, 64_000
_KEY_SECONDS, _MOST_BETWEEN_KEYS = 1, 250
"""Key frames go by time, since cameras do not keep to the rate that they state."""
_KEY_SLACK = 0.008
_SOUND_JITTER = 0.15
_SOUND_STRETCH = 0.002
"""A change of speed that nobody hears, and that is more than any clock drifts."""
_LONGEST_SILENCE = 10
_SOUND_WAIT_SECONDS = 1.0
"""Sound that is later than this is taken to be missing, and silence is written."""


class LiveEncoding:
    """The choices for one output, which may go through many files or connections."""

    def __init__(
        self,
        source: LiveDescription,
        params: StreamParams,
        container: Container,
        settings: OutputSettings,
        warn: Warn,
        needs_sound: bool = False,
        is_published: bool = False,
    ) -> None:
        """With `needs_sound`, a source that has none gets silence."""
        self.source, self.container, self.rate = source, container, params.rate
        self._needs_sound, self.audio = needs_sound, _audio_encoder(container, settings)
        self.warn, params = cache(warn), replace(params, codec=None)
        self._side_by_side = SideBySide(params) if settings.side_by_side else None
        self._params = params = self._side_by_side.params if self._side_by_side else params
        if not settings.lossless:
            params = _for_players(params, container, settings, is_published, self.warn)
        self._encoding = choose_encoding(container, params, settings, self.warn)
        encoder, bits = self._encoding.encoder, self._encoding.layout.bits
        is_asked_for = settings.lossless or settings.depth or settings.codec
        if bits > 8 and encoder in _LOW_LATENCY_OPTIONS and not is_asked_for:
            self.warn(
                f"the recording keeps {bits} bits, which few browsers and phones play: "
                "--depth 8 gives video that all do"
            )
        self._options = _LOW_LATENCY_OPTIONS.get(encoder, {})
        if self._options:
            self._options = self._options | {"g": str(_MOST_BETWEEN_KEYS)}
            settings = replace(settings, preset=settings.preset or self._preset())
        if encoder == "libx264" and settings.crf is None and not settings.lossless:
            settings = replace(settings, crf=_DEFAULT_CRF)
            # A fixed quantiser saves a fifth of the time, but keeps to no bitrate.
            if settings.preset == "ultrafast" and not settings.bitrate:
                self._options |= {"crf": "", "qp": str(_DEFAULT_CRF)}
        self._settings = settings

    @property
    def channels(self) -> int:
        return min(self.source.channels, 2) or 2 * self._needs_sound

    def _preset(self) -> str:
        """Slower presets would take the time that the filters need."""
        format = self._params.format
        pixels_a_second = format.width * format.height * self._params.rate
        return "veryfast" if pixels_a_second <= 800 * 600 * 30 else "ultrafast"

    def muxer(self, target: Any, options: dict[str, str]) -> Muxer:
        container = self.container.with_options(**{"flush_packets": "1"} | options)
        return Muxer(
            target,
            container,
            self._params,
            self._settings,
            self.warn,
            self._options,
            self._encoding,
        )

    def picture(self, frame: Frame, original: Frame) -> Frame:
        return self._side_by_side(frame, original) if self._side_by_side else frame


def _for_players(
    params: StreamParams,
    container: Container,
    settings: OutputSettings,
    is_published: bool,
    warn: Warn,
) -> StreamParams:
    """The format to choose the encoder for. Browsers and phones play neither 4:2:2 nor grey."""
    format = params.format
    encoder = named_encoder(settings.codec) if settings.codec else container.video[0]
    if format.colour == "yuv" or (format.colour == "grey" and encoder in _LOW_LATENCY_OPTIONS):
        format = replace(format, colour="yuv", chroma_shift=(1, 1))
    if not is_published or settings.depth or settings.codec:
        return replace(params, format=format)
    if format.bits > 8:
        kind = "HDR" if params.hdr else f"{format.bits}-bit"
        warn(f"the {kind} video is published with 8 bits, for players: --depth 10 gives it more")
    # HDR's tags would choose HEVC. The encoder still gets them, from the frames' own parameters.
    format = replace(format, bits=8)
    return replace(params, format=format, tags=ColourTags.of_format(format), mastering_display=None)


def _audio_encoder(container: Container, settings: OutputSettings) -> str | None:
    if (codec := settings.audio_codec) is None:
        return container.audio
    if not container.audio or codec not in (container.copies_audio or [codec]):
        raise UsageError(
            f"{container.name} cannot hold {codec}: leave out --audio-codec, or write .mkv"
        )
    return AUDIO_ENCODERS[codec]


class LiveWriter:
    """One file or connection, whose time starts at its first frame. It raises FFmpeg's errors."""

    def __init__(
        self, target: Any, encoding: LiveEncoding, options: dict[str, str], comment: str = ""
    ) -> None:
        gc.collect()  # PyAV's filter graphs are cycles, and an earlier writer's hold threads
        self._encoding, self._muxer = encoding, encoding.muxer(target, options)
        if comment:
            tag = "service_name" if encoding.container.muxer == "mpegts" else "comment"
            self._muxer.output.metadata[tag] = comment
        # Sound is never copied: a camera's codec may not fit the container, or change on reconnect.
        self._sound: AudioEncoder | None = None
        channels, encoder = encoding.channels, encoding.audio
        if channels and encoder:
            self._stream = add_audio(self._muxer.output, encoder, _SAMPLE_RATE, channels)
            context = self._stream.codec_context
            context.bit_rate = _BITS_PER_CHANNEL * channels
            context.options = {"aac_coder": "fast"} if encoder == "aac" else {}
            self._sound = AudioEncoder(context, _SOUND_JITTER, 0, _LONGEST_SILENCE, _SOUND_STRETCH)
        self._first: tuple[int, float] | None = None
        """The first frame's time, as a pts and in seconds."""
        self._end, self._next_key = 0.0, -math.inf

    def write(self, frame: Frame, original: Frame) -> None:
        first_pts, _ = self._first = self._first or (frame.pts, frame.seconds)
        picture = self._encoding.picture(frame, original)
        self._write_sound(frame.seconds)
        if is_key := frame.seconds >= self._next_key:
            self._next_key = frame.seconds + _KEY_SECONDS - _KEY_SLACK
        self._muxer.write(replace(picture, pts=picture.pts - first_pts), is_key)
        self._end = frame.seconds + float(1 / self._encoding.rate)

    def close(self) -> None:
        try:
            if self._first:
                self._write_sound(self._end)
                self._muxer.write(None)
                if self._sound:
                    self._muxer.mux(self._sound.flush(), self._stream)
        finally:
            self._first = None
            self._muxer.close()

    def _write_sound(self, until: float) -> None:
        waiting = self._encoding.source.sound
        if waiting and not self._sound and self._encoding.audio:
            self._encoding.warn(
                "the source's sound began after the output did, which has no track for it: "
                "it is left out until the next segment, connection or run"
            )
        if not self._sound or not self._first:
            return
        zero, packets = self._first[1], list[Packet]()
        while waiting and waiting[0][0] < until:
            time, sound = waiting.popleft()
            with suppress(av.FFmpegError):  # sound that cannot be converted becomes silence
                if time - zero > -sound.samples / sound.sample_rate:
                    packets += self._sound.encode(sound, time - zero)
        wait = _SOUND_WAIT_SECONDS if self._encoding.source.channels else 0
        packets += self._sound.be_silent_until(until - zero - wait)
        self._muxer.mux(packets, self._stream)
