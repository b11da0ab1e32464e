"""What users may say about a source and an output. None means "choose for me".

To add an option, declare it here, use it, and give `streamfilt.run` the keyword.
"""

import math
import re
from dataclasses import dataclass

from streamfilt.errors import UsageError
from streamfilt.media.options import ENCODING, EXCERPT, FILTERING, LIVE, Scope, option, options_of

DEPTHS = (8, 10, 12, 16)
MAX_THREADS = 256
MAX_CRF = 63
"""The highest of any codec. Each codec's own range is checked later."""
VIDEO_ENCODERS = {
    "h264": "libx264",
    "x264": "libx264",
    "avc": "libx264",
    "h265": "libx265",
    "x265": "libx265",
    "hevc": "libx265",
    "av1": "libsvtav1",
    "vp8": "libvpx",
    "vp9": "libvpx-vp9",
    "prores": "prores_aw",
    "mpeg2": "mpeg2video",
}
"""The encoders that the usual names of codecs stand for."""
AUDIO_ENCODERS = {"aac": "aac", "opus": "libopus"}
_MAX_SECONDS = 10**9
_SECONDS = {"s": 1, "m": 60, "min": 60, "h": 3600, "d": 86_400, "w": 604_800}


@dataclass(frozen=True, kw_only=True)
class _Settings:
    """Settings of both source and output. A flag sets both, and a pipeline file either."""

    ca_file: str | None = option(
        LIVE,
        "FILE.pem",
        "Trust only these TLS certificates.",
        scope=Scope.ADDRESSES,
        in_files=False,
    )
    verify_tls: bool = option(
        LIVE,
        None,
        "Refuse a certificate that is not trusted.",
        default=False,
        scope=Scope.ADDRESSES,
    )
    timeout: float | None = option(
        LIVE,
        "SECONDS",
        "Wait so long for an answer, or for a frame. Default: 30, and 4.",
        scope=Scope.CONNECTIONS,
        limits=(0.1, 3600),
        changes_output=False,
    )
    wait: bool = option(
        LIVE,
        None,
        "Keep trying a device, stream or server that is not there yet.",
        default=False,
        scope=Scope.CONNECTIONS,
        changes_output=False,
    )

    def __post_init__(self) -> None:
        for name, declared in OPTIONS.items():
            declared.check(name, getattr(self, name, None))


@dataclass(frozen=True, kw_only=True)
class SourceSettings(_Settings):
    start: float | None = option(
        EXCERPT,
        "SECONDS",
        "Begin here, like 90 or 1:30.",
        scope=Scope.FILES,
        limits=(0, _MAX_SECONDS),
    )
    duration: float | None = option(
        EXCERPT, "SECONDS", "Stop after this much video.", limits=(0.001, _MAX_SECONDS)
    )
    frames: int | None = option(
        EXCERPT, "N", "Stop after this many frames, dropped ones included.", limits=(1, 10**12)
    )
    stream: int | None = option(
        EXCERPT,
        "N",
        "Which video stream of a file, counted from 0.",
        scope=Scope.FILES,
        limits=(0, 999),
    )
    fields: str | None = option(
        FILTERING,
        "tff|bff|progressive",
        "Which field comes first, if the source says it wrongly or not at all.",
        choices=("tff", "bff", "progressive"),
    )
    # Only false changes the output, which `Pipeline.decisive_settings` knows.
    audio: bool | None = option(
        ENCODING,
        None,
        "--no-audio leaves the sound out, and asks no RTSP camera for it.",
        changes_output=False,
    )
    size: str | None = option(
        LIVE, "WxH", "Ask a camera for this picture size.", scope=Scope.CAMERAS
    )
    fps: float | None = option(
        LIVE,
        "N",
        "Frame rate of a camera or of numbered images.",
        scope=Scope.RATES,
        limits=(0.001, 1000),
    )
    input_format: str | None = option(
        LIVE, "NAME", "Ask a camera for mjpeg, yuyv422, nv12...", scope=Scope.CAMERAS
    )
    backend: str | None = option(
        LIVE,
        "NAME",
        "ffmpeg, opencv, or lavfi for test patterns. Default: ffmpeg, then opencv.",
        scope=Scope.CAMERAS,
        choices=("ffmpeg", "opencv", "lavfi"),
    )
    transport: str | None = option(
        LIVE,
        "tcp|udp",
        "How RTSP is carried. Default: tcp, then udp.",
        scope=Scope.RTSP,
        choices=("tcp", "udp"),
    )
    realtime: bool = option(LIVE, None, "Play a file as if it were live.", default=False)
    live: bool | None = option(LIVE, None, "Whether a URL or pipe is live. Default: as it says.")
    microphone: str | None = option(
        LIVE,
        "NAME",
        "Add its sound. See: streamfilt devices.",
        scope=Scope.MICROPHONES,
        in_files=False,
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.audio is False and self.microphone is not None:
            raise UsageError("--microphone adds sound and --no-audio forbids it: leave one out")
        if self.size is not None:
            parse_size(self.size)

    @property
    def is_whole(self) -> bool:
        """Whether the whole source is asked for, and not an excerpt."""
        return not (self.start or self.duration or self.frames)


@dataclass(frozen=True, kw_only=True)
class OutputSettings(_Settings):
    overwrite: bool = option(
        ENCODING,
        None,
        "Replace existing files, but never the input.",
        default=False,
        in_files=False,
        changes_output=False,
    )
    share: bool = option(
        ENCODING,
        None,
        "Make an MP4 that plays anywhere: deinterlaced, cropped, SDR, H.264 and AAC.",
        default=False,
    )
    codec: str | None = option(
        ENCODING,
        "NAME",
        "Like h264, hevc, av1 or ffv1. Default: by container.",
        scope=Scope.ENCODED,
    )
    crf: float | None = option(
        ENCODING, "N", "Quality: lower is better and larger.", scope=Scope.ENCODED
    )
    bitrate: str | None = option(
        ENCODING, "RATE", "The video's limit, like 2500k or 4M.", scope=Scope.ENCODED
    )
    preset: str | None = option(
        ENCODING,
        "NAME",
        "Encoder speed, from ultrafast to placebo. Default for files: fast.",
        scope=Scope.ENCODED,
    )
    lossless: bool = option(
        ENCODING, None, "Encode without any loss.", default=False, scope=Scope.ENCODED
    )
    depth: int | None = option(
        ENCODING, "BITS", "8, 10, 12 or 16. 10 keeps skies smooth. Default: as it is."
    )
    side_by_side: bool = option(
        ENCODING, None, "Write before and after together.", default=False, scope=Scope.ENCODED
    )
    encoder_threads: int | None = option(
        ENCODING,
        "N",
        "Threads for the encoder. Default: every core.",
        scope=Scope.ENCODED,
        limits=(1, MAX_THREADS),
        changes_output=False,
    )
    segment: float | None = option(
        LIVE,
        "SECONDS",
        "Split a recording into files of this length.",
        scope=Scope.RECORDINGS,
        limits=(1, _MAX_SECONDS),
    )
    keep: str | None = option(
        LIVE,
        "AGE|SIZE",
        "Delete the oldest segments beyond this: 7d, 200G.",
        scope=Scope.RECORDINGS,
        in_files=False,
    )
    audio_codec: str | None = option(
        LIVE,
        "aac|opus",
        "For live sound. Browsers' WebRTC needs opus.",
        scope=Scope.LIVE_SOUND,
        choices=tuple(AUDIO_ENCODERS),
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.preset:
            object.__setattr__(self, "preset", self.preset.lower())
        if self.depth not in (None, *DEPTHS):
            raise UsageError(f"depth must be 8, 10, 12 or 16 bits, not {self.depth}")
        codec = (self.codec or "h264").lower()
        is_h264 = VIDEO_ENCODERS.get(codec, codec) == "libx264"
        if self.share and (self.lossless or not is_h264 or self.depth not in (None, 8)):
            raise UsageError(
                "--share writes 8-bit H.264: leave out --lossless, --codec and --depth"
            )
        if self.keep is not None:
            parse_keep(self.keep)
        if self.bitrate is not None and parse_bitrate(self.bitrate) and self.lossless:
            raise UsageError("lossless video cannot keep to a bitrate: leave one of them out")


TABLES = {"source": options_of(SourceSettings), "output": options_of(OutputSettings)}
"""The options, by the name of their table in a pipeline file."""
OPTIONS = TABLES["source"] | TABLES["output"]


def parse_size(text: str) -> tuple[int, int]:
    """Width and height from text like 1280x720."""
    match = re.fullmatch(r"([1-9]\d{0,3})\s*[x\u00d7]\s*([1-9]\d{0,3})", text.strip().lower())
    if not match:
        raise UsageError(f"size must be WIDTHxHEIGHT, like 1280x720, not '{text}'")
    return int(match[1]), int(match[2])


def parse_bitrate(text: str) -> int:
    """Bits a second from text like 2500k or 4M."""
    match = re.fullmatch(r"(\d{1,10}(?:\.\d+)?) ?([km]?)(?:bit/s|bps|b)?", text.strip().lower())
    bits = round(float(match[1]) * {"": 1, "k": 1e3, "m": 1e6}[match[2]]) if match else 0
    if not 20_000 <= bits <= 1_000_000_000:
        raise UsageError(f"bitrate must be from 20k to 1000M, like 2500k or 4M, not '{text}'")
    return bits


def parse_keep(text: str) -> tuple[float, float]:
    """The most seconds and the most bytes, from text like 7d, 200G or 7d,200G."""
    seconds = size = math.inf
    for part in text.split(","):
        match = re.fullmatch(r"(\d{1,12}(?:\.\d+)?) ?([A-Za-z]+)", part.strip())
        number, unit = (float(match[1]), match[2]) if match else (0, "")
        if number and unit != "M" and unit.lower() in _SECONDS:
            seconds = min(seconds, number * _SECONDS[unit.lower()])
        elif number and (prefix := re.fullmatch(r"([kmgt])(i?)b?", unit.lower())):
            base = 1024 if prefix[2] else 1000
            size = min(size, number * base ** (1 + "kmgt".index(prefix[1])))
        else:
            raise UsageError(
                "keep must be an age like 90s, 30m, 12h or 7d, a size like 500M or 200G, "
                f"or both like 7d,200G, not '{text}'"
            )
    return seconds, size
