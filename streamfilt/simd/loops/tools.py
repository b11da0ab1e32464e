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
Function = TypeVar("Function", bound=Callable[..., Any])


def helper(function: Function) -> Function:
    """A function that loops may call. In line it compiles soonest."""
    return cast(Function, numba.njit(inline="always")(function))


def function(body: Function) -> Function:
    """One that is called from many places or for several types, and compiled once for each."""
    return cast(Function, register_jitable(error_model="numpy")(body))


def _type(kind: Any) -> Any:
    plain = {int: types.int64, None: types.void, "pointer": types.voidptr}
    return numba.from_dtype(kind) if isinstance(kind, np.dtype) else plain[kind]


def _declared(name: str, takes: Sequence[Any], gives: Any) -> Any:
    # numba loads each loop once, though nothing calls that copy, and wants every symbol.
    binding.add_symbol(f"streamfilt_{name}", 1)
    return types.ExternalFunction(f"streamfilt_{name}", _type(gives)(*map(_type, takes)))


def linked(*takes: Any, gives: Any = None) -> Callable[[Function], Function]:
    """Declare a function whose body `codegen/link` supplies."""

    def declare(stub: Function) -> Function:
        return cast(Function, _declared(stub.__name__, takes, gives))

    return declare


def constants(name: str, layout: Layout) -> Callable[[int], Record]:
    """Declare a table that comes with the generated code, as a function of the index."""
    return cast(Callable[[int], Record], _declared(name, [int], layout))


@linked(int, gives="pointer")
def pointer(address: int) -> Any:
    """For `carray`."""


@linked(int, int, int)
def copy(target: int, source: int, count: int) -> None:
    """Bytes, which may overlap."""


@linked("pointer")
def prefetch(line: Any) -> None: ...


@linked("pointer", int, gives=int)
def atomic_add(word: Any, amount: int) -> Any: ...


@helper
def prefetch_share(line: int, other_line: int, index: int, share: int) -> None:
    """Ask for a block's share of the next rows of blocks. The CPU's own prefetch misses blocks."""
    offset = index * share
    while offset < (index + 1) * share:
        prefetch(pointer(line + offset))
        prefetch(pointer(other_line + offset))
        offset += 64


@helper
def row(plane: Record, y: int) -> int:
    """Its address. Rows above and below a plane lie in its margins."""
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
