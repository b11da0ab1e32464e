"""The text of a line of FFmpeg's filters, and what is known of each filter."""

import re
from collections.abc import Sequence

import av.filter

from streamfilt.errors import UsageError, suggestion

Node = tuple[str, str]
"""A filter's name and its options."""

_DENOISERS = ("atadenoise", "bilateral", "bm3d", "fftdnoiz", "median", "nlmeans", "removegrain")
_ONLY_IN_GPL_BUILDS = ("hqdn3d", "owdenoise", "vaguedenoiser", "smartblur", "sab", "spp")

# No option of the filters in these five lists names a file. The first two change samples where
# they stand, and the others move samples or frames. Those without memory can run in pieces.
_TONING = (
    "avgblur bilateral cas chromanr colorbalance colorchannelmixer colorcontrast colorcorrect "
    "colorlevels colortemperature deband deblock despill exposure fillborders gblur gradfun hue "
    "huesaturation limiter lut lutrgb lutyuv median monochrome negate nlmeans null removegrain "
    "unsharp vibrance yaepblur"
)
_TONING_WITH_MEMORY = "atadenoise bm3d dctdnoiz dedot deflicker fade fftdnoiz noise tmedian tmix"
_SHAPING = (
    "chromashift colorspace crop field fieldorder format hflip il lenscorrection pad rotate scale "
    "setdar setfield setparams setrange setsar transpose vflip"
)
_DEINTERLACING = "bwdif estdif w3fdif yadif"
_RETIMING = (
    "decimate dejudder detelecine fieldmatch fps framerate framestep separatefields telecine weave"
)
TONING = frozenset(f"{_TONING} {_TONING_WITH_MEMORY}".split())
LISTED = TONING | frozenset(f"{_SHAPING} {_DEINTERLACING} {_RETIMING}".split())
_MEMORY = dict.fromkeys(f"{_TONING} {_SHAPING}".split(), 0) | dict.fromkeys(
    _DEINTERLACING.split(), 1
)
_COUNTS_FRAMES = re.compile(r"\b(n|pos|random\w*|st)\b", re.IGNORECASE)

_TOKEN = re.compile(r"\\.|'[^']*'|.", re.DOTALL)


def _split(text: str) -> list[str]:
    """At each comma that is not escaped, quoted or in brackets."""
    parts, depth = [""], 0
    for token in _TOKEN.findall(text):
        depth = max(depth + (token == "(") - (token == ")"), 0)
        if token == "," and not depth:
            parts.append("")
        else:
            parts[-1] += token
    return [part.strip().removeprefix("ffmpeg:") for part in parts]


def _node(text: str) -> Node:
    name, *options = re.split("[=:]", text, maxsplit=1)
    return name, "".join(options)


def parse(text: str) -> list[Node]:
    nodes = [_node(part) for part in _split(text)]
    for name, _ in nodes:
        if name not in av.filter.filters_available:
            known = f"its denoisers include {', '.join(_DENOISERS)}; ours need a -f of their own"
            remedy = known if name in _ONLY_IN_GPL_BUILDS else suggestion(name, LISTED, known)
            raise UsageError(f"the FFmpeg inside PyAV has no filter {name[:40]!r}; {remedy}")
    return nodes


def first_unlisted(text: str) -> str | None:
    return next((name for name, _ in parse(text) if name not in LISTED), None)


def shaping_part(text: str) -> str:
    """Without the filters that are known to leave every sample in its place."""
    return ",".join(part for part in _split(text) if _node(part)[0] not in TONING)


def memory_of(nodes: Sequence[Node]) -> int | None:
    """The earlier frames that a result depends on. None if that is not known to end."""
    if any(name not in _MEMORY or _COUNTS_FRAMES.search(options) for name, options in nodes):
        return None
    return sum(_MEMORY[name] for name, _ in nodes)
