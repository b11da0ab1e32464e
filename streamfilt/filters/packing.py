"""Between arrays of packed pixels, as OpenCV has them, and planes."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from streamfilt.filters.chain import FrameChain
from streamfilt.frame import FrameFormat, Plane

if TYPE_CHECKING:
    from streamfilt.filters.upsampled import Subsampler

_FRAMES_APART = 4


def in_rows(image: Plane) -> Plane:
    """The image with each row's samples adjacent and in this CPU's byte order."""
    if image[0].flags.c_contiguous and image.dtype.isnative:
        return image
    return np.ascontiguousarray(image, image.dtype.newbyteorder("="))


class Packing:
    def __init__(self, frame_format: FrameFormat, chain: FrameChain) -> None:
        from streamfilt.filters.stencil import ports
        from streamfilt.simd.lang.lanes import packed_source, source
        from streamfilt.simd.runtime.job import Port
        from streamfilt.simd.runtime.kernel import Kernel
        from streamfilt.simd.runtime.pool import Schedule

        self.format, self._chain = frame_format, chain
        self._before, self._after = frame_format.allocate(), frame_format.allocate()
        names, peak = "rgba"[: len(self._before)], frame_format.peak
        self._planes = ports(frame_format)
        self._image = Port((*self._before[0].shape, len(names)), frame_format.dtype)
        split = Kernel(*packed_source("image", 0, peak, len(names)))
        join = Kernel([source(name, 0, peak) for name in names])
        self._split = Schedule([split.bind(self._planes, {"image": self._image})])
        sources = dict(zip(names, self._planes, strict=True))
        self._join = Schedule([join.bind([self._image], sources)])
        self._subsamplers: dict[int, Subsampler] = {}
        self.reset()

    def filter(self, image: Plane, result: Plane) -> None:
        self.split(image, self._before)
        if subsampler := self._subsampler_for(image):
            subsampler.filter()
        else:
            self._chain.fill(self.format, self._before, self._after)
        self.join([*self._after[:3], *self._before[3:]], result)

    def reset(self) -> None:
        form = self.format
        is_whole = form.bits == 8 and not (form.width % 2 or form.height % 2)
        self._frames = 0
        self._colour_rows = 2 if is_whole and self._chain.names == ["auto"] else 0

    def _subsampler_for(self, image: Plane) -> "Subsampler | None":
        """A video that once shows colour in finer detail is filtered so from then on."""
        if not self._colour_rows:
            return None
        from streamfilt.filters.upsampled import Subsampler, repeated_rows

        if self._frames % _FRAMES_APART == 0:
            self._colour_rows = repeated_rows(image[..., :3], self._colour_rows)
        self._frames += 1
        if (rows := self._colour_rows) and rows not in self._subsamplers:
            self._subsamplers[rows] = Subsampler(
                self._before[:3], self._after[:3], self._chain, rows
            )
        return self._subsamplers.get(rows)

    def split(self, image: Plane, planes: Sequence[Plane]) -> None:
        self._connect(image, planes)
        self._split.run(self._chain.threads)

    def join(self, planes: Sequence[Plane], image: Plane) -> None:
        self._connect(image, planes)
        self._join.run(self._chain.threads)

    def _connect(self, image: Plane, planes: Sequence[Plane]) -> None:
        for port, plane in zip([self._image, *self._planes], [image, *planes], strict=True):
            port.connect(plane)
