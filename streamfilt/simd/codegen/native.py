"""From LLVM IR to functions in this process, through the disk cache."""

import gc
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache
from hashlib import sha256

import llvmlite
from llvmlite import binding

from streamfilt.simd.codegen import cache as disk
from streamfilt.simd.codegen.target import Target, current, host

Generator = Callable[[Target, Sequence[str]], binding.ModuleRef]
"""Makes a module for a CPU that defines functions with the given names."""

_lock = threading.RLock()
_addresses: dict[str, list[int]] = {}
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


def is_compiled(identity: bytes) -> bool:
    return _name(identity) in _addresses or disk.read(_name(identity)) is not None


def load(identity: bytes, count: int, generate: Generator) -> list[int]:
    """The addresses of `count` functions. `identity` must cover all that shapes their code."""
    target, name = current(), _name(identity)
    symbols = [f"{name}_{index}" for index in range(count)]
    with _lock:
        if name not in _addresses:
            code = disk.read(name)
            if code is None:
                if listeners := _listeners.get():
                    listeners.pop()()
                with _collector_paused():
                    code = machine_code(generate(target, symbols), target)
                disk.write(name, code)
            _engine().add_object_file(binding.ObjectFileRef.from_data(code))
            _engine().finalize_object()
            _addresses[name] = [_engine().get_function_address(symbol) for symbol in symbols]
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
