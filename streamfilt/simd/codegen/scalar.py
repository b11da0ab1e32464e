"""Scalar code round the vector code: arithmetic on 64-bit words, loops and branches.

The Python that uses it runs once, while compiling. So whatever is a Python number there becomes a
constant, and a Python loop unrolls.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager
from typing import TypeAlias

from llvmlite import ir

from streamfilt.simd.codegen.emit import broadcast
from streamfilt.simd.codegen.tables import PLANE_FIELDS

WORD, BYTE = ir.IntType(64), ir.IntType(8)
Number: TypeAlias = "Word | int | list[int]"
"""A list has a constant for each lane."""


def _operator(name: str, *flags: str) -> Callable[[Word, Number], Word]:
    def apply(self: Word, other: Number) -> Word:
        operand = raw(other, self.value.type)
        return Word(self.builder, getattr(self.builder, name)(*flags, self.value, operand))

    return apply


def raw(number: Number, kind: ir.Type = WORD) -> ir.Value:
    return number.value if isinstance(number, Word) else kind(number)


class Word:
    """A signed number or an address, or the truth of a comparison, or a vector of those."""

    def __init__(self, builder: ir.IRBuilder, value: ir.Value) -> None:
        self.builder, self.value = builder, value

    __add__, __sub__, __mul__ = _operator("add"), _operator("sub"), _operator("mul")
    __and__, __or__ = _operator("and_"), _operator("or_")
    __lshift__, __rshift__ = _operator("shl"), _operator("ashr")
    __floordiv__, __mod__ = _operator("sdiv"), _operator("urem")
    __lt__, __le__ = _operator("icmp_signed", "<"), _operator("icmp_signed", "<=")
    __gt__, __ge__ = _operator("icmp_signed", ">"), _operator("icmp_signed", ">=")
    equals = _operator("icmp_signed", "==")

    def __neg__(self) -> Word:
        return self * -1

    def __abs__(self) -> Word:
        return self.at_least(-self)

    def __bool__(self) -> bool:
        raise TypeError("a word is known only at run time: use Function.when() or choose()")

    def choose(self, yes: Number, no: Number) -> Word:
        kind = next((own.value.type for own in (yes, no) if isinstance(own, Word)), WORD)
        return Word(self.builder, self.builder.select(self.value, raw(yes, kind), raw(no, kind)))

    def at_least(self, low: Number) -> Word:
        return (self < low).choose(low, self)

    def at_most(self, high: Number) -> Word:
        return (self > high).choose(high, self)

    def clip(self, low: Number, high: Number) -> Word:
        return self.at_least(low).at_most(high)

    def spread(self, lanes: int) -> Word:
        return Word(self.builder, broadcast(self.builder, self.value, lanes))

    def lane(self, index: int) -> Word:
        return Word(self.builder, self.builder.extract_element(self.value, WORD(index)))

    def pointer(self, kind: ir.Type = BYTE) -> ir.Value:
        return self.builder.inttoptr(self.value, kind.as_pointer())

    def load(self, kind: ir.Type) -> ir.Value:
        return self.builder.load(self.pointer(kind), align=1)

    def store(self, value: ir.Value) -> None:
        self.builder.store(value, self.pointer(value.type), align=1)

    def signed(self, bits: int) -> Word:
        """The narrower number at this address."""
        return Word(self.builder, self.builder.sext(self.load(ir.IntType(bits)), WORD))

    def __getitem__(self, index: Word | int) -> Word:
        """A word of the table at this address."""
        return Word(self.builder, (self + index * 8).load(WORD))

    def __setitem__(self, index: Word | int, number: Number) -> None:
        (self + index * 8).store(raw(number))


class Function:
    """A function of words. Only a named one can be found from outside its module."""

    def __init__(self, module: ir.Module, name: str = "", count: int = 4) -> None:
        kind = ir.FunctionType(ir.VoidType(), [WORD] * count)
        self.function = ir.Function(module, kind, name or module.get_unique_name("part"))
        self.function.attributes.add("nounwind")
        if not name:
            self.function.linkage = "internal"
        self.builder = ir.IRBuilder(self.function.append_basic_block())
        self.args = [Word(self.builder, argument) for argument in self.function.args]

    def __enter__(self) -> Function:
        return self

    def __exit__(self, *error: object) -> None:
        self.builder.ret_void()

    def call(self, other: Function, *args: Number) -> None:
        self.builder.call(other.function, [raw(argument) for argument in args])

    def range(self, start: Number, end: Number, step: Number = 1) -> Iterator[Word]:
        """A loop upwards: the body of the `for` is emitted once."""
        builder, entry = self.builder, self.builder.block
        loop, done = builder.append_basic_block(), builder.append_basic_block()
        builder.cbranch(builder.icmp_signed("<", raw(start), raw(end)), loop, done)
        builder.position_at_end(loop)
        index = builder.phi(WORD)
        yield Word(builder, index)
        following = builder.add(index, raw(step))
        index.add_incoming(raw(start), entry)
        index.add_incoming(following, builder.block)
        builder.cbranch(builder.icmp_signed("<", following, raw(end)), loop, done)
        builder.position_at_end(done)

    def when(self, condition: Word) -> AbstractContextManager[object]:
        return self.builder.if_then(condition.value)  # type: ignore[no-any-return]

    def either(self, condition: Word, yes: Callable[[], object], no: Callable[[], object]) -> None:
        with self.builder.if_else(condition.value) as branches:
            for branch, body in zip(branches, (yes, no), strict=True):
                with branch:
                    body()

    def unless(self, condition: Word, usual: Word, instead: Callable[[], Word]) -> Word:
        """`usual`, unless a rare condition holds. Only then is `instead` computed."""
        before = self.builder.block
        with self.builder.if_then(condition.value, likely=False):
            other, inside = instead(), self.builder.block
        result = self.builder.phi(WORD)
        result.add_incoming(usual.value, before)
        result.add_incoming(other.value, inside)
        return Word(self.builder, result)

    def copy(self, target: Word, source: Word, count: Number) -> None:
        ends = [target.pointer(), source.pointer()]
        kinds = [ends[0].type, ends[1].type, WORD]
        memcpy = self.builder.module.declare_intrinsic("llvm.memcpy", kinds)
        self.builder.call(memcpy, [*ends, raw(count), ir.IntType(1)(0)])


class PlaneArgument:
    """A plane in a table of arguments, as `Port.attach` keeps it."""

    def __init__(self, table: Word) -> None:
        self.table = table
        self.address, self.stride, self.height, self.width = (table[k] for k in range(PLANE_FIELDS))

    def row(self, index: Word) -> Word:
        return self.address + index * self.stride
