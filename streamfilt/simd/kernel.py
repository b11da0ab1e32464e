"""A formula compiled for this CPU, and bound to planes."""

from collections.abc import Mapping, Sequence

import numpy as np

from streamfilt.frame import Plane
from streamfilt.simd import native
from streamfilt.simd.lanes import Lanes
from streamfilt.simd.plan import Plan, channels
from streamfilt.simd.pool import work_loop
from streamfilt.simd.routine import Job, Routine, address_of, plane_words
from streamfilt.simd.rows import lane_count, row_functions
from streamfilt.simd.target import current


class Kernel:
    """Computes output planes, all of one size. A sequence of values makes a packed plane.

    An output is stored as float32, or in the narrowest integers that hold its interval.
    """

    def __init__(self, *outputs: Lanes | Sequence[Lanes]) -> None:
        self._outputs = [
            tuple(map(_stored, [output] if isinstance(output, Lanes) else output))
            for output in outputs
        ]
        plan = self._plan = Plan(self._outputs)
        identity = b"|".join(b"".join(value.key for value in packed) for packed in self._outputs)
        functions = native.load(
            identity, len(plan.steps), lambda target, names: row_functions(plan, target, names)
        )
        self._program = plan.program(functions, lane_count(plan.steps[-1], current()))
        self._scratch_bytes = plan.scratch_bytes
        self._loop = Routine("frame", "filter_band").address
        work_loop()  # now, so that nothing is compiled while frames flow
        self._layouts = [(packed[0].bits // 8, len(packed)) for packed in self._outputs]
        self._layouts += [(read.bits // 8, channels(read)[1]) for read in plan.sources.values()]

    def bind(
        self,
        outputs: Sequence[Plane],
        sources: Mapping[str, Plane],
        parameters: Mapping[str, float] | None = None,
    ) -> Job:
        """Outputs may not overlap sources. A packed plane has the shape (rows, columns, n)."""
        planes = [*outputs, *(sources[name] for name in self._plan.sources)]
        values = np.array([(parameters or {})[name] for name in self._plan.parameters], np.float32)
        words = [address_of(self._program), address_of(values), len(outputs)]
        shape = outputs[0].shape[:2]
        for plane, (size, count) in zip(planes, self._layouts, strict=True):
            _check(plane, shape, size, count)
            words += plane_words(plane)
        rows, keep = shape[0] if shape[1] else 0, (self, planes, values)
        arguments = np.array(words, np.int64)
        return Job(self._loop, arguments, rows, rows * shape[1], self._scratch_bytes, keep)


def _stored(value: Lanes) -> Lanes:
    if value.kind == "float":
        return value
    return value.within(0, 1) if value.kind == "mask" else value.within(value.low, value.high)


def _check(plane: Plane, shape: tuple[int, ...], size: int, count: int) -> None:
    """The compiled loop trusts what it is given, so a mistake must stop here."""
    expected, steps = ((*shape, count), (size * count, size)) if count > 1 else (shape, (size,))
    if plane.shape != expected or plane.itemsize != size:
        raise ValueError(
            f"expected {expected} of {size}-byte samples, not {plane.shape} {plane.dtype}"
        )
    if (
        plane.strides[1:] != steps
        and plane.size
        and (shape[1] > 1 or plane.strides[2:] != steps[1:])
    ):
        raise ValueError("the samples of a row must be adjacent")
