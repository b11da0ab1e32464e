"""Ports, which stand in for a picture's planes when jobs are bound."""

from streamfilt.frame import FrameFormat
from streamfilt.simd.runtime.job import Port

Group = tuple[int, ...]
"""The planes that one kernel takes together."""


def ports(frame_format: FrameFormat) -> list[Port]:
    return [Port(shape, frame_format.dtype) for shape in frame_format.shapes]
