"""Filters that examine a sample of each frame to choose their bandwidth for it."""

from abc import abstractmethod
from collections.abc import Callable, Sequence

import numpy as np

from streamfilt.filters.core.registry import PlaneFilter
from streamfilt.filters.core.window import Pixel
from streamfilt.frame import FrameFormat, Plane
from streamfilt.simd.lang.lanes import Lanes, parameter, source
from streamfilt.simd.runtime.job import Port, connect

# About this many pixels of a frame are examined, in whole rows spread evenly down it.
_SAMPLE = 32_768


class Sampling(PlaneFilter):
    """`examine(centre)` gives floats about a 3x3 window; `repair(centre, h)` gives the output."""

    def __init__(
        self,
        frame_format: FrameFormat,
        examine: Callable[[Pixel], Sequence[Lanes]],
        repair: Callable[[Pixel, Lanes], Pixel],
        passes: int,
    ) -> None:
        self._groups = [_Group(frame_format, g, examine, repair) for g in frame_format.groups]
        self._passes = passes
        self._spare = frame_format.allocate() if passes > 1 else ()
        self.bandwidths: dict[tuple[int, int], float] = {}
        """The last h of each pass and group of planes."""

    @abstractmethod
    def bandwidth(self, findings: Sequence[Plane], carried: float | None) -> float:
        """Choose h from what `examine` gave for the sample, and the last frame's h if any."""

    def apply(self, source: Sequence[Plane], target: Sequence[Plane], threads: int) -> None:
        for number in range(self._passes):
            written = target if (self._passes - number) % 2 else self._spare
            for index, group in enumerate(self._groups):
                h = self.bandwidth(group.sample_of(source), self.bandwidths.get((number, index)))
                group.repair(source, written, h, threads)
                self.bandwidths[number, index] = h
            source = written

    def reset(self) -> None:
        self.bandwidths.clear()


class _Group:
    """The two kernels for the planes that form one vector."""

    def __init__(
        self,
        frame_format: FrameFormat,
        planes: tuple[int, ...],
        examine: Callable[[Pixel], Sequence[Lanes]],
        repair: Callable[[Pixel, Lanes], Pixel],
    ) -> None:
        from streamfilt.simd.runtime.kernel import Kernel
        from streamfilt.simd.runtime.pool import Schedule

        self._planes, shape, dtype = planes, frame_format.shapes[planes[0]], frame_format.dtype
        self._source = {str(channel): Port(shape, dtype) for channel in range(len(planes))}
        self._target = [Port(shape, dtype) for _ in planes]
        centre = Pixel(source(name, 0, frame_format.peak) for name in self._source)
        self._job = Kernel(*repair(centre, parameter("h"))).bind(self._target, self._source)
        self._repairing = Schedule([self._job])

        self._rows, findings = _sampled_rows(*shape), examine(centre)
        self._strips = {name: np.empty((len(self._rows), shape[1]), dtype) for name in self._source}
        self._findings = [np.empty((len(self._rows), shape[1]), np.float32) for _ in findings]
        self._surveying = Schedule([Kernel(*findings).bind(self._findings, self._strips)])

    def sample_of(self, source: Sequence[Plane]) -> list[Plane]:
        for plane, strips in zip(self._planes, self._strips.values(), strict=True):
            strips[:] = source[plane][self._rows]
        self._surveying.run()
        return [finding[1::3] for finding in self._findings]

    def repair(
        self, source: Sequence[Plane], target: Sequence[Plane], h: float, threads: int
    ) -> None:
        connect(list(self._source.values()), [source[plane] for plane in self._planes])
        connect(self._target, [target[plane] for plane in self._planes])
        self._job.set(h=h)
        self._repairing.run(threads)


def _sampled_rows(height: int, width: int) -> Plane:
    """Each sampled row between the rows above and below it."""
    count = min(height, -(-_SAMPLE // width))
    middles = (2 * np.arange(count) + 1) * height // (2 * count)
    mirrored = np.pad(np.arange(height), 1, mode="reflect")
    rows: Plane = mirrored[middles[:, None] + np.arange(3)].ravel()
    return rows
