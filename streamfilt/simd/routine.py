"""Loops that formulas cannot express, compiled by numba and cached like any kernel."""

import struct
from collections.abc import Sequence
from dataclasses import dataclass
from importlib import import_module

import numpy as np
from llvmlite import binding
from numpy.typing import NDArray

from streamfilt.frame import Plane
from streamfilt.simd import native
from streamfilt.simd.target import Target, current

_C_LIBRARY = ("llvm.", "memcpy", "memset", "memmove")
# numba's functions take places for a result and an exception before their own arguments.
_ENTRY = """
declare i32 @"{inner}"(ptr, ptr, i64, i64, i64, i64)
define void @{symbol}(i64 %a, i64 %b, i64 %c, i64 %d) {{
  %result = alloca ptr
  %error = alloca ptr
  call i32 @"{inner}"(ptr %result, ptr %error, i64 %a, i64 %b, i64 %c, i64 %d)
  ret void
}}
"""


@dataclass(frozen=True)
class Job:
    """A routine with its arguments, ready to run on any band of its rows."""

    routine: int
    arguments: NDArray[np.int64]
    rows: int
    size: int
    """Its share of the work, as a number of pixels."""
    scratch_bytes: int
    keep: object
    """What the arguments point into."""
    divisible: bool = True


def address_of(array: NDArray[np.generic]) -> int:
    return int(array.__array_interface__["data"][0])


def plane_words(plane: Plane) -> list[int]:
    """A plane as the loops see it: address, stride, height and width."""
    return [address_of(plane), plane.strides[0], plane.shape[0], plane.shape[1]]


class Routine:
    """A function `name(args, first_row, end_row, scratch)` in a module of `simd.loops`."""

    def __init__(self, module: str, name: str) -> None:
        def generate(target: Target, symbols: Sequence[str]) -> binding.ModuleRef:
            return _standalone(module, name, symbols[0])

        (self.address,) = native.load(f"{module}.{name}".encode(), 1, generate)

    def bind(
        self,
        planes: Sequence[Plane],
        numbers: Sequence[float] = (),
        *,
        rows: int | None = None,
        scratch_bytes: int = 0,
        divisible: bool = True,
    ) -> Job:
        """`args` holds the planes, then the numbers. The rows are the first plane's by default."""
        words = [word for plane in planes for word in plane_words(plane)]
        words += [n if isinstance(n, int) else _float_bits(n) for n in numbers]
        rows = planes[0].shape[0] if rows is None else rows
        size = max(plane.size for plane in planes)
        arguments = np.array(words, np.int64)
        return Job(self.address, arguments, rows, size, scratch_bytes, planes, divisible)


def _float_bits(number: float) -> int:
    return int(struct.unpack("q", struct.pack("d", number))[0])


def _standalone(module_name: str, name: str, symbol: str) -> binding.ModuleRef:
    """numba's code for a loop behind a plain C entry point, cut loose from numba's runtime."""
    from numba import types

    loop = getattr(import_module(f"streamfilt.simd.loops.{module_name}"), name)
    signature = (types.int64,) * 4
    loop.compile(signature)
    inner = loop.overloads[signature].fndesc.mangled_name
    module = binding.parse_assembly(loop.inspect_llvm(signature))
    module.link_in(binding.parse_assembly(_ENTRY.format(symbol=symbol, inner=inner)))
    for value in (*module.functions, *module.global_variables):
        if not value.is_declaration and value.name != symbol:
            value.linkage = "internal"
    passes = binding.create_new_module_pass_manager()
    passes.add_global_dead_code_eliminate_pass()
    options = binding.create_pipeline_tuning_options()
    passes.run(module, binding.create_pass_builder(current().machine(), options))
    foreign = [
        value.name
        for value in (*module.functions, *module.global_variables)
        if value.is_declaration and not value.name.startswith(_C_LIBRARY)
    ]
    if foreign:
        raise TypeError(f"{module_name}.{name} must stand alone, but uses {foreign}")
    return module
