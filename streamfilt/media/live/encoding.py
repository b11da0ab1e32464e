"""Encoding live video and its sound so that nothing is held back."""

import gc
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from fractions import Fraction
from typing import Any, cast

import av
from av.container import OutputContainer

from streamfilt.frame import Frame
from streamfilt.media.avframe import Packet
from streamfilt.media.encode.codecs import choose_encoding
from streamfilt.media.encode.containers import Container
from streamfilt.media.encode.fitting import SideBySide
from streamfilt.media.encode.video import VideoTrack
from streamfilt.media.live.source import LiveSource
from streamfilt.media.ports import Warn
from streamfilt.media.settings import OutputSettings

_X264 = {"tune": "zerolatency"}
_VPX = {"lag-in-frames": "0", "deadline": "realtime"}
_WITHOUT_DELAY = {
    "libx264": _X264,
    "libx264rgb": _X264,
    "libx265": _X264,
    "libvpx": _VPX,
    "libvpx-vp9": _VPX,
    "libsvtav1": {"svtav1-params": "pred-struct=1"},
}
_USUAL_QUALITY = 23
_SAMPLE_RATE = 48_000
_SOUND_JITTER = 0.15
_LONGEST_SILENCE = 10
_SOUND_IS_MISSING = 1.0


class LiveEncoding:
    """The choices for one output, which may go through many files or connections."""

    def __init__(
        self, source: LiveSource, container: Container, settings: OutputSettings, warn: Warn
    ) -> None:
        self.source, self.container = source, container
        self._warn, self._warned = warn, set[str]()
        params = replace(source.params, codec=None)
        if params.format.colour == "yuv" and not settings.lossless:
            # Webcams give 4:2:2, which browsers and phones do not play.
            params = replace(params, format=replace(params.format, chroma_shift=(1, 1)))
        self._pair = SideBySide(params) if settings.side_by_side else None
        self._params = self._pair.params if self._pair else params
        encoder = choose_encoding(container, self._params, settings, self._warn_once).encoder
        self._options = _WITHOUT_DELAY.get(encoder, {})
        if self._options:
            self._options = self._options | {"g": str(max(1, round(params.rate)))}
            settings = replace(settings, preset=settings.preset or self._preset())
        if encoder == "libx264" and settings.crf is None and not settings.lossless:
            settings = replace(settings, crf=_USUAL_QUALITY)
            if settings.preset == "ultrafast":  # a fixed quantiser saves a fifth of its time
                self._options |= {"crf": "", "qp": str(_USUAL_QUALITY)}
        self._settings = settings

    def _preset(self) -> str:
        """Slower ones would take the time that the filters need."""
        format = self._params.format
        pixels_a_second = format.width * format.height * self._params.rate
        return "veryfast" if pixels_a_second <= 800 * 600 * 30 else "ultrafast"

    def add_video(self, output: OutputContainer) -> VideoTrack:
        return VideoTrack(
            output, self.container, self._params, self._settings, self._warn_once, self._options
        )

    def picture(self, frame: Frame, original: Frame) -> Frame:
        return self._pair(frame, original) if self._pair else frame

    def _warn_once(self, line: str) -> None:
        if line not in self._warned:
            self._warned.add(line)
            self._warn(line)


class LiveWriter:
    """One file or connection, whose time starts at its first frame. Errors are FFmpeg's."""

    def __init__(self, target: Any, encoding: LiveEncoding, options: dict[str, str]) -> None:
        gc.collect()  # PyAV's filter graphs are cycles, and an earlier writer's hold threads
        container, source = encoding.container, encoding.source
        options = {"flush_packets": "1"} | options
        self._encoding = encoding
        self._output = av.open(target, "w", container.muxer, container_options=options)
        self._video = encoding.add_video(self._output)
        self._sound = None
        if source.channels and container.audio:
            self._sound = _SoundTrack(self._output, container.audio, source.channels)
        self._first: tuple[int, float] | None = None
        self._end = 0.0

    def write(self, frame: Frame, original: Frame) -> None:
        first_pts, _ = self._first = self._first or (frame.pts, frame.seconds)
        picture = self._encoding.picture(frame, original)
        self._write_sound(frame.seconds)
        self._output.mux(self._video.encode(replace(picture, pts=picture.pts - first_pts)))
        self._end = frame.seconds + float(1 / self._encoding.source.info.rate)

    def close(self) -> None:
        try:
            if self._first:
                self._write_sound(self._end)
                self._output.mux(self._video.encode(None))
                self._output.mux(self._sound.stream.encode(None) if self._sound else [])
        finally:
            self._output.close()

    def _write_sound(self, until: float) -> None:
        waiting = self._encoding.source.sound
        if not self._sound or not self._first:
            return
        zero = self._first[1]
        while waiting and waiting[0][0] < until:
            time, sound = waiting.popleft()
            self._output.mux(list(self._sound.encode(time - zero, sound)))
        self._output.mux(list(self._sound.be_silent_until(until - zero - _SOUND_IS_MISSING)))


class _SoundTrack:
    """Always encoded anew: a camera's codec may not fit the container, or change on reconnect."""

    def __init__(self, output: OutputContainer, encoder: str, channels: int) -> None:
        self._layout = "mono" if channels == 1 else "stereo"
        options = {"aac_coder": "fast"} if encoder == "aac" else {}
        stream = output.add_stream(encoder, _SAMPLE_RATE, options, layout=self._layout)
        self.stream = cast(av.AudioStream, stream)
        self.stream.codec_context.bit_rate = 64_000 * min(channels, 2)
        self._position = 0
        self._arriving: tuple[str, str, int] | None = None

    def encode(self, time: float, sound: av.AudioFrame) -> Iterator[Packet]:
        """Sound follows on without a seam unless its time says that it is out of step."""
        gap = time - self._position / _SAMPLE_RATE
        if gap < (-_SOUND_JITTER if self._position else -sound.samples / sound.sample_rate):
            return
        if gap > _SOUND_JITTER or not self._position:
            yield from self.be_silent_until(time)
        arriving = sound.format.name, sound.layout.name, sound.sample_rate
        if arriving != self._arriving:
            self._arriving = arriving
            self._resampler = av.AudioResampler("s16", self._layout, _SAMPLE_RATE)
        sound.pts = None
        resampled = []
        with suppress(av.FFmpegError):  # sound that cannot be converted becomes silence
            resampled = self._resampler.resample(sound)
        for piece in resampled:
            yield from self._append(piece)

    def be_silent_until(self, time: float) -> Iterator[Packet]:
        samples = round(time * _SAMPLE_RATE) - self._position
        if samples > _LONGEST_SILENCE * _SAMPLE_RATE:
            self._position += samples
        elif samples > 0:
            silence = av.AudioFrame("s16", self._layout, samples)
            silence.planes[0].update(bytes(silence.planes[0].buffer_size))
            silence.sample_rate = _SAMPLE_RATE
            yield from self._append(silence)

    def _append(self, sound: av.AudioFrame) -> list[Packet]:
        sound.pts, sound.time_base = self._position, Fraction(1, _SAMPLE_RATE)
        self._position += sound.samples
        return self.stream.encode(sound)
