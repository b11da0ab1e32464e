"""A formula compiled for this CPU, and bound to planes."""

import ctypes
from collections.abc import Mapping, Sequence

from streamfilt.frame import Plane
from streamfilt.simd import native
from streamfilt.simd.job import Job, Port, port_for, words
from streamfilt.simd.lanes import Lanes
from streamfilt.simd.plan import Plan, channels
from streamfilt.simd.pool import work_loop
from streamfilt.simd.routine import Routine
from streamfilt.simd.rows import lane_count, row_functions
from streamfilt.simd.tables import FRAME_FIELDS, PLANE_FIELDS
from streamfilt.simd.target import current

_LOOPS = ("filter_band", "make_row", "fetch_row", "finish_tail")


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
        lanes = [lane_count(step, current()) for step in plan.steps]
        self._loop, *loops = (Routine("frame", name).address for name in _LOOPS)
        self._program = words(plan.program(functions, lanes[-1], loops))
        self._cost = sum(len(step.nodes) / n for step, n in zip(plan.steps, lanes, strict=True))
        work_loop()  # now, so that nothing is compiled while frames flow
        self._layouts = [(packed[0].bits // 8, len(packed)) for packed in self._outputs]
        self._layouts += [(read.bits // 8, channels(read)[1]) for read in plan.sources.values()]

    def bind(
        self,
        outputs: Sequence[Plane | Port],
        sources: Mapping[str, Plane | Port],
        parameters: Mapping[str, float] | None = None,
        every: int = 1,
    ) -> Job:
        """Outputs may not overlap sources. A packed plane has the shape (rows, columns, n).

        With `every`, output row k is the formula at row `k * every` of the sources.
        """
        ports = [port_for(p) for p in (*outputs, *(sources[name] for name in self._plan.sources))]
        names = self._plan.parameters
        values = (ctypes.c_float * len(names))()
        rows, columns = ports[0].shape[:2]
        tile = self._plan.tile_for(columns)
        header = [ctypes.addressof(self._program), ctypes.addressof(values), tile, every]
        arguments = words(header + [0] * (PLANE_FIELDS * len(ports)))
        for index, (port, (size, count)) in enumerate(zip(ports, self._layouts, strict=True)):
            height = port.shape[0] if every > 1 and index >= len(outputs) else rows
            shape = (height, columns, count) if count > 1 else (height, columns)
            if (port.shape, port.itemsize) != (shape, size):
                given = f"{port.shape} of {port.itemsize}"
                raise ValueError(f"expected {shape} of {size}-byte samples, not {given}")
            port.attach(arguments, FRAME_FIELDS + PLANE_FIELDS * index)
        job = Job(
            self._loop,
            arguments,
            ports,
            rows if columns else 0,
            rows * columns * self._cost,
            self._plan.scratch_bytes,
            keep=(self._program, values),
            parameters={
                name: ctypes.c_float.from_buffer(values, 4 * i) for i, name in enumerate(names)
            },
        )
        job.set(**parameters or {})
        return job


def _stored(value: Lanes) -> Lanes:
    if value.kind == "float":
        return value
    return value.within(0, 1) if value.kind == "mask" else value.within(value.low, value.high)
