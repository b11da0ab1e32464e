"""The filter that changes nothing."""

from collections.abc import Sequence

import numpy as np

from streamfilt.filters.core.registry import PlaneFilter, register
from streamfilt.frame import FrameFormat, Plane


@register(
    "copy", "Utility", "none: a baseline for timing and for checking a pipeline", is_identity=True
)
class Copy(PlaneFilter):
    """Pass every frame through unchanged."""

    def __init__(self, frame_format: FrameFormat) -> None:
        pass

    def apply(self, source: Sequence[Plane], target: Sequence[Plane], threads: int) -> None:
        for old, new in zip(source, target, strict=True):
            np.copyto(new, old)
