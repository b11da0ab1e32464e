"""Converting between arrays of packed pixels, as OpenCV has them, and planes."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from streamfilt.filters.core.planewise import Planewise
from streamfilt.frame import FrameFormat, Plane

if TYPE_CHECKING:
    from streamfilt.filters.core.upsampled import Subsampler

_FRAMES_APART = 4


def in_rows(image: Plane) -> Plane:
    """The image with each row's samples adjacent and in this CPU's byte order."""
    if image[0].flags.c_contiguous and image.dtype.isnative:
        return image
    return np.ascontiguousarray(image, image.dtype.newbyteorder("="))


class Packing:
    def __init__(self, frame_format: FrameFormat, threads: int, is_bgr: bool = False) -> None:
        from streamfilt.filters.core.ports import ports
        from streamfilt.simd.lang.lanes import packed_source, source
        from streamfilt.simd.runtime.job import Port
        from streamfilt.simd.runtime.kernel import Kernel
        from streamfilt.simd.runtime.pool import Schedule

        self.format, self._threads, self._planes = frame_format, threads, ports(frame_format)
        names, peak = "rgba"[: len(self._planes)], frame_format.peak
        packed = [*self._planes[2::-1], *self._planes[3:]] if is_bgr else self._planes
        self._image = Port((*frame_format.shapes[0], len(names)), frame_format.dtype)
        split = Kernel(*packed_source("image", 0, peak, len(names)))
        join = Kernel([source(name, 0, peak) for name in names])
        self._split = Schedule([split.bind(packed, {"image": self._image})])
        self._join = Schedule([join.bind([self._image], dict(zip(names, packed, strict=True)))])

    def split(self, image: Plane, planes: Sequence[Plane]) -> None:
        self._connect(image, planes)
        self._split.run(self._threads)

    def join(self, planes: Sequence[Plane], image: Plane) -> None:
        self._connect(image, planes)
        self._join.run(self._threads)

    def _connect(self, image: Plane, planes: Sequence[Plane]) -> None:
        for port, plane in zip([self._image, *self._planes], [image, *planes], strict=True):
            port.connect(plane)


class PackedFilter:
    """Runs our own filters from one packed array into another, through planes that it keeps."""

    def __init__(self, packing: Packing, filters: Planewise, subsamples: bool) -> None:
        """With `subsamples`, colour that was upsampled is filtered at its real size."""
        self.packing, self._filters, form = packing, filters, packing.format
        self._subsamples = subsamples and form.bits == 8 and not (form.width % 2 or form.height % 2)
        self._before, self._after = form.allocate(), form.allocate()
        self._subsamplers: dict[int, Subsampler] = {}
        self.reset()

    def filter(self, image: Plane, result: Plane) -> None:
        self.packing.split(image, self._before)
        if subsampler := self._subsampler_for(image):
            subsampler.filter()
        else:
            self._filters.fill(self.packing.format, self._before, self._after)
        self.packing.join([*self._after[:3], *self._before[3:]], result)

    def reset(self) -> None:
        self._frames, self._colour_rows = 0, 2 * self._subsamples

    def _subsampler_for(self, image: Plane) -> "Subsampler | None":
        """Once a video has shown finer colour, it is filtered at that resolution from then on."""
        if not self._colour_rows:
            return None
        from streamfilt.filters.core.upsampled import Subsampler, repeated_rows

        if self._frames % _FRAMES_APART == 0:
            self._colour_rows = repeated_rows(image[..., :3], self._colour_rows)
        self._frames += 1
        if (rows := self._colour_rows) and rows not in self._subsamplers:
            self._subsamplers[rows] = Subsampler(
                self._before[:3], self._after[:3], self._filters, rows
            )
        return self._subsamplers.get(rows)
