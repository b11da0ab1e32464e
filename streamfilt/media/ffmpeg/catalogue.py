"""What is known of each of FFmpeg's filters."""

import re
from collections.abc import Sequence
from dataclasses import replace

import av.filter

from streamfilt.errors import UsageError, suggestion
from streamfilt.media.ffmpeg.syntax import GraphStep, steps_of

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
COUNTING = frozenset({"fieldmatch", "decimate", "detelecine", "telecine"})
"""These time their results by counting frames, or are usually followed by a filter that does."""
SAME_RATE = TONING | frozenset(_SHAPING.split())
REUSING = frozenset({"detelecine", "telecine"})
"""These write each result into the same memory."""


def _flags_and_steps(text: str) -> tuple[str, list[GraphStep]]:
    """A graph may begin with `sws_flags`, which is no filter but a default for its scalers."""
    first, *rest = steps = steps_of(text)
    return (first.options, rest) if first.name == "sws_flags" and rest else ("", steps)


def parse(text: str) -> list[GraphStep]:
    flags, steps = _flags_and_steps(text)
    for step in steps:
        if (name := step.name) not in av.filter.filters_available:
            known = f"its denoisers include {', '.join(_DENOISERS)}; ours need a -f of their own"
            remedy = known if name in _ONLY_IN_GPL_BUILDS else suggestion(name, LISTED, known)
            raise UsageError(f"the FFmpeg inside PyAV has no filter {name[:40]!r}; {remedy}")
    return [scaling_with(step, "flags", flags) if flags else step for step in steps]


def scaling_with(step: GraphStep, option: str, value: str) -> GraphStep:
    """If the step is `scale` and does not set this option, set it."""
    if step.name != "scale" or re.search(rf"\b{option}\s*=", step.options):
        return step
    return replace(step, options=f"{step.options}:{option}={value}".lstrip(":"))


def first_unlisted(text: str) -> str | None:
    return next((step.name for step in parse(text) if step.name not in LISTED), None)


def shaping_part(text: str) -> str:
    """The graph without the filters that are known to leave every sample in its place."""
    flags, steps = _flags_and_steps(text)
    if any(step.inputs or step.outputs or step.ends_chain for step in steps[:-1]):
        return text
    shaping = ",".join(step.text for step in steps if step.name not in TONING)
    return f"sws_flags={flags};{shaping}" if flags and shaping else shaping


def memory_of(steps: Sequence[GraphStep]) -> int | None:
    """How many earlier frames a result depends on, or None if no limit is known."""
    if any(step.name not in _MEMORY or _COUNTS_FRAMES.search(step.options) for step in steps):
        return None
    return sum(_MEMORY[step.name] for step in steps)
