"""The part of a file that is read, and where its timeline begins and ends."""

import math
from dataclasses import dataclass
from fractions import Fraction

import av

from streamfilt.frame import Frame
from streamfilt.media.files.read.input import INDEXED, Input
from streamfilt.media.settings import SourceSettings

_LATEST_START = 600
"""A file that starts after more seconds has a clock's time, as a piece of a live stream does."""


def exact(seconds: float | None) -> Fraction:
    return Fraction(seconds or 0).limit_denominator(1_000_000)


def file_start_of(input: Input) -> Fraction:
    return Fraction(input.container.start_time or 0, av.time_base)


@dataclass(frozen=True)
class Excerpt:
    """All times but `length` are on the file's own clock."""

    file_start: Fraction
    is_from_the_start: bool
    first_time: Fraction
    origin: Fraction
    """The time that becomes zero in the frames given out."""
    origin_ticks: int
    length: float
    """Where the output's timeline ends if `duration` or `frames` cuts it, or infinity."""

    @classmethod
    def of(cls, input: Input, settings: SourceSettings, first: Frame) -> "Excerpt":
        file_start, first_time = file_start_of(input), first.pts * first.time_base
        start, has_sound = exact(settings.start), bool(input.container.streams.audio)
        if start:
            is_near = first_time - file_start - start < 2 / input.rate
            origin = first_time if is_near or not has_sound else file_start + start
        elif input.kind in INDEXED and file_start < _LATEST_START:
            origin = min(Fraction(0), first_time)
        else:
            origin = min(file_start, first_time) if has_sound else first_time
        length = math.inf
        if settings.duration:
            length = float((0 if start else file_start - origin) + exact(settings.duration))
        elif settings.frames:
            length = first.seconds + float(settings.frames / input.rate - origin)
        ticks = round(origin / input.time_base)
        return cls(file_start, not start, first_time, origin, ticks, length)

    @property
    def first_seconds(self) -> float:
        """The time of the first frame given out."""
        return float(self.first_time - self.origin)

    def start_for(self, seconds: float) -> float:
        """The `start` setting that begins at this time of the frames given out."""
        return seconds + float(self.origin - self.file_start)


def estimated_frames(input: Input, settings: SourceSettings) -> int | None:
    seconds = (input.container.duration or 0) / av.time_base
    whole = len(input.images) or input.video.frames or round(seconds * input.rate)
    limits = [
        1 if input.still else None,
        max(1, whole - round((settings.start or 0) * input.rate)) if whole else None,
        math.ceil(exact(settings.duration) * input.rate),
        settings.frames,
    ]
    return min(filter(None, limits), default=None)
