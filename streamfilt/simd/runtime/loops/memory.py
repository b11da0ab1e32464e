"""What the loops need beyond plain Python: raw memory."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

from llvmlite import ir
from numba import njit, types
from numba.core.typing.templates import ConcreteTemplate, infer_global
from numba.extending import lower_builtin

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


@compiled
def mirror(index: int, size: int) -> int:
    """Reflect an index into a row or column without repeating its edge."""
    while (size > 1) & ((index < 0) | (index >= size)):
        index = -index if index < 0 else 2 * (size - 1) - index
    return index if size > 1 else 0
