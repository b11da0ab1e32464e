"""Thumbnails of a frame and the previous one, and their motion, whatever the light does."""

from collections.abc import Sequence

import numpy as np

from streamfilt.filters.core.planes.brightness import Brightness, level_shapes, pyramid
from streamfilt.filters.core.planes.margins import with_margin
from streamfilt.filters.motion.compensation import FRACTION_BITS, MotionField
from streamfilt.filters.motion.search import Search
from streamfilt.frame import FrameFormat, Plane
from streamfilt.simd.codegen.plan import Policy
from streamfilt.simd.lang.lanes import source
from streamfilt.simd.lang.maths import total
from streamfilt.simd.lang.memo import once
from streamfilt.simd.runtime.job import Job, Port, connect
from streamfilt.simd.runtime.kernel import Kernel
from streamfilt.simd.runtime.pool import Schedules


@once
def _contrast_kernel() -> Kernel:
    """Each sample relative to the mean beside it in its row, so that bands of flicker are not taken
    for motion."""
    sample = source("luma", 0, 255)
    beside = total(sample.at(0, dx) for dx in range(-6, 7, 2))
    contrast = (sample * 7 - beside) * 160 / (beside + 7 * 24)
    return Kernel((contrast + 128).rounded(0, 255), policy=Policy(fused=False))


class _Thumbnail:
    def __init__(self, picture: FrameFormat, luma: Sequence[Port], level: int) -> None:
        brightness = Brightness(luma[0].shape, of_pixels=False)
        smaller, halving = pyramid(brightness.levels[0], level - 1)
        self.luma = [brightness.levels[0], *smaller][-1]
        self.making = [[brightness.reading(luma, picture.bits)], *([job] for job in halving)]
        coarser, halving = pyramid(self.luma, len(level_shapes(self.luma.shape)) - 1)
        lumas = [self.luma, *coarser]
        self.contrasts = [with_margin(plane.shape, np.uint8) for plane in lumas]
        pairs = zip(self.contrasts, lumas, strict=True)
        self.levelling = [[job] for job in halving]
        self.levelling.append([_contrast_kernel().bind([new], {"luma": old}) for new, old in pairs])


class Thumbnails:
    """Takes pictures that have at least 4 samples on each side."""

    def __init__(self, picture: FrameFormat, run: Schedules, most_pixels: int = 45_000) -> None:
        self._shape, self._run = (picture.height & -2, picture.width & -2), run
        self._luma = [
            Port(self._shape, picture.dtype) for _ in range(1 + 2 * (picture.colour == "rgb"))
        ]
        self.level = 1
        """How many times the picture is halved to make a thumbnail."""
        while (
            picture.width * picture.height >> 2 * self.level > most_pixels
            and min(self._shape) >> self.level > 3
        ):
            self.level += 1
        self._both = [_Thumbnail(picture, self._luma, self.level) for _ in range(2)]
        self.shape = self._both[0].luma.shape
        self.search = Search(self.shape, of_pixels=True)
        self._moved = with_margin(self.shape, np.uint8)
        self._following = [self._phases(*pair) for pair in (self._both, self._both[::-1])]
        field = MotionField(self.search.vectors, self.search.side, (0, 0))
        self._warping = [
            [[field.extension(old.luma, 4)], [field.warp(old.luma, self._moved, 4)]]
            for old in self._both[::-1]
        ]
        self.reset()

    def _phases(self, new: _Thumbnail, old: _Thumbnail) -> list[list[Job]]:
        search = self.search
        search.set_noise(turn := search.between(new.contrasts, old.contrasts), 2)
        extensions = search.extensions(new.contrasts, False)
        return [*new.levelling, extensions + search.extensions(old.contrasts, True), *turn.phases]

    def reset(self) -> None:
        self.count, self._followed = 0, -1
        self.search.reset()

    def add(self, planes: Sequence[Plane]) -> Plane:
        """Returns the frame's thumbnail, which stays valid until the frame after next."""
        rows, columns = self._shape
        connect(self._luma, [plane[:rows, :columns] for plane in planes[: len(self._luma)]])
        self.count += 1
        self._run(*self._both[self.count % 2].making)
        return self._both[self.count % 2].luma

    def follow(self) -> Plane:
        """Search, and return how far right each block has moved, in the picture's pixels."""
        # The last frame's contrasts exist already if that frame was followed too.
        past = self._both[1 - self.count % 2].levelling * (self._followed != self.count - 1)
        self._run(*past, *self._following[self.count % 2])
        self._followed = self.count
        return self.search.vectors[..., 0] * np.float32(-(2.0 ** (self.level - FRACTION_BITS)))

    def moved(self) -> Plane:
        """After `follow`: the last frame's thumbnail, moved onto this one."""
        self._run(*self._warping[self.count % 2])
        return self._moved

    @property
    def block_side(self) -> int:
        return self.search.side << self.level
