"""What the loops need beyond plain Python: raw memory, calls by address and atomic counters."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

from llvmlite import ir
from numba import njit, types
from numba.core.typing.templates import ConcreteTemplate, infer_global
from numba.extending import lower_builtin

from streamfilt.simd.codegen import emit

Function = TypeVar("Function", bound=Callable[..., Any])
_WORD = ir.IntType(64)
_BYTE = ir.IntType(8)


def compiled(function: Function) -> Function:
    """A function that loops may call."""
    options = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, "_nrt": False}
    return cast(Function, njit(error_model="numpy", forceinline=True, **options)(function))


def primitive(result: Any, count: int) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    """Make `build(builder, *words)` callable from loops, with `count` int64 arguments."""

    def define(build: Callable[..., Any]) -> Callable[..., Any]:
        def name(*args: int) -> Any:
            raise TypeError("a primitive runs only inside a compiled loop")

        # One fixed signature, which numba resolves far faster than an @intrinsic.
        words = [types.int64] * count
        template = type("Primitive", (ConcreteTemplate,), {"key": name, "cases": [result(*words)]})
        infer_global(name, types.Function(template))

        @lower_builtin(name, *words)
        def generate(context: Any, builder: ir.IRBuilder, signature: Any, args: Any) -> Any:
            value = build(builder, *args)
            return context.get_dummy_value() if result == types.void else value

        return name

    return define


def pointer(builder: ir.IRBuilder, address: ir.Value, kind: ir.Type) -> ir.Value:
    return builder.inttoptr(address, kind.as_pointer())


def _element(builder: ir.IRBuilder, address: ir.Value, index: ir.Value, kind: ir.Type) -> ir.Value:
    return builder.gep(pointer(builder, address, kind), [index])


def _accessors(bits: int, signed: bool) -> tuple[Callable[..., int], Callable[..., None]]:
    kind = ir.IntType(bits)

    def get(builder: ir.IRBuilder, address: ir.Value, index: ir.Value) -> ir.Value:
        value = builder.load(_element(builder, address, index, kind), align=1)
        return (builder.sext if signed else builder.zext)(value, _WORD)

    def put(builder: ir.IRBuilder, address: ir.Value, index: ir.Value, value: ir.Value) -> None:
        builder.store(builder.trunc(value, kind), _element(builder, address, index, kind), align=1)

    return primitive(types.int64, 2)(get), primitive(types.void, 3)(put)


# `get(address, index)` and `put(address, index, value)` for arrays of each type.
get_u8, put_u8 = _accessors(8, signed=False)
get_u16, put_u16 = _accessors(16, signed=False)
get_i16, put_i16 = _accessors(16, signed=True)
get_i32, put_i32 = _accessors(32, signed=True)
word, put_word = _accessors(64, signed=True)


@primitive(types.int64, 1)
def integer(builder: ir.IRBuilder, address: ir.Value) -> ir.Value:
    """One of a routine's arguments."""
    return builder.load(pointer(builder, address, _WORD))


@primitive(types.float64, 1)
def real(builder: ir.IRBuilder, address: ir.Value) -> ir.Value:
    return builder.load(pointer(builder, address, ir.DoubleType()))


@primitive(types.void, 3)
def copy_bytes(builder: ir.IRBuilder, target: ir.Value, origin: ir.Value, count: ir.Value) -> None:
    ends = [pointer(builder, address, _BYTE) for address in (target, origin)]
    memcpy = builder.module.declare_intrinsic("llvm.memcpy", [ends[0].type, ends[1].type, _WORD])
    builder.call(memcpy, [*ends, count, ir.IntType(1)(0)])


@primitive(types.void, 1)
def prefetch(builder: ir.IRBuilder, address: ir.Value) -> None:
    emit.prefetch(builder, pointer(builder, address, _BYTE))


@primitive(types.void, 5)
def call(builder: ir.IRBuilder, address: ir.Value, *args: ir.Value) -> None:
    """Call a row function or a routine: both take four words."""
    builder.call(pointer(builder, address, ir.FunctionType(ir.VoidType(), [_WORD] * 4)), args)


@primitive(types.int64, 2)
def shared_word(builder: ir.IRBuilder, address: ir.Value, index: ir.Value) -> ir.Value:
    return builder.load_atomic(_element(builder, address, index, _WORD), "acquire", 8)


@primitive(types.void, 2)
def count_up(builder: ir.IRBuilder, address: ir.Value, index: ir.Value) -> None:
    builder.atomic_rmw("add", _element(builder, address, index, _WORD), _WORD(1), "acq_rel")


@primitive(types.boolean, 3)
def claim(builder: ir.IRBuilder, address: ir.Value, index: ir.Value, seen: ir.Value) -> ir.Value:
    """Count a shared word up from `seen`, unless another thread did so first."""
    counter = _element(builder, address, index, _WORD)
    swap = builder.cmpxchg(counter, seen, builder.add(seen, _WORD(1)), "acq_rel", "acquire")
    return builder.extract_value(swap, 1)


@primitive(types.int64, 2)
def remainder(builder: ir.IRBuilder, number: ir.Value, divisor: ir.Value) -> ir.Value:
    """`%` for small numbers from 0 up: a 32-bit division, with no care for signs."""
    half = ir.IntType(32)
    return builder.zext(
        builder.urem(builder.trunc(number, half), builder.trunc(divisor, half)), _WORD
    )


@primitive(types.int64, 3)
def clamp(builder: ir.IRBuilder, number: ir.Value, low: ir.Value, high: ir.Value) -> ir.Value:
    raised = builder.select(builder.icmp_signed("<", number, low), low, number)
    return builder.select(builder.icmp_signed(">", raised, high), high, raised)


@compiled
def mirror(index: int, size: int) -> int:
    """Reflect an index into a row or column without repeating its edge."""
    while (size > 1) & ((index < 0) | (index >= size)):
        index = -index if index < 0 else 2 * (size - 1) - index
    return index if size > 1 else 0
