"""Compiling a loop with numba, to LLVM IR that `codegen/link` can join with generated code."""

import re
from importlib import import_module

import numba

from streamfilt.simd.ir_text import edited
from streamfilt.simd.layouts import Loop


def compiled(wanted: Loop) -> str:
    """A loop as LLVM IR, in which its C function is named `loop`."""
    # Whoever debugs numba code of their own may have set these, and both break the loops.
    debugging = numba.config.DISABLE_JIT, numba.config.BOUNDSCHECK
    numba.config.DISABLE_JIT = numba.config.BOUNDSCHECK = 0
    try:
        loop = getattr(import_module(wanted.module), wanted.function)
        integers = [numba.int64] * (loop.__code__.co_argcount - 1)
        signature = numba.void(numba.from_dtype(wanted.arguments), *integers)
        c_function = numba.cfunc(signature, error_model="numpy")(loop)
    finally:
        numba.config.DISABLE_JIT, numba.config.BOUNDSCHECK = debugging
    # Once the loop is inlined in its C function, LLVM can drop the code that reports exceptions.
    code = edited(c_function.inspect_llvm(), "noinline", "alwaysinline", "the attribute noinline")
    return edited(
        code, re.escape(c_function.native_name), "loop", "the name of a loop's C function"
    )
