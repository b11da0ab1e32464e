"""Lets a filter that works in cells take pictures of any size."""

from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import replace

from streamfilt.filters.core.registry import PlaneFilter
from streamfilt.filters.core.wrapper import Wrapper
from streamfilt.frame import FrameFormat, Plane, new_plane


def in_whole_cells(
    picture: FrameFormat, build: Callable[[FrameFormat], PlaneFilter], halvings: int = 0
) -> PlaneFilter:
    """With `halvings`, luma is still of whole cells after so many, and colour of whole samples."""
    across, down = (
        1 << max(shift + 1, shift + halvings, halvings + 1) for shift in picture.chroma_shift
    )
    rows = max(picture.height, picture.shapes[-1][0] << picture.chroma_shift[1])
    width, height = -(-picture.width // across) * across, -(-rows // down) * down
    padded = replace(picture, width=width, height=height, chroma_height=None)
    if padded.shapes == picture.shapes:
        return build(picture)
    return _Padded(build(padded), padded)


def _pad(source: Sequence[Plane], result: Sequence[Plane]) -> Sequence[Plane]:
    for plane, padded in zip(source, result, strict=True):
        rows, columns = plane.shape
        padded[:rows, :columns] = plane
        padded[:rows, columns:] = plane[:, -1:]
        padded[rows:] = padded[rows - 1]
    return result


def _crop(source: Sequence[Plane], result: Sequence[Plane]) -> None:
    for padded, plane in zip(source, result, strict=True):
        plane[:] = padded[: plane.shape[0], : plane.shape[1]]


class _Padded(Wrapper[PlaneFilter]):
    def __init__(self, inner: PlaneFilter, padded: FrameFormat) -> None:
        super().__init__(inner)
        self._padded = padded
        self._spare: list[tuple[Sequence[Plane], Sequence[Plane]]] = []
        self._waiting: deque[tuple[Sequence[Plane], ...]] = deque()

    def push(self, source: Sequence[Plane], target: Sequence[Plane], threads: int) -> int:
        old, new = self._spare.pop() if self._spare else (self._like(source), self._like(target))
        self._waiting.append((old, new, target))
        return self._cropped(self.inner.push(_pad(source, old), new, threads))

    def flush(self, threads: int) -> int:
        return self._cropped(self.inner.flush(threads))

    def _like(self, planes: Sequence[Plane]) -> list[Plane]:
        """Sources or targets may be unrounded, and so deeper than the format."""
        return [new_plane(shape, planes[0].dtype) for shape in self._padded.shapes]

    def _cropped(self, count: int) -> int:
        for _ in range(count):
            old, new, target = self._waiting.popleft()
            _crop(new, target)
            self._spare.append((old, new))
        return count

    def reset(self) -> None:
        self.inner.reset()
        self._waiting.clear()
