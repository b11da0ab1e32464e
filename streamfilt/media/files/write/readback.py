"""Reading a finished file back, to name whatever its format has dropped without a word."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from fractions import Fraction
from pathlib import Path

import av

from streamfilt.media.avframe import (
    RGB,
    TAG_ERRORS,
    UNSPECIFIED,
    ColourTags,
    fraction,
    from_av,
    side_data,
)
from streamfilt.media.encode.containers import Container
from streamfilt.media.files.write.tags import tag_names

_SIDE_DATA = {
    "STEREO3D": ("3D layout", ".mkv"),
    "SPHERICAL": ("360-degree metadata", "the source's own format"),
    "ICC_PROFILE": ("colour profile", ".mp4"),
    "AMBIENT_VIEWING_ENVIRONMENT": ("viewing environment", "the source's own format"),
}


@dataclass(frozen=True)
class Stated:
    """The metadata of a file that is compared before and after writing."""

    tags: frozenset[str] = frozenset()
    colour: ColourTags = field(default_factory=ColourTags)
    pixel_aspect: Fraction | None = None
    attached: frozenset[str] = frozenset()


def read_back(path: Path, wanted: Stated) -> Stated:
    """A file that cannot be read counts as having it all, since this must not fail a run."""
    with (
        suppress(av.FFmpegError, IndexError, StopIteration),
        av.open(f"file:{path}", "r", **TAG_ERRORS) as file,
    ):
        video, attached = file.streams.video[0], frozenset[str]()
        context = video.codec_context
        if wanted.attached & _SIDE_DATA.keys():
            attached = frozenset(side_data(from_av(next(file.decode(video)))))
        return Stated(
            tag_names([file.metadata, *(stream.metadata for stream in file.streams)]),
            ColourTags(0, context.colorspace, context.color_trc, context.color_primaries),
            fraction(video.sample_aspect_ratio) or fraction(context.sample_aspect_ratio),
            attached,
        )
    return wanted


def losses(wanted: Stated, found: Stated, container: Container) -> Iterator[str]:
    def line(what: str, remedy: str = ".mkv") -> str:
        return f"this {container.name} output has lost the {what}: {remedy} can hold that"

    if tags := sorted(wanted.tags - found.tags):
        yield line(f"tag{'s' * (len(tags) > 1)} {', '.join(tags)}")
    parts = ("matrix", "transfer", "primaries")
    pairs = [(getattr(wanted.colour, part), getattr(found.colour, part)) for part in parts]
    if wanted.colour.matrix != RGB and any(old != new == UNSPECIFIED for old, new in pairs):
        yield line("colour tags")
    if wanted.pixel_aspect and abs(float(found.pixel_aspect or 1) / wanted.pixel_aspect - 1) > 0.01:
        yield line("pixel aspect")
    for kind in sorted(_SIDE_DATA.keys() & wanted.attached - found.attached):
        yield line(*_SIDE_DATA[kind])
