"""One connection to a camera or stream, read through FFmpeg."""

import warnings
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import closing, suppress
from dataclasses import dataclass
from fractions import Fraction
from itertools import islice
from time import perf_counter
from typing import Any, NamedTuple, Protocol, cast

import av
from av.container import InputContainer

from streamfilt.errors import StreamfiltError
from streamfilt.frame import FieldOrder
from streamfilt.media.avframe import TAG_ERRORS, Packet, fraction
from streamfilt.media.files.read.input import Remote
from streamfilt.media.files.read.probe import MAX_PIXELS, has_unlisted_tracks

ANSWER_SECONDS = 30.0
"""A relay may first start its camera. MediaMTX allows that 10 s, and go2rtc 30."""
SILENCE_SECONDS = 4.0
_PICTURE_TIMEOUT = 20.0  # data flows, but a key frame may be this far off
_QUIET_TRACK_SECONDS = 2.0
"""Seconds without a packet, after which the next audio track is used."""
_PACKETS_BETWEEN_TRACK_CHECKS = 50
_END_MARGIN_SECONDS = 1.5
_CLOCKLESS = {"mpjpeg", "mjpeg", "jpeg_pipe", "png_pipe", "h264", "hevc"}
"""Formats without timestamps, for which FFmpeg invents 25 fps."""
_UNPACED = {"hls", "dash", "lavfi"}

# Which options a demuxer takes is known only once it is open.
warnings.filterwarnings("ignore", "The demuxer did not use these options", module="streamfilt")


class Timeouts(NamedTuple):
    """The seconds to wait for a connection to open, and then for each read."""

    answer: float
    silence: float

    @classmethod
    def of(cls, asked: float | None) -> "Timeouts":
        return cls(asked or ANSWER_SECONDS, asked or SILENCE_SECONDS)

    def at_least(self, seconds: float) -> "Timeouts":
        return Timeouts(max(self.answer, seconds), max(self.silence, seconds))


class Absent(StreamfiltError):
    """A source or a server could not be opened, and may be there later."""


class FeedError(StreamfiltError):
    """Why a connection failed or ended. Neither it nor its `__context__` holds the address."""

    def __init__(self, cause: str, kind: type[Exception] = Exception, log: str = "") -> None:
        super().__init__(cause)
        self.kind, self.log = kind, log


class Finished(FeedError):
    """The address is a recording with an end, all of whose frames can be waited for."""

    def __init__(self, remote: Remote | None = None) -> None:
        super().__init__("it is not a live stream")
        self.remote = remote or Remote()


@dataclass(slots=True)
class Capture:
    """A decoded picture or piece of sound, with its times."""

    content: av.VideoFrame | av.AudioFrame
    stamp: float | None
    """Its timestamp in seconds, by the camera's clock."""
    received: float
    """When the work of decoding it began."""
    skipped: int = 0
    """Frames before this one that there was no time to decode."""
    age: float | None = None
    """Seconds from its capture until it was received, where a local device tells."""


class Feed(Protocol):
    """One connection of a live source. Opening it and iterating over it raise FeedError."""

    coding: str
    channels: int
    """The number of audio channels, which is 0 without sound."""
    field_order: FieldOrder | None
    """The field order that the device reports, for pictures that do not state one."""
    needs_pacing: bool
    """It delivers faster than real time."""

    @property
    def has_ended(self) -> bool:
        """Once iteration has stopped: whether the stream is over, as opposed to broken off."""

    @property
    def rate(self) -> Fraction | None: ...

    @property
    def pixel_aspect(self) -> Fraction | None: ...

    def __iter__(self) -> Iterator[Capture]: ...

    def close(self) -> None: ...


def open_input(
    target: Any,
    format: str | None,
    options: dict[str, str],
    timeouts: Timeouts | None = None,
    io_open: Any = None,
) -> InputContainer:
    """With no `timeouts` it waits for ever."""
    started = perf_counter()
    try:
        container: InputContainer = av.open(
            target,
            "r",
            format=format,
            container_options=options,
            io_open=io_open,
            timeout=timeouts and (timeouts.answer, timeouts.silence),
            **TAG_ERRORS,
        )
        return container
    except (av.FFmpegError, OSError) as error:
        has_waited = timeouts is not None and perf_counter() - started >= timeouts.answer
        failure = _failure(error, has_waited)
    raise failure  # outside the handler: the original names the password


def _failure(error: av.FFmpegError | OSError, waited: bool) -> FeedError:
    # A time-out surfaces as whatever error FFmpeg was in the middle of.
    if waited or isinstance(error, av.error.ExitError | TimeoutError):
        return FeedError("no answer", TimeoutError)
    return FeedError(error.strerror or type(error).__name__, type(error))


class AvFeed:
    field_order: FieldOrder | None = None

    def __init__(
        self,
        container: InputContainer,
        ahead: Iterable[Packet] = (),
        on_close: Callable[[], object] = lambda: None,
    ) -> None:
        """`ahead` are packets that were already read. `on_close` frees the container's input."""
        self.container, self._ahead, self._on_close = container, deque(ahead), on_close
        self._latest_stamp = 0.0
        self.ending: bool | None = None
        """If set, the answer of `has_ended`. Otherwise the stream's stated length decides."""
        self.on_late_track: Callable[[], None] | None = None
        """Called once, if a stream that had no sound gains a track. PyAV cannot read it."""
        video = container.streams.best("video")
        if not isinstance(video, av.VideoStream) or not video.codec_context:
            container.close()
            raise FeedError("it has no video that can be decoded", av.InvalidDataError)
        self._video = video
        self.audio_tracks = [track for track in container.streams.audio if track.codec_context]
        self._last_audio_arrival: dict[int, float] = {}
        decoder = video.codec_context
        set_up_decoder(decoder)
        raw = decoder.name in ("rawvideo", "wrapped_avframe")
        self.coding = (decoder.pix_fmt or "raw") if raw else decoder.codec.canonical_name
        channel_counts = (track.codec_context.channels or 2 for track in self.audio_tracks)
        self.channels = max(channel_counts, default=0)
        self._stated_aspect = fraction(video.sample_aspect_ratio)
        self.needs_pacing = container.format.name in _UNPACED
        self._clockless = container.format.name in _CLOCKLESS

    @property
    def rate(self) -> Fraction | None:
        if self._clockless:
            return None
        stated = (self._video.average_rate, self._video.codec_context.framerate)
        return next((rate for rate in map(fraction, stated) if 0 < rate <= 240), None)

    @property
    def has_ended(self) -> bool:
        """A server that plays a recording states its length, as RTSP and RTMP can."""
        length = (self.container.duration or 0) / av.time_base
        is_at_end = 0 < length < self._latest_stamp + _END_MARGIN_SECONDS
        return is_at_end if self.ending is None else self.ending

    @property
    def pixel_aspect(self) -> Fraction | None:
        coded = fraction(self._video.codec_context.sample_aspect_ratio)
        return coded or self._stated_aspect or None

    def __iter__(self) -> Iterator[Capture]:
        try:
            yield from self._decode()
            return
        except (av.FFmpegError, OSError) as error:
            failure = _failure(error, waited=False)
        raise failure  # outside the handler: the original names the password

    def close(self) -> None:
        with suppress(av.FFmpegError):
            self.container.close()
        self._on_close()

    def _decode(self) -> Iterator[Capture]:
        overload, skipped = _Overload(), 0
        picture_timeout = max(_PICTURE_TIMEOUT, getattr(self.container, "open_timeout", 0) or 0)
        asked = last_picture = perf_counter()
        for packet in self._packets():
            received = perf_counter()
            is_video = packet.stream.type == "video"
            if is_video and not self._clockless and packet.pts is not None:
                overload.stamp = float(packet.pts * fraction(packet.time_base))
            skip = overload.skips(received - asked, received, is_video and packet.is_keyframe)
            if is_video and skip and not self.needs_pacing:
                skipped += 1
            elif packet.size and (is_video or self._is_first_active_audio(packet, received)):
                for content in decoded(packet):
                    last_picture = received if is_video else last_picture
                    stamp = self._stamp(content, packet)
                    self._latest_stamp = stamp or self._latest_stamp
                    yield Capture(content, stamp, received, skipped)
                    skipped = 0
            if received - last_picture > picture_timeout:
                raise FeedError("it sends no picture that can be decoded", av.InvalidDataError)
            asked = perf_counter()

    def _is_first_active_audio(self, packet: Packet, now: float) -> bool:
        """Cameras also list a silent track for talking back, before or after the real one."""
        self._last_audio_arrival[packet.stream.index] = now
        arrivals = self._last_audio_arrival.items()
        active = (index for index, time in arrivals if now - time < _QUIET_TRACK_SECONDS)
        return bool(packet.stream.index == min(active))

    def _packets(self) -> Iterator[Packet]:
        streams = [self._video, *self.audio_tracks]
        while self._ahead:
            if (packet := self._ahead.popleft()).stream in streams:
                yield packet
        with suppress(IndexError):  # PyAV raises it at the end of a stream with an unlisted track
            while self.on_late_track and not self.audio_tracks:
                with closing(cast(Any, self.container.demux(*streams))) as packets:
                    for packet in islice(packets, _PACKETS_BETWEEN_TRACK_CHECKS):
                        yield packet
                        if packet.dts is None and not packet.size:  # the end
                            return
                if has_unlisted_tracks(self.container, self._video):
                    self.on_late_track()
                    break
            yield from self.container.demux(*streams)

    def _stamp(self, content: av.VideoFrame | av.AudioFrame, packet: Any) -> float | None:
        if content.pts is None or self._clockless:
            return None
        return float(content.pts * fraction(packet.stream.time_base))


def set_up_decoder(decoder: Any) -> None:
    decoder.thread_type = "SLICE"  # each frame thread would add a frame of delay
    decoder.options = {"max_pixels": MAX_PIXELS}


def decoded(packet: Any, decoder: Any = None) -> list[av.VideoFrame | av.AudioFrame]:
    """A packet that belongs to no stream needs a `decoder`."""
    try:
        return list(decoder.decode(packet) if decoder else packet.decode())
    except av.FFmpegError:
        return []  # one damaged packet is no reason to reconnect


class _Overload:
    """Notices a decoder that cannot keep up, whose delay would otherwise pile up in the socket.

    A reader that keeps up has to wait for data now and then. One that has not for two seconds,
    and is not gaining on a backlog, skips ahead and takes up decoding again at a key frame.
    """

    def __init__(self) -> None:
        self._waited_at = perf_counter()
        self.stamp = self._stamp_at_wait = 0.0
        """The latest video packet's timestamp, and what it was at the last wait for data."""
        self._skipping = False

    def skips(self, waited: float, now: float, at_key_frame: bool) -> bool:
        busy = now - self._waited_at
        is_gaining = not self._skipping and 1 < busy < self.stamp - self._stamp_at_wait
        # If half a second of skipping has not emptied the socket, the sender is not live.
        if waited > 0.002 or is_gaining or (busy > 2.5 and at_key_frame):
            self._waited_at, self._stamp_at_wait, busy = now, self.stamp, 0
        self._skipping = busy > 2 or (self._skipping and not at_key_frame)
        return self._skipping
