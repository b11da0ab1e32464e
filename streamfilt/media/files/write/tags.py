"""Tags and chapters, in the spelling that each container reads back."""

from collections.abc import Iterable
from fractions import Fraction
from typing import Any

from av.container import InputContainer
from av.stream import Stream

from streamfilt.media.avframe import fraction
from streamfilt.media.encode.containers import Container

_OF_THE_OLD_FILE = ("major_brand", "minor_version", "compatible_brands", "encoder", "duration")
_OF_THE_OLD_ENCODING = ("bps", "number_of_", "_statistics", "alpha_mode", "vendor_id")
# Muxers write these of their own accord, or they describe how the old file was stored.
_BOILERPLATE = (
    *_OF_THE_OLD_FILE,
    *_OF_THE_OLD_ENCODING,
    *("handler_name", "filename", "mimetype", "location-", "stereo_mode", "variant_bitrate"),
    *("service_", "software"),
)
_QUICKTIME_KEYS = frozenset(
    {"title", "artist", "album", "date", "comment", "description", "genre", "copyright"}
    | {"creation_time", "location", "location-eng", "keywords", "timecode"}
)
_STANDARD_KEYS = {
    "mov": _QUICKTIME_KEYS - {"description"} | {"make", "model"},
    "mp4": _QUICKTIME_KEYS
    | {"album_artist", "composer", "grouping", "lyrics", "synopsis", "show", "episode_id"}
    | {"network", "episode_sort", "season_number", "media_type", "hd_video", "gapless_playback"}
    | {"compilation", "track", "disc"},
}
# MOV stores one of Apple's language numbers, and FFmpeg knows each under one code only.
_MOV_LANGUAGES = (
    {"bod": "tib", "cym": "wel", "cze": "ces", "deu": "ger", "ell": "gre", "eus": "baq"}
    | {"fas": "per", "fre": "fra", "hrv": "hr ", "hye": "arm", "isl": "ice", "kat": "geo"}
    | {"mkd": "mac", "msa": "may", "mya": "bur", "nld": "dut", "nob": "nor", "rum": "ron"}
    | {"slo": "slk", "sqi": "alb", "srp": "sr ", "swe": "sve", "zho": "chi"}
)


def file_tags(source: InputContainer) -> dict[str, str]:
    tags = _lower_case(source.metadata)
    return {key: value for key, value in tags.items() if key not in _OF_THE_OLD_FILE}


def tag_names(all_tags: Iterable[dict[str, str]]) -> frozenset[str]:
    """The tags whose loss is worth a warning."""
    items = (item for tags in all_tags for item in tags.items())
    names = {key.lower() for key, text in items if text.strip() not in ("", "und")}
    names = {"title" if name == "name" else name for name in names}
    return frozenset(name for name in names if not name.startswith(_BOILERPLATE))


def unusual_keys(tags: dict[str, str], container: Container) -> list[str]:
    """MP4 and MOV drop keys outside a fixed list, unless all go in a form that fewer tools read."""
    return sorted(tags.keys() - _STANDARD_KEYS.get(container.muxer, tags.keys()))


def track_tags(source: Stream, container: Container, copied: bool) -> dict[str, str]:
    stale = ("duration", "vendor_id") if copied else _OF_THE_OLD_FILE + _OF_THE_OLD_ENCODING
    tags = {k: v for k, v in _lower_case(source.metadata).items() if not k.startswith(stale)}
    if "name" in tags:  # what an MP4 track's title is read back as
        tags.setdefault("title", tags.pop("name"))
    if container.muxer == "mov" and "language" in tags:
        tags["language"] = _MOV_LANGUAGES.get(tags["language"], tags["language"])
    return tags


def chapters_within(source: InputContainer, origin: Fraction, length: float) -> list[Any]:
    """The chapters that the output's timeline reaches, moved onto it."""
    kept: list[Any] = []
    for chapter in source.chapters():
        tick = fraction(chapter["time_base"])
        offset = round(origin / tick)
        start, end = max(0, chapter["start"] - offset), chapter["end"] - offset
        if start * tick < length and (end > 0 or not offset):
            end = round(min(end, length / tick))
            kept.append({**chapter, "id": len(kept) + 1, "start": start, "end": max(start, end)})
    return kept


def _lower_case(tags: dict[str, str]) -> dict[str, str]:
    """Matroska gives its keys in capitals; other formats' own spelling is left alone."""
    return {key.lower() if key.isupper() else key: value for key, value in tags.items()}
