"""The video track of an output: its encoder, set up from the source's parameters."""

from dataclasses import replace
from fractions import Fraction
from functools import cache
from typing import cast

import av
from av.codec.context import Flags
from av.container import OutputContainer
from av.video.frame import PictureType

from streamfilt.errors import StreamfiltError, UsageError
from streamfilt.frame import Frame
from streamfilt.media.avframe import Packet
from streamfilt.media.encode.changes import changes
from streamfilt.media.encode.codecs import Encoding, choose_encoding
from streamfilt.media.encode.containers import Container
from streamfilt.media.encode.fitting import Fitter
from streamfilt.media.encode.params import StreamParams
from streamfilt.media.encode.quality import Options, encoder_options
from streamfilt.media.pixels import Layout
from streamfilt.media.ports import Warn
from streamfilt.media.settings import OutputSettings

_PROGRESSIVE, _TOP_FIRST, _BOTTOM_FIRST = 1, 2, 3
_CODES_FIELDS = ("libx264", "mpeg2video", "mpeg4", "prores_aw", "prores_ks", "dnxhd")
_FRAME_COUNTED = ("mpeg1video", "mpeg2video", "mpeg4", "h263", "dvvideo")
_FEWEST_BETWEEN_CHANGES = 5
"""A new encoder costs a key frame, so within so many frames a further change is converted."""


class VideoTrack:
    def __init__(
        self,
        output: OutputContainer,
        container: Container,
        params: StreamParams,
        settings: OutputSettings,
        warn: Warn,
        extra_options: Options | None = None,
        encoding: Encoding | None = None,
    ) -> None:
        """`extra_options` and `encoding` override what follows from `settings`."""
        self.encoding = encoding = encoding or choose_encoding(container, params, settings, warn)
        self._container, self._rate, self._settings = container, params.rate, settings
        self._warn, self._extra_options = cache(warn), dict(extra_options or {})
        self.time_base = _time_base(params, encoding, container)
        self._durations: dict[int, int] = {}
        self._last: int | None = None
        self._steady = SteadyRate(container, params.rate, warn)
        self.stream = self._add_stream(output)
        self.stream.time_base = self.time_base
        if params.display_matrix and container.rotation:
            self.stream.set_display_matrix(params.display_matrix)
        if container.muxer == "avi":
            self._extra_options["bf"] = "0"  # AVI cannot say that frames are stored out of order
        if container.follows_changes and encoding.encoder == "libx264":
            self._extra_options["x264opts"] = "force-cfr=1"  # or nothing would state the rate
        keeps_hdr = container.is_matroska or encoding.encoder in ("libx264", "libx265")
        if params.mastering_display and not keeps_hdr:
            warn("this output has no HDR10 metadata: .mkv keeps it, and so does --codec hevc")
        if encoding.encoder == "libx265" and container.is_quicktime:
            self.stream.codec_context.codec_tag = "hvc1"  # Apple's players refuse the other one
        self._open(self.stream.codec_context, params)
        self._since_change = _FEWEST_BETWEEN_CHANGES

    def encode(self, frame: Frame | None, is_key: bool = False) -> list[Packet]:
        """A frame of None flushes the encoder."""
        if frame is None:
            return self._packets(None)
        earlier = self._follow(frame) if self._container.follows_changes else []
        picture = self.fit(frame)
        picture.pict_type = PictureType.I if is_key else PictureType.NONE
        picture.pts, picture.time_base = self._time_of(frame), self.time_base
        picture.duration = self._durations[picture.pts] = self._duration_of(frame)
        return earlier + self._packets(picture)

    def _packets(self, picture: av.VideoFrame | None) -> list[Packet]:
        packets = self._context.encode(picture)
        for packet in packets:  # encoders that reorder frames forget how long each lasts
            packet.duration = self._durations.pop(packet.pts or 0, packet.duration)
            packet.time_base = self.time_base
        return packets

    def _open(self, context: av.VideoCodecContext, params: StreamParams) -> None:
        encoding, settings, warn = self.encoding, self._settings, self._warn
        options = encoder_options(encoding, params, settings, warn) | self._extra_options
        self.fit = Fitter(params, encoding, warn, upright=not self._container.rotation)
        if params.field_order and encoding.encoder not in (*_CODES_FIELDS, "ffv1"):
            warn(f"{encoding.encoder} cannot say that the video is interlaced: H.264 and FFV1 can")
        context.time_base, self._context, self._params = self.time_base, context, params
        open_encoder(context, self.fit, params, options, settings.encoder_threads)

    def _follow(self, frame: Frame) -> list[Packet]:
        """Start a new encoder where the stream changes. Returns the old one's last packets."""
        current, self._since_change = self._params.following(frame), self._since_change + 1
        if self._since_change < _FEWEST_BETWEEN_CHANGES or not any(changes(self._params, current)):
            return []
        earlier, self._since_change = self._packets(None), 0
        same_codec = replace(self._settings, codec=self.encoding.encoder)
        if Layout.of(current.format) != Layout.of(self._params.format):
            self.encoding = choose_encoding(self._container, current, same_codec, self._warn)
        context = cast(av.VideoCodecContext, av.CodecContext.create(self.encoding.encoder, "w"))
        context.framerate = self._rate
        self._open(context, current)
        return earlier

    def _add_stream(self, output: OutputContainer) -> av.VideoStream:
        try:
            return cast(av.VideoStream, output.add_stream(self.encoding.encoder, self._rate))
        except ValueError:
            raise UsageError(
                f"{self._container.name} cannot hold {self.encoding.encoder} video: "
                "leave out --codec, or write .mkv"
            ) from None

    def _time_of(self, frame: Frame) -> int:
        if not self._container.timed:
            return self._steady.count(frame.seconds)
        time = frame.pts
        if frame.time_base != self.time_base:
            time = round(frame.pts * frame.time_base / self.time_base)
        self._last = time if self._last is None else max(time, self._last + 1)
        return self._last

    def _duration_of(self, frame: Frame) -> int:
        known = frame.duration if self._container.timed else 0
        return max(1, round((known * frame.time_base or 1 / self._rate) / self.time_base))


class SteadyRate:
    """Counts frames for a format that has no timestamps, and warns if that changes their times."""

    def __init__(self, container: Container, rate: Fraction, warn: Warn) -> None:
        self._name, self._rate, self._warn = container.name, float(rate), warn
        self._count, self._start, self._warned = -1, 0.0, False

    def count(self, seconds: float) -> int:
        self._count += 1
        if not self._count:
            self._start = seconds
        if abs(seconds - self._start - self._count / self._rate) > 0.25 and not self._warned:
            self._warned = True
            self._warn(
                f"{self._name} has one frame rate, so the frames are spaced evenly "
                f"at {self._rate:.4g} a second: .mkv and .mp4 keep their times"
            )
        return self._count


def open_encoder(
    context: av.VideoCodecContext,
    fit: Fitter,
    params: StreamParams,
    options: Options,
    threads: int | None,
) -> None:
    context.width, context.height = fit.width, fit.height
    context.pix_fmt = "pal8" if context.name == "gif" else fit.pixel_format
    fit.tags.apply(context)
    if fit.pixel_aspect:
        context.sample_aspect_ratio = fit.pixel_aspect
    orders = {None: _PROGRESSIVE, "tff": _TOP_FIRST, "bff": _BOTTOM_FIRST}
    context.field_order = orders[fit.field_order]
    if fit.field_order and context.name in _CODES_FIELDS:
        context.flags |= Flags.interlaced_dct | Flags.interlaced_me
    if fit.field_order and context.name == "libx264":
        # x264 starts top field first, and would learn better from the frames too late.
        parameters = filter(None, [options.get("x264-params"), f"{fit.field_order}=1"])
        options = options | {"x264-params": ":".join(parameters)}
    context.thread_type, context.thread_count = "AUTO", threads or 0
    if params.format.colour == "yuv" and params.format.chroma_shift == (1, 1):
        options = {"chroma_sample_location": str(params.chroma_location)} | options
    context.options = {key: value for key, value in options.items() if value}
    try:
        context.open()
    except av.FFmpegError as error:
        raise StreamfiltError(
            f"the {context.name} encoder refuses {fit.width}x{fit.height} {fit.pixel_format} at "
            f"{float(params.rate):.4g} frames a second ({error.strerror}): "
            "choose another --codec or format"
        ) from None


def _time_base(params: StreamParams, encoding: Encoding, container: Container) -> Fraction:
    if container.coarse or not container.timed or encoding.encoder in _FRAME_COUNTED:
        return (1 / params.rate).limit_denominator(65535)
    return params.time_base
