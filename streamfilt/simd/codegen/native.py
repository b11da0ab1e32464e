"""From a numba loop and its generated parts to a function in this process, through the cache."""

import gc
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache

from llvmlite import binding

from streamfilt.simd.codegen import cache as disk
from streamfilt.simd.codegen.link import LoopParts, linked
from streamfilt.simd.codegen.loop_code import loop_code
from streamfilt.simd.codegen.target import Target, current, host
from streamfilt.simd.layouts import Loop, as_loop

_lock = threading.RLock()
_addresses: dict[str, int] = {}
_listeners: ContextVar[list[Callable[[], None]] | None] = ContextVar("listeners", default=None)


@contextmanager
def announcing_compilation(listener: Callable[[], None] | None) -> Iterator[None]:
    """Call `listener` once, before the first thing in this block that must be compiled."""
    token = _listeners.set([listener] if listener else None)
    try:
        yield
    finally:
        _listeners.reset(token)


def load(
    loop: str | Loop, identity: bytes = b"", generate: Callable[[LoopParts], None] | None = None
) -> int:
    """The address of `loop`, with what `generate` adds.

    `identity` must cover all that shapes the generated code.
    """
    target = current()
    name = disk.name_for(disk.loop_digest(as_loop(loop)) + b":" + identity, target)
    with _lock:
        if name not in _addresses:
            code = disk.read(name)
            if code is None:
                if listeners := _listeners.get():
                    listeners.pop()()
                with _collector_paused():
                    module = module_of(loop, generate, target, name)
                    code = bytes(target.machine().emit_object(module))
                disk.write(name, code)
            _engine().add_object_file(binding.ObjectFileRef.from_data(code))
            _engine().finalize_object()
            _addresses[name] = _engine().get_function_address(name)
        return _addresses[name]


def module_of(
    loop: str | Loop, generate: Callable[[LoopParts], None] | None, target: Target, name: str
) -> binding.ModuleRef:
    parts = LoopParts(target)
    if generate:
        generate(parts)
    return linked(loop_code(loop), parts, name)


@contextmanager
def _collector_paused() -> Iterator[None]:
    """Compiling makes many objects that live on, and sweeping them takes a fifth of its time."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


@cache
def _engine() -> binding.ExecutionEngine:
    return binding.create_mcjit_compiler(binding.parse_assembly(""), host().machine())
