"""What users may say about a source and an output. None means "choose for me"."""

from dataclasses import dataclass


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
