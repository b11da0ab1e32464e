"""Filters that a cheap test can prove to leave most pixels alone."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from streamfilt.filters.core.ports import Group, ports
from streamfilt.filters.core.registry import PlaneFilter
from streamfilt.frame import FrameFormat, Plane
from streamfilt.simd.lang.lanes import Lanes
from streamfilt.simd.lang.sparse import Exceptions, unstaged
from streamfilt.simd.runtime.job import connect
from streamfilt.simd.runtime.kernel import Kernel
from streamfilt.simd.runtime.pool import Schedules

_COUNTED_ROWS = 12
_SPARSE_SHARE = 0.2
"""A pixel that is gathered costs about five times as much as one among its neighbours."""


@dataclass(frozen=True)
class Kernels:
    dense: Kernel
    sparse: Kernel
    counting: Kernel

    @classmethod
    def of(cls, centre: Sequence[Lanes], result: Sequence[Lanes], suspect: Lanes) -> "Kernels":
        """`result` must equal `centre` wherever `suspect` does not hold."""
        sparse = Kernel(*centre, exceptions=Exceptions(suspect, unstaged(result)))
        return cls(Kernel(*result), sparse, Kernel(suspect, totals=[suspect]))


class Screened(PlaneFilter):
    """If the previous frame had few suspects, only suspects are filtered, to the same result."""

    def __init__(
        self,
        picture: FrameFormat,
        groups: Sequence[Group],
        kernels_for: Callable[[Group], Kernels],
        numbers: Mapping[str, float],
    ) -> None:
        self._source, self._target = ports(picture), ports(picture)
        self._jobs, self._counting, self._limits = [], [], []
        for group in groups:
            kernels, (rows, columns) = kernels_for(group), picture.shapes[group[0]]
            planes = {f"now{c}": self._source[plane] for c, plane in enumerate(group)}
            outputs = [self._target[plane] for plane in group]
            both = (kernels.dense, kernels.sparse)
            self._jobs.append(
                [kernel.bind(outputs, planes, kernel.needed(numbers)) for kernel in both]
            )
            every, values = max(rows // _COUNTED_ROWS, 1), kernels.counting.needed(numbers)
            marks = np.zeros((rows // every, columns), np.uint8)
            self._counting.append(kernels.counting.bind([marks], planes, values, every))
            self._limits.append(_SPARSE_SHARE * marks.size)
        self._chosen, self._run = [dense for dense, _ in self._jobs], Schedules()

    def apply(self, source: Sequence[Plane], target: Sequence[Plane], threads: int) -> None:
        connect(self._source, source)
        connect(self._target, target)
        self._run.threads = threads
        self._run(self._chosen + self._counting)
        self._chosen = [
            jobs[counting.take_totals()[0] < limit]
            for jobs, counting, limit in zip(self._jobs, self._counting, self._limits, strict=True)
        ]
