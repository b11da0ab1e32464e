"""A formula compiled for this CPU, and bound to planes."""

import ctypes
from collections.abc import Mapping, Sequence
from functools import partial

from streamfilt.frame import Plane
from streamfilt.simd.codegen import native
from streamfilt.simd.codegen.frame import frame_parts
from streamfilt.simd.codegen.plan import Plan, Policy, block_side, channels
from streamfilt.simd.codegen.rows import lane_count
from streamfilt.simd.codegen.target import current
from streamfilt.simd.lang.lanes import Lanes
from streamfilt.simd.lang.sparse import Exceptions
from streamfilt.simd.layouts import BLOCK_MARGINS, MARGIN, PLANE
from streamfilt.simd.runtime.job import Job, Port, port_for, words
from streamfilt.simd.runtime.pool import work_loop

_DEFAULT_POLICY = Policy()


class Kernel:
    """Computes output planes, all of one size. A sequence of values makes a packed plane.

    An output is stored as float32, or in the narrowest integers that hold its interval.
    `totals` are masks to count, or whole numbers to add up, over all pixels: see `Job.take_totals`.
    """

    def __init__(
        self,
        *outputs: Lanes | Sequence[Lanes],
        totals: Sequence[Lanes] = (),
        exceptions: Exceptions | None = None,
        policy: Policy = _DEFAULT_POLICY,
    ) -> None:
        self._outputs = [
            tuple(map(_stored, [output] if isinstance(output, Lanes) else output))
            for output in outputs
        ]
        plan = self._plan = Plan(self._outputs, current(), policy, totals, exceptions)
        identity = b"|".join(b"".join(value.key for value in packed) for packed in self._outputs)
        identity += b"+".join([b"", *(total.key for total in totals)])
        if exceptions:
            identity += b"?".join([b"", *(v.key for v in (exceptions.mask, *exceptions.values))])
        identity += repr(policy).encode()
        self._loop = native.load("frame.frame_loop", identity, partial(frame_parts, plan))
        lanes = [lane_count(step, current()) for step in plan.steps]
        self._cost = sum(len(step.nodes) / n for step, n in zip(plan.steps, lanes, strict=True))
        work_loop()  # Load it now, so that nothing is compiled while frames flow
        self._layouts = [(packed[0].bits // 8, len(packed), 1) for packed in self._outputs]
        self._layouts += [
            (read.bits // 8, channels(read)[1], block_side(read)) for read in plan.sources.values()
        ]

    def needed(self, offered: Mapping[str, float]) -> dict[str, float]:
        """Pick the parameters that the formula uses, since `Job.set` refuses any other."""
        return {name: offered[name] for name in self._plan.parameters}

    def bind(
        self,
        outputs: Sequence[Plane | Port],
        sources: Mapping[str, Plane | Port],
        parameters: Mapping[str, float] | None = None,
        every: int = 1,
    ) -> Job:
        """Outputs may not overlap sources. A packed plane has the shape (rows, columns, n).

        With `every`, output row k is the formula at row `k * every` of the sources, and they may
        have any size.
        """
        ports = [port_for(p) for p in (*outputs, *(sources[name] for name in self._plan.sources))]
        if not all(_has_margins(sources[name]) for name in self._plan.policy.margined):
            raise ValueError("a source lacks the margins that the kernel writes into")
        names = self._plan.parameters
        values = (ctypes.c_float * len(names))()
        rows, columns = ports[0].shape[:2]
        tile = self._plan.tile_for(columns)
        totals = words([0] * len(self._plan.steps[-1].totals))
        planes = words([0] * (PLANE.itemsize // 8 * len(ports)))
        addresses = [ctypes.addressof(array) for array in (values, totals, planes)]
        arguments = words([*addresses, tile, every])
        for index, (port, (size, count, side)) in enumerate(zip(ports, self._layouts, strict=True)):
            shape = port.shape[:2] if every > 1 and index >= len(outputs) else (rows, columns)
            if side > 1:
                shape = (-(-rows // side), -(-columns // side) * side + sum(BLOCK_MARGINS))
            shape += (count,) * (count > 1)
            if (port.shape, port.itemsize) != (shape, size):
                given = f"{port.shape} of {port.itemsize}"
                raise ValueError(f"expected {shape} of {size}-byte samples, not {given}")
            if index in self._plan.policy.streamed and not _is_aligned(port.plane):
                raise ValueError("a streamed output needs a plane whose rows start on cache lines")
            port.attach(planes, PLANE.itemsize // 8 * index)
        job = Job(
            self._loop,
            arguments,
            ports,
            rows if columns else 0,
            rows * columns * self._cost,
            self._plan.scratch_bytes,
            keep=(values, planes),
            totals=totals,
            parameters={
                name: ctypes.c_float.from_buffer(values, 4 * i) for i, name in enumerate(names)
            },
        )
        job.set(**parameters or {})
        return job


def _is_aligned(plane: Plane | None) -> bool:
    return plane is not None and plane.ctypes.data % 64 == plane.strides[0] % 64 == 0


def _has_margins(plane: Plane | Port) -> bool:
    if isinstance(plane, Port) or plane.base is None:
        return False
    room, start = MARGIN * plane.itemsize, plane.ctypes.data - plane.base.ctypes.data
    after = plane.base.nbytes - start - (len(plane) - 1) * plane.strides[0] - plane[0].nbytes
    between = plane.strides[0] - plane[0].nbytes if len(plane) > 1 else 2 * room
    return bool(min(start, after, between // 2) >= room)


def _stored(value: Lanes) -> Lanes:
    if value.kind == "float":
        return value
    return value.within(0, 1) if value.kind == "mask" else value.within(value.low, value.high)
