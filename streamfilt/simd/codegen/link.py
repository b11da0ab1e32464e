"""Joining a numba loop with the constants and the vector bodies that it was declared with."""

from dataclasses import dataclass, field
from typing import Any

from llvmlite import binding, ir
from numpy.typing import NDArray

from streamfilt.simd.codegen.target import Target
from streamfilt.simd.codegen.words import BYTE, POINTER, WORD, Function
from streamfilt.simd.ir_text import edited

# These passes fold a plan into its loop, in a tenth of the time of LLVM's whole pipeline.
_FOLDING = (
    "always_inliner global_dead_code_eliminate sccp simplify_cfg instruction_combine "
    "sccp simplify_cfg instruction_combine simplify_cfg"
)
# The bodies of what `loops/tools` and `loops/tasks` declare. A prefetch goes to the L2 cache.
_PRIMITIVES = """
define ptr @streamfilt_pointer(i64 %address) {
  %pointer = inttoptr i64 %address to ptr
  ret ptr %pointer
}
define void @streamfilt_copy(i64 %target, i64 %source, i64 %count) {
  %to = inttoptr i64 %target to ptr
  %from = inttoptr i64 %source to ptr
  call void @llvm.memmove.p0.p0.i64(ptr %to, ptr %from, i64 %count, i1 false)
  ret void
}
define void @streamfilt_prefetch(ptr %line) {
  call void @llvm.prefetch.p0(ptr %line, i32 0, i32 2, i32 1)
  ret void
}
define i64 @streamfilt_atomic_load(ptr %word) {
  %value = load atomic i64, ptr %word acquire, align 8
  ret i64 %value
}
define i64 @streamfilt_atomic_add(ptr %word, i64 %amount) {
  %old = atomicrmw add ptr %word, i64 %amount acq_rel
  ret i64 %old
}
define i64 @streamfilt_compare_and_swap(ptr %word, i64 %expected, i64 %new) {
  %both = cmpxchg ptr %word, i64 %expected, i64 %new acq_rel acquire
  %old = extractvalue {i64, i1} %both, 0
  ret i64 %old
}
define void @streamfilt_call(ptr %function, i64 %a, i64 %b, i64 %c, i64 %d) {
  call void %function(i64 %a, i64 %b, i64 %c, i64 %d)
  ret void
}
"""


@dataclass
class LoopParts:
    """All that is generated for one loop."""

    target: Target
    inlined: ir.Module = field(default_factory=ir.Module)
    """Tables and small functions, which LLVM optimises together with the loop."""
    bodies: ir.Module = field(default_factory=ir.Module)
    """Vector code that keeps the order in which it was written."""
    is_thorough: bool = False
    """Whether LLVM takes the time to hoist what `inlined` repeats out of the loops."""

    def constants(self, name: str, records: NDArray[Any]) -> None:
        """Define what `loops/tools.constants` declares."""
        content = ir.Constant(ir.ArrayType(BYTE, records.nbytes), bytearray(records.tobytes()))
        table = ir.GlobalVariable(self.inlined, content.type, f"{name}_table")
        table.global_constant, table.initializer, table.align = True, content, 8
        with Function(self.inlined, name, [WORD], POINTER) as code:
            offset = code.args[0] * records.itemsize
            code.builder.ret(code.builder.gep(table, [WORD(0), offset.value]))


def standalone(code: str, target: Target) -> bytes:
    """Inline the primitives in the IR from `loops/compiler`, so that it no longer needs numba."""
    module = binding.parse_assembly(code)
    _inline(module, "loop", _PRIMITIVES, target, is_thorough=True)
    lacking = [v.name for v in (*module.functions, *module.global_variables) if v.is_declaration]
    if foreign := [name for name in lacking if not name.startswith(("llvm.", "streamfilt_"))]:
        raise TypeError(f"a loop may neither allocate nor raise, but this one uses {foreign}")
    return bytes(module.as_bitcode())


def linked(loop: bytes, parts: LoopParts, name: str) -> binding.ModuleRef:
    """Link the result of `standalone` with its parts. The module exports only `name`."""
    module, machine = binding.parse_bitcode(loop), parts.target.machine()
    module.triple, module.data_layout = machine.triple, str(machine.target_data)
    module.get_function("loop").name = name
    if parts.inlined.globals:
        _inline(module, name, str(parts.inlined), parts.target, parts.is_thorough)
    module.link_in(binding.parse_assembly(str(parts.bodies)))
    _hide_all_but(module, name)
    module.verify()
    return module


def _inline(
    module: binding.ModuleRef, name: str, code: str, target: Target, is_thorough: bool
) -> None:
    code = edited(code, r"^(define .*\))", r"\1 alwaysinline", "the definition of a function")
    module.link_in(binding.parse_assembly(code))
    _hide_all_but(module, name)
    options = binding.create_pipeline_tuning_options(2)
    options.loop_unrolling = options.loop_vectorization = options.loop_interleaving = False
    builder = binding.create_pass_builder(target.machine(), options)
    if is_thorough:
        passes = builder.getModulePassManager()
    else:
        passes = binding.create_new_module_pass_manager()
        for step in _FOLDING.split():
            getattr(passes, f"add_{step}_pass")()
    passes.run(module, builder)


def _hide_all_but(module: binding.ModuleRef, name: str) -> None:
    for value in (*module.functions, *module.global_variables):
        if not value.is_declaration and value.name != name:
            value.linkage = "internal"
