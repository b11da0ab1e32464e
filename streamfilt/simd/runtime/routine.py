"""Loops that go sample by sample, compiled by numba and cached like any kernel."""

from importlib import import_module
from typing import Any

from llvmlite import binding

from streamfilt.simd.codegen import native
from streamfilt.simd.codegen.target import current
from streamfilt.simd.runtime.binding import bind
from streamfilt.simd.runtime.job import Job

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


class Routine:
    """A function `name(args, first_row, end_row, scratch)` in a module of `loops`."""

    def __init__(self, module: str, name: str) -> None:
        self._name, identity = name, f"{module}.{name}".encode()
        self.address = native.load_module(identity, lambda _, own: _standalone(module, name, own))

    def bind(self, **arguments: Any) -> Job:
        return bind(self._name, self.address, **arguments)


def _standalone(module_name: str, name: str, symbol: str) -> binding.ModuleRef:
    """numba's code for a loop behind a plain C entry point, cut loose from numba's runtime."""
    from numba import types

    loop = getattr(import_module(f"streamfilt.simd.runtime.loops.{module_name}"), name)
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
