"""Lets a filter that works in cells take pictures of any size."""

from collections.abc import Callable, Sequence
from dataclasses import replace

from streamfilt.filters.registry import Filter
from streamfilt.frame import FrameFormat, Plane


def in_whole_cells(picture: FrameFormat, build: Callable[[FrameFormat], Filter]) -> Filter:
    across, down = (2 << shift for shift in picture.chroma_shift)
    width, height = -(-picture.width // across) * across, -(-picture.height // down) * down
    height = max(height, -(-picture.shapes[-1][0] // 2) * down)
    padded = replace(picture, width=width, height=height, chroma_height=None)
    return build(picture) if padded.shapes == picture.shapes else _Padded(build(padded), padded)


class _Padded(Filter):
    def __init__(self, inner: Filter, padded: FrameFormat) -> None:
        self._inner, self.strength = inner, inner.strength
        self._source, self._target = padded.allocate(), padded.allocate()

    def apply(self, source: Sequence[Plane], target: Sequence[Plane], threads: int) -> None:
        for plane, padded in zip(source, self._source, strict=True):
            rows, columns = plane.shape
            padded[:rows, :columns] = plane
            padded[:rows, columns:] = plane[:, -1:]
            padded[rows:] = padded[rows - 1]
        self._inner.strength = self.strength
        self._inner.apply(self._source, self._target, threads)
        for plane, padded in zip(target, self._target, strict=True):
            plane[:] = padded[: plane.shape[0], : plane.shape[1]]

    def reset(self) -> None:
        self._inner.reset()

    def notes(self) -> list[str]:
        return self._inner.notes()
