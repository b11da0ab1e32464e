"""Giving a routine its arguments by name."""

import ctypes
from typing import Any

from streamfilt.simd.codegen.signatures import SIGNATURES
from streamfilt.simd.runtime.job import Job, port_for, words


def bind(
    kind: str,
    address: int,
    *,
    rows: int | None = None,
    scratch_bytes: int = 0,
    divisible: bool = True,
    cost_per_pixel: float = 4,
    **arguments: Any,
) -> Job:
    """`arguments` are those of `SIGNATURES[kind]`. The rows default to the first plane's."""
    signature = SIGNATURES[kind]
    if wrong := arguments.keys() ^ {*signature.planes, *signature.integers}:
        raise TypeError(f"{kind} lacks, or does not take: {', '.join(sorted(wrong))}")
    ports, at = [port_for(arguments[name]) for name in signature.planes], signature.at._asdict()
    table = words([0] * (signature.size // 8))
    for name, port in zip(signature.planes, ports, strict=True):
        port.attach(table, at[name] // 8)
    for name in signature.integers:
        table[at[name] // 8] = arguments[name]
    reals = {name: ctypes.c_double.from_buffer(table, at[name]) for name in signature.reals}
    rows = ports[0].shape[0] if rows is None else rows
    cost = cost_per_pixel * max(port.shape[0] * port.shape[1] for port in ports)
    return Job(address, table, ports, rows, cost, scratch_bytes, divisible, None, reals)
