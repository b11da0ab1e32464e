"""What users may say about a source and an output. None means "choose for me"."""

import math
import re
from dataclasses import dataclass

from streamfilt.errors import UsageError, suggestion

BACKENDS = ("ffmpeg", "opencv", "lavfi")
TRANSPORTS = ("tcp", "udp")
DEPTHS = (8, 10, 12, 16)
MAX_THREADS = 256
MAX_CRF = 63
"""Of any codec. Each checks its own range."""
AUDIO_ENCODERS = {"aac": "aac", "opus": "libopus"}
_MAX_SECONDS = 10**9
_TIMEOUTS = (0.1, 3600)
_SECONDS = {"s": 1, "m": 60, "min": 60, "h": 3600, "d": 86_400, "w": 604_800}


@dataclass(frozen=True)
class SourceSettings:
    start: float | None = None
    duration: float | None = None
    frames: int | None = None
    stream: int | None = None
    size: str | None = None
    fps: float | None = None
    input_format: str | None = None
    backend: str | None = None
    transport: str | None = None
    realtime: bool = False
    live: bool | None = None
    microphone: str | None = None
    ca_file: str | None = None
    verify_tls: bool = False
    audio: bool | None = None
    timeout: float | None = None
    wait: bool = False

    def __post_init__(self) -> None:
        check_range("timeout", self.timeout, *_TIMEOUTS)
        if self.audio is False and self.microphone is not None:
            raise UsageError("--microphone adds sound and --no-audio forbids it: leave one out")
        check_range("start", self.start, 0, _MAX_SECONDS)
        check_range("duration", self.duration, 0.001, _MAX_SECONDS)
        check_range("frames", self.frames, 1, 10**12)
        check_range("stream", self.stream, 0, 999)
        check_range("fps", self.fps, 0.001, 1000)
        _check_choice("backend", self.backend, BACKENDS)
        _check_choice("transport", self.transport, TRANSPORTS)
        if self.size is not None:
            parse_size(self.size)


@dataclass(frozen=True)
class OutputSettings:
    codec: str | None = None
    crf: float | None = None
    preset: str | None = None
    lossless: bool = False
    side_by_side: bool = False
    encoder_threads: int | None = None
    segment: float | None = None
    overwrite: bool = False
    bitrate: str | None = None
    ca_file: str | None = None
    verify_tls: bool = False
    depth: int | None = None
    audio_codec: str | None = None
    keep: str | None = None
    timeout: float | None = None
    wait: bool = False

    def __post_init__(self) -> None:
        check_range("timeout", self.timeout, *_TIMEOUTS)
        if self.preset:
            object.__setattr__(self, "preset", self.preset.lower())
        if self.depth not in (None, *DEPTHS):
            raise UsageError(f"depth must be 8, 10, 12 or 16 bits, not {self.depth}")
        _check_choice("audio_codec", self.audio_codec, tuple(AUDIO_ENCODERS))
        if self.keep is not None:
            parse_keep(self.keep)
        check_range("encoder_threads", self.encoder_threads, 1, MAX_THREADS)
        check_range("segment", self.segment, 1, _MAX_SECONDS)
        if self.bitrate is not None and parse_bitrate(self.bitrate) and self.lossless:
            raise UsageError("lossless video cannot keep to a bitrate: leave one of them out")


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


def check_range(name: str, value: float | None, low: float, high: float) -> None:
    if value is not None and not low <= value <= high:
        raise UsageError(f"{name} must be from {low:,} to {high:,}, not {value}")


def _check_choice(name: str, value: str | None, choices: tuple[str, ...]) -> None:
    if value is not None and value not in choices:
        remedy = suggestion(value, choices, f"choose from {', '.join(choices)}")
        raise UsageError(f"unknown {name} '{value}': {remedy}")
