"""What the loops need beyond plain Python."""

from collections.abc import Callable, Sequence
from typing import Any, TypeVar, cast

import numba
import numpy as np
from llvmlite import binding
from numba import carray as carray
from numba import types
from numba.extending import register_jitable

from streamfilt.simd.layouts import Layout

Record = Any
"""A record of `layouts`, whose fields numba gives as attributes."""
Callee = TypeVar("Callee", bound=Callable[..., Any])


def helper(function: Callee) -> Callee:
    """A function that loops may call. It is always inlined, which also compiles fastest."""
    return cast(Callee, numba.njit(inline="always")(function))


def function(body: Callee) -> Callee:
    """A helper that has many callers or several argument types. It is compiled once per type."""
    return cast(Callee, register_jitable(error_model="numpy")(body))


def _type(kind: Any) -> Any:
    plain = {int: types.int64, None: types.void, "pointer": types.voidptr}
    return numba.from_dtype(kind) if isinstance(kind, np.dtype) else plain[kind]


def _declared(name: str, takes: Sequence[Any], gives: Any) -> Any:
    # numba loads a copy of each loop that is never called, and needs an address for every symbol.
    binding.add_symbol(f"streamfilt_{name}", 1)
    return types.ExternalFunction(f"streamfilt_{name}", _type(gives)(*map(_type, takes)))


def linked(*takes: Any, gives: Any = None) -> Callable[[Callee], Callee]:
    """Declare a function whose body `codegen/link` supplies."""

    def declare(stub: Callee) -> Callee:
        return cast(Callee, _declared(stub.__name__, takes, gives))

    return declare


def constants(name: str, layout: Layout) -> Callable[[int], Record]:
    """Declare a table that comes with the generated code, as a function of the index."""
    return cast(Callable[[int], Record], _declared(name, [int], layout))


@linked(int, gives="pointer")
def pointer(address: int) -> Any:
    """An address as the pointer that `carray` takes."""


@linked(int, int, int)
def copy(target: int, source: int, count: int) -> None:
    """Copy bytes. The two ranges may overlap."""


@linked("pointer")
def prefetch(line: Any) -> None: ...


@linked("pointer", int, gives=int)
def atomic_add(word: Any, amount: int) -> Any: ...


@helper
def prefetch_share(line: int, other_line: int, index: int, share: int) -> None:
    """Prefetch one block's share of the next row of blocks, which the CPU does not foresee."""
    offset = index * share
    while offset < (index + 1) * share:
        prefetch(pointer(line + offset))
        prefetch(pointer(other_line + offset))
        offset += 64


@helper
def row(plane: Record, y: int) -> int:
    """The address of a row. Rows above and below a plane lie in its margins."""
    address: int = plane.address + y * plane.stride
    return address


@function
def samples(plane: Record, y: int, dtype: Any) -> Any:
    return carray(pointer(row(plane, y)), plane.width, dtype)


@helper
def mirrored(index: int, length: int) -> int:
    """An index reflected into a row or column, without repeating its edge."""
    if 0 <= index < length:
        return index
    period = max(2 * length - 2, 1)
    return min(index % period, -index % period)
