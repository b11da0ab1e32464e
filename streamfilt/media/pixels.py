"""FFmpeg's pixel format names, in the terms of `FrameFormat`."""

import re
from functools import cache
from typing import NamedTuple

import av
from av.video.format import names as _ALL_NAMES

from streamfilt.frame import Colour, FrameFormat

_SAMPLINGS = {
    (0, 0): "444",
    (1, 0): "422",
    (1, 1): "420",
    (0, 1): "440",
    (2, 0): "411",
    (2, 2): "410",
}


class Layout(NamedTuple):
    """What a pixel format holds, however it is arranged in memory."""

    colour: Colour
    bits: int
    chroma_shift: tuple[int, int]
    alpha: bool

    @classmethod
    def of(cls, format: FrameFormat) -> "Layout":
        return cls(format.colour, format.bits, format.chroma_shift, format.alpha)


@cache
def layout_of(name: str) -> Layout:
    probe = av.VideoFormat(name, 16, 16)
    components = probe.components
    depth = max(component.bits for component in components)
    if probe.is_bayer:
        return Layout("rgb", 16 if "16" in name else 8, (0, 0), False)
    bits = min(max(depth, 8), 16)
    if probe.has_palette:
        return Layout("rgb", 8, (0, 0), False)
    alpha = len(components) in (2, 4)
    if probe.is_rgb or name.startswith("xyz"):
        return Layout("rgb", bits, (0, 0), alpha)
    if len(components) < 3:
        return Layout("grey", bits, (0, 0), alpha)
    across, down = 16 // probe.chroma_width(), 16 // probe.chroma_height()
    return Layout("yuv", bits, (across.bit_length() - 1, down.bit_length() - 1), alpha)


@cache
def planar_name(layout: Layout) -> str:
    """The pixel format with a plane for each component. Grey with alpha is always interleaved."""
    if layout.colour == "grey":
        if layout.alpha:
            return "ya8" if layout.bits == 8 else "ya16le"
        stem = "gray"
    elif layout.colour == "rgb":
        stem = "gbrap" if layout.alpha else "gbrp"
    else:
        stem = f"yuv{'a' * layout.alpha}{_SAMPLINGS[layout.chroma_shift]}p"
    name = stem if layout.bits == 8 else f"{stem}{layout.bits}le"
    return name if name in _ALL_NAMES else f"{stem}16le"


def is_float(name: str) -> bool:
    return re.search(r"f(16|32)", name) is not None
