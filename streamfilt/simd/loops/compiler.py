"""Compiling a loop, through numba's public interfaces alone."""

from importlib import import_module

import numba

from streamfilt.simd.layouts import Loop


def compiled(wanted: Loop) -> str:
    """A loop as LLVM code, in which its C function is named `loop`."""
    # Whoever debugs numba code of their own may have set these, and the loops can bear neither.
    debugging = numba.config.DISABLE_JIT, numba.config.BOUNDSCHECK
    numba.config.DISABLE_JIT = numba.config.BOUNDSCHECK = 0
    try:
        loop = getattr(import_module(wanted.module), wanted.function)
        integers = [numba.int64] * (loop.__code__.co_argcount - 1)
        signature = numba.void(numba.from_dtype(wanted.arguments), *integers)
        made = numba.cfunc(signature, error_model="numpy")(loop)
    finally:
        numba.config.DISABLE_JIT, numba.config.BOUNDSCHECK = debugging
    # With the loop inside its C function, LLVM sees that no error is ever reported there.
    code = str(made.inspect_llvm()).replace("noinline", "alwaysinline")
    return code.replace(made.native_name, "loop")
