"""A loop other than the frame loop, with its arguments given by name."""

import ctypes
from collections.abc import Callable
from typing import Any

from streamfilt.simd.codegen import native
from streamfilt.simd.codegen.link import LoopParts
from streamfilt.simd.layouts import PLANE, Loop, as_loop, word_of
from streamfilt.simd.runtime.job import Job, port_for, words


class Routine:
    """A compiled loop that can be bound to planes. It takes the arguments of `native.load`."""

    def __init__(
        self,
        loop: str | Loop,
        identity: bytes = b"",
        generate: Callable[[LoopParts], None] | None = None,
    ) -> None:
        self._loop, self._address = as_loop(loop), native.load(loop, identity, generate)

    def bind(
        self,
        *,
        rows: int | None = None,
        scratch_bytes: int = 0,
        divisible: bool = True,
        cost_per_pixel: float = 4,
        **arguments: Any,
    ) -> Job:
        """Give all the loop's arguments except the reals. `rows` defaults to the first plane's."""
        name, layout = self._loop.function, self._loop.arguments
        names = layout.names or ()
        reals = {name for name in names if layout[name].kind == "f"}
        if wrong := arguments.keys() ^ (set(names) - reals):
            raise TypeError(f"{name} lacks, or does not take: {', '.join(sorted(wrong))}")
        table, ports, parameters = words([0] * (layout.itemsize // 8)), [], {}
        for name in names:
            place = word_of(layout, name)
            if name in reals:
                parameters[name] = ctypes.c_double.from_buffer(table, 8 * place)
            elif layout[name] == PLANE:
                ports.append(port_for(arguments[name]))
                ports[-1].attach(table, place)
            else:
                table[place] = arguments[name]
        rows = ports[0].shape[0] if rows is None else rows
        cost = cost_per_pixel * max(port.shape[0] * port.shape[1] for port in ports)
        return Job(
            self._address, table, ports, rows, cost, scratch_bytes, divisible, parameters=parameters
        )
