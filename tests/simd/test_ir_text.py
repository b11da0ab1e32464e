"""A numba or an llvmlite that prints its IR differently must be named as the cause."""

import numba
import pytest
from llvmlite import ir
from numba.core.ccallback import CFunc

from streamfilt.errors import StreamfiltError
from streamfilt.simd.codegen import native
from streamfilt.simd.codegen.blocks import run_distance_parts
from streamfilt.simd.codegen.target import host
from streamfilt.simd.layouts import as_loop
from streamfilt.simd.loops.compiler import compiled


def assert_names_cause_and_remedy(error, sought):
    (line,) = str(error).splitlines()
    assert f"numba {numba.__version__}" in line
    assert sought in line
    assert 'pip install "numba' in line


@pytest.mark.parametrize(
    ("old", "new", "sought"),
    [("noinline", "cold", "the attribute noinline"), ("@cfunc.", "@other.", "C function")],
)
def test_changed_ir_from_numba_is_explained(monkeypatch, old, new, sought):
    printed = CFunc.inspect_llvm
    monkeypatch.setattr(CFunc, "inspect_llvm", lambda self: printed(self).replace(old, new))
    with pytest.raises(StreamfiltError) as failure:
        compiled(as_loop("planes.gather"))
    assert_names_cause_and_remedy(failure.value, sought)


def test_changed_ir_from_llvmlite_is_explained(monkeypatch):
    native.load("planes.gather")
    printed = ir.Module.__repr__
    monkeypatch.setattr(
        ir.Module, "__repr__", lambda self: printed(self).replace("define", " define")
    )
    with pytest.raises(StreamfiltError) as failure:
        native.module_of("planes.gather", run_distance_parts, host(), "loop")
    assert_names_cause_and_remedy(failure.value, "the definition of a function")
