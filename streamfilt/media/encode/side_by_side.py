"""The original and the result in one picture."""

from dataclasses import replace

import numpy as np

from streamfilt.frame import Frame, FrameFormat
from streamfilt.media.encode.params import StreamParams


class SideBySide:
    """Puts the original on the viewer's left and the result on the right, however it is turned."""

    def __init__(self, params: StreamParams) -> None:
        transposed, mirrored, _ = params.turn
        self._axis, self._order = 0 if transposed else 1, -1 if mirrored else 1
        self.params = replace(params, format=self._doubled(params.format), stereo=None)

    def __call__(self, frame: Frame, original: Frame) -> Frame:
        pair = replace(frame, format=self._doubled(frame.format)).blank()
        for target, *halves in zip(pair.planes, original.planes, frame.planes, strict=True):
            first, second = np.split(target, 2, self._axis)[:: self._order]
            for part, half in zip((first, second), halves, strict=True):
                part[...] = half[: part.shape[0], : part.shape[1]]
        return pair

    def _doubled(self, format: FrameFormat) -> FrameFormat:
        """Each half ends on a whole chroma sample."""
        across, down = format.chroma_shift
        if self._axis == 0:
            return replace(format, height=2 * (format.height >> down << down))
        return replace(format, width=2 * (format.width >> across << across))
