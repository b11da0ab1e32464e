"""From LLVM IR to functions in this process, through the disk cache."""

import gc
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache, partial
from hashlib import sha256

import llvmlite
from llvmlite import binding, ir

from streamfilt.simd.codegen import cache as disk
from streamfilt.simd.codegen.scalar import Function
from streamfilt.simd.codegen.target import Target, current, host

Builder = Callable[[Function, Target], None]
"""Emits the body of a routine: `routine(arguments, first_row, end_row, scratch)`."""
Generator = Callable[[Target, str], binding.ModuleRef]
"""Makes a module for a CPU that defines a function with the given name."""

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


def _name(identity: bytes) -> str:
    made_with = repr((current(), llvmlite.__version__)).encode() + disk.layer_digest()
    return "k" + sha256(made_with + identity).hexdigest()[:32]


def load(identity: bytes, build: Builder) -> int:
    """A routine's address. `identity` must cover all that shapes its code."""
    return load_module(identity, partial(module_of, build))


def module_of(build: Builder, target: Target, name: str) -> binding.ModuleRef:
    with Function(module := ir.Module(), name) as code:
        build(code, target)
    return binding.parse_assembly(str(module))


def load_module(identity: bytes, generate: Generator) -> int:
    target, name = current(), _name(identity)
    with _lock:
        if name not in _addresses:
            code = disk.read(name)
            if code is None:
                if listeners := _listeners.get():
                    listeners.pop()()
                with _collector_paused():
                    code = machine_code(generate(target, name), target)
                disk.write(name, code)
            _engine().add_object_file(binding.ObjectFileRef.from_data(code))
            _engine().finalize_object()
            _addresses[name] = _engine().get_function_address(name)
        return _addresses[name]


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


def machine_code(module: binding.ModuleRef, target: Target) -> bytes:
    machine = target.machine()
    module.triple, module.data_layout = machine.triple, str(machine.target_data)
    module.verify()
    return bytes(machine.emit_object(module))


@cache
def _engine() -> binding.ExecutionEngine:
    return binding.create_mcjit_compiler(binding.parse_assembly(""), host().machine())
