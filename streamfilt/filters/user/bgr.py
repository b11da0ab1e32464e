"""A frame as one BGR array, as OpenCV programs want it, and the result as a frame again."""

import numpy as np

from streamfilt.filters.core.detour import RgbDetour, rgb_format
from streamfilt.filters.core.packing import Packing, in_rows
from streamfilt.frame import Frame, FrameFormat, Plane


class BgrDetour:
    """Only what was changed is converted back, so every other pixel stays bit for bit."""

    def __init__(self, form: FrameFormat, threads: int) -> None:
        self._detour = None if form.colour == "rgb" else RgbDetour(form)
        self._packing, self._threads = Packing(rgb_format(form), threads, is_bgr=True), threads

    def enter(self, frame: Frame) -> Plane:
        form, planes = frame.format, frame.planes[: frame.format.channels]
        if self._detour:
            self._detour.enter(planes, self._threads)
        image = np.empty((form.height, form.width, 3), form.dtype)
        self._packing.join(self._detour.before if self._detour else planes, image)
        return image

    def leave(self, image: Plane, original: Frame) -> Frame:
        result, channels = original.blank(), original.format.channels
        planes = result.planes[:channels]
        self._packing.split(in_rows(image), self._detour.after if self._detour else planes)
        if self._detour:
            self._detour.leave(original.planes[:channels], planes, self._threads)
        if original.format.alpha:
            np.copyto(result.planes[-1], original.planes[-1])
        return result
