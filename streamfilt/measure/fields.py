"""Interlaced video with a known truth, for benchmarks, training and tests."""

from collections.abc import Sequence
from dataclasses import replace

from streamfilt.frame import Frame


def woven(frames: Sequence[Frame]) -> list[Frame]:
    """Weave each pair of frames into one interlaced frame, top field first."""
    form, result = replace(frames[0].format, interlaced=True), list[Frame]()
    for first, second in zip(frames[::2], frames[1::2], strict=False):
        planes = tuple(plane.copy() for plane in first.planes)
        for plane, later in zip(planes, second.planes, strict=True):
            plane[1::2] = later[1::2]
        result.append(Frame(planes, form, len(result), len(result), field_order="tff"))
    return result
