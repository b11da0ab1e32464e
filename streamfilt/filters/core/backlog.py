"""The pictures that a filter with a delay has not finished yet, and the planes lent to them."""

from collections import defaultdict, deque
from collections.abc import Callable, Iterable, Sequence

import numpy as np
from numpy.typing import DTypeLike

from streamfilt.frame import Plane, new_plane

Planes = Sequence[Plane]
Finish = Callable[[], None] | None


class Backlog:
    """Planes are used again once their picture is finished, so a steady run allocates none."""

    def __init__(self) -> None:
        self._pictures: deque[tuple[Planes, Finish]] = deque()
        self._spare: defaultdict[object, list[Plane]] = defaultdict(list)

    def borrow(self, shapes: Iterable[tuple[int, ...]], dtype: DTypeLike) -> list[Plane]:
        """Planes with undefined content, which the caller hands back through `add`."""
        planes = []
        for shape in shapes:
            spare = self._spare[shape, np.dtype(dtype)]
            planes.append(spare.pop() if spare else new_plane(shape, dtype))
        return planes

    def add(self, borrowed: Planes, finish: Finish = None) -> None:
        """Queue a picture. `finish` is the work that is left when the filter is done with it."""
        self._pictures.append((borrowed, finish))

    def finish(self, count: int) -> int:
        """Finish the oldest `count` pictures, and return that count."""
        for _ in range(count):
            borrowed, finish = self._pictures.popleft()
            if finish:
                finish()
            for plane in reversed(borrowed):  # so that each is lent for the same purpose again
                self._spare[plane.shape, plane.dtype].append(plane)
        return count

    def clear(self) -> None:
        self._pictures.clear()
