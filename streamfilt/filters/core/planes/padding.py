"""Lets a filter that works in cells take pictures of any size."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

from streamfilt.filters.core.registry import PlaneFilter
from streamfilt.filters.core.wrapper import Wrapper
from streamfilt.frame import FrameFormat, Plane


def in_whole_cells(
    picture: FrameFormat, build: Callable[[FrameFormat], PlaneFilter], halvings: int = 0
) -> PlaneFilter:
    """Build the filter, and pad its pictures if they need it.

    After `halvings` more halvings, luma still has whole cells and chroma whole samples.
    """
    across, down = (
        1 << max(shift + 1, shift + halvings, halvings + 1) for shift in picture.chroma_shift
    )
    rows = max(picture.height, picture.shapes[-1][0] << picture.chroma_shift[1])
    width, height = -(-picture.width // across) * across, -(-rows // down) * down
    padded = replace(picture, width=width, height=height, chroma_height=None)
    if padded.shapes == picture.shapes:
        return build(picture)
    return _Padded(build(padded), padded)


def _pad(source: Sequence[Plane], result: Sequence[Plane]) -> None:
    for plane, padded in zip(source, result, strict=True):
        rows, columns = plane.shape
        padded[:rows, :columns] = plane
        padded[:rows, columns:] = plane[:, -1:]
        padded[rows:] = padded[rows - 1]


def _crop(source: Sequence[Plane], result: Sequence[Plane]) -> None:
    for padded, plane in zip(source, result, strict=True):
        plane[:] = padded[: plane.shape[0], : plane.shape[1]]


class _Padded(Wrapper[PlaneFilter]):
    def __init__(self, inner: PlaneFilter, padded: FrameFormat) -> None:
        super().__init__(inner)
        self._shapes = padded.shapes

    def push(self, source: Sequence[Plane], target: Sequence[Plane], threads: int) -> int:
        # The source or the target may be unrounded, and so deeper than the format says.
        old = self._backlog.borrow(self._shapes, source[0].dtype)
        new = self._backlog.borrow(self._shapes, target[0].dtype)
        _pad(source, old)
        return self._pass_on(old, new, threads, [*old, *new], partial(_crop, new, target))
