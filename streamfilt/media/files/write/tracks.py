"""Other tracks are copied if the output can hold them, or converted, or left out with a warning."""

import io
from collections.abc import Callable, Iterator
from contextlib import suppress
from fractions import Fraction
from typing import Any, Protocol, cast

import av
from av.container import InputContainer, OutputContainer
from av.stream import AttachmentStream, Disposition, Stream
from av.subtitles.codeccontext import SubtitleCodecContext

from streamfilt.frame import FrameFormat
from streamfilt.media.avframe import Packet, fraction
from streamfilt.media.encode.audio import AudioEncoder, add_audio
from streamfilt.media.encode.containers import MKV, MP4, Container
from streamfilt.media.files.read.input import is_cover, videos_of
from streamfilt.media.files.read.sound import JITTER, ChangingCopy, SoundDecoder, can_change
from streamfilt.media.files.write.tags import track_tags
from streamfilt.media.ports import Warn

_USUAL_CUE_SECONDS = 4
_PICTURES = {"mjpeg": ("cover.jpg", "image/jpeg"), "png": ("cover.png", "image/png")}


class OutputTrack(Protocol):
    stream: Any

    def convert(self, packet: Packet | None) -> Iterator[Packet]:
        """The output's packets for one packet of the input. None ends the track."""


class _Copy:
    def __init__(self, output: OutputContainer, source: Stream) -> None:
        self.stream = output.add_stream_from_template(source, opaque=True)

    def convert(self, packet: Packet | None) -> Iterator[Packet]:
        if packet is not None:
            yield packet


class _AudioConverter:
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


class _SubtitleConverter:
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


def add_track(
    output: OutputContainer, container: Container, source: Stream, lossless: bool, warn: Warn
) -> OutputTrack | None:
    """Returns None if the output cannot hold the stream, or does not need it."""
    track = _new_track(output, container, source, lossless, warn)
    if track is None:
        warn_left_out(container, source, warn)
        return None
    is_copied = isinstance(track, _Copy | ChangingCopy)
    track.stream.metadata.update(track_tags(source, container, is_copied))
    track.stream.disposition = Disposition(source.disposition)
    return track


def state_canvas(stream: Stream, source: FrameFormat) -> None:
    """A DVD's subtitles state no size, and would be drawn on the picture as the filters left it."""
    context = stream.codec_context
    if context is not None and _codec_name(stream) == "dvd_subtitle":
        stated = context.extradata or b""
        if b"size:" not in stated:
            context.extradata = b"size: %dx%d\n" % (source.width, source.height) + stated


def warn_left_out(container: Container, source: Stream, warn: Warn) -> None:
    if not _is_rebuilt_by_muxer(source):
        warn(f"{_describe(source)} is left out: {_remedy(container, source)}")


def attach(output: OutputContainer, container: Container, source: Stream, cover: bytes) -> bool:
    """Put a font or cover art into a Matroska header. Returns False for other containers."""
    name, mimetype = _PICTURES.get(_codec_name(source), ("attachment", "application/octet-stream"))
    data = source.data if isinstance(source, AttachmentStream) else cover
    if container.muxer != "matroska" or not data:
        return False
    tags = source.metadata
    output.add_attachment(tags.get("filename", name), tags.get("mimetype", mimetype), data)
    return True


def _new_track(
    output: OutputContainer, container: Container, source: Stream, lossless: bool, warn: Warn
) -> OutputTrack | None:
    if _can_copy(container, source):
        context = source.codec_context
        is_adts = _codec_name(source) == "aac" and not (context and context.extradata)
        if source.type == "audio" and (is_adts or can_change(source)):
            return ChangingCopy(output, container, source, warn)
        return _Copy(output, source)
    if source.codec_context is None:
        return None
    if source.type == "subtitle" and source.codec_context.codec.text_sub and container.subtitles:
        return _SubtitleConverter(output, source, container.subtitles)
    if source.type != "audio" or not container.audio or not _has_sound(source):
        return None
    codec = source.codec_context.codec
    wants_lossless = lossless or (container.muxer != "mp4" and codec.lossless and not codec.lossy)
    for encoder in (container.lossless_audio if wants_lossless else None, container.audio):
        if encoder and _holds(
            container, lambda trial, e=encoder: _AudioConverter(trial, source, e)
        ):
            remedy = ": .mkv keeps it as it is" if _can_copy(MKV, source) else ""
            target = f"{encoder.removeprefix('lib')} for {container.name}"
            warn(f"{_describe(source)} is converted to {target}{remedy}")
            return _AudioConverter(output, source, encoder, from_zero=container.muxer == "avi")
    return None


def _can_copy(container: Container, source: Stream) -> bool:
    name = _codec_name(source)
    if source.type == "audio":
        expected = container.copies_audio is None or name.startswith(container.copies_audio)
        allowed = container.audio is not None and expected and _has_sound(source)
        # These PCM and AAC variants are framed for one kind of container.
        allowed &= name not in ("pcm_dvd", "pcm_bluray") and not name.endswith("_planar")
        allowed &= name != "aac_latm" or container.muxer == "mpegts"
    elif source.type == "subtitle":
        allowed = container.copies_subtitles is None or name in container.copies_subtitles
    elif source.type == "data":
        allowed = container.is_quicktime and "GoPro MET" in _handler(source)
    else:
        allowed = is_cover(source) and container.muxer == "mp4" and name in _PICTURES
    return allowed and _holds(container, lambda trial: _trial_copy(trial, source))


def _trial_copy(output: OutputContainer, source: Stream) -> None:
    _Copy(output, source).stream.disposition = Disposition(source.disposition)


def _holds(container: Container, add: Callable[..., object]) -> bool:
    """Whether the muxer can write a header with such a track. Its list of codecs is unreliable."""
    with suppress(av.FFmpegError, ValueError), av.open(io.BytesIO(), "w", container.muxer) as trial:
        add(trial)
        trial.start_encoding()
        return True
    return False


def _has_sound(source: Stream) -> bool:
    """A broadcast lists tracks that never get a packet."""
    context = cast(av.AudioCodecContext | None, source.codec_context)
    return context is not None and bool(context.sample_rate and context.layout.nb_channels)


def _is_rebuilt_by_muxer(source: Stream) -> bool:
    """Timecode comes from the video's tag, and QuickTime's chapter track from the chapters."""
    if source.type != "data":
        return False
    if _codec_name(source) == "dvd_nav_packet":  # a disc's menus and seeking tables
        return True
    chapter_text = _codec_name(source) == "bin_data" and "GoPro" not in _handler(source)
    # If no video stream has the timecode too, this is Sony's track, which also holds the lens and
    # the exposure of each frame.
    video_has_it = any("timecode" in video.metadata for video in source.container.streams.video)
    is_timecode = "timecode" in source.metadata and source.frames <= 1 and video_has_it
    return is_timecode or (chapter_text and bool(source.container.chapters()))


def _handler(source: Stream) -> str:
    return source.metadata.get("handler_name", "")


def _codec_name(source: Stream) -> str:
    if source.codec_context is None:
        return getattr(source, "name", None) or "unknown codec"
    return source.codec_context.codec.canonical_name


def _describe(source: Stream) -> str:
    kind = "cover art" if is_cover(source) else source.type
    name = _codec_name(source) if source.codec_context else _handler(source) or _codec_name(source)
    details = [name, source.metadata.get("language", "und")]
    return f"{kind} stream {source.index} ({', '.join(d for d in details if d != 'und')})"


def _remedy(container: Container, source: Stream) -> str:
    if source.type == "video" and not is_cover(source):
        videos = videos_of(cast(InputContainer, source.container))
        number = [video.index for video in videos].index(source.index)
        return f"a run cleans one video, and --stream {number} picks this one"
    if source.type == "data":
        kept = _can_copy(MP4, source)
    elif source.type == "audio":
        kept = _has_sound(source)
    else:
        text = source.codec_context is not None and source.codec_context.codec.text_sub
        kept = source.type == "attachment" or is_cover(source) or text or _can_copy(MKV, source)
    if not kept:
        return "FFmpeg cannot copy it to another file"
    return f"{container.name} cannot hold it, {'.mp4' if source.type == 'data' else '.mkv'} can"
