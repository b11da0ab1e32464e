"""`Lanes`: the value of an expression at every pixel, recorded and not computed.

A formula is plain Python over `Lanes`. It runs once, so its loops and lists unroll into a graph.
Whole numbers carry the interval they can lie in and widen as needed, so they stay in the narrowest,
fastest lanes that hold them.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterable
from hashlib import blake2b
from typing import Literal, TypeAlias

Kind = Literal["int", "float", "mask"]
Value: TypeAlias = "Lanes | float"
_serials = itertools.count()


def bits_for(low: int, high: int) -> int:
    """The narrowest lane that holds an interval: signed if it has negative numbers."""
    for bits in (8, 16, 32, 64):
        if high < 1 << bits if low >= 0 else max(-low - 1, high) < 1 << (bits - 1):
            return bits
    raise OverflowError("a formula outgrew 64-bit integers: use as_float()")


class Lanes:
    """One node of a formula. Nodes with equal keys are the same value and are computed once."""

    __slots__ = ("args", "bits", "detail", "high", "key", "kind", "low", "op", "serial", "uniform")

    def __init__(
        self,
        op: str,
        args: tuple[Lanes, ...] = (),
        detail: tuple[object, ...] = (),
        kind: Kind = "float",
        low: int = 0,
        high: int = 0,
        bits: int = 0,
    ) -> None:
        self.op, self.args, self.detail, self.kind = op, args, detail, kind
        self.low, self.high = low, high
        self.serial = next(_serials)
        self.bits: int = max(bits, bits_for(low, high)) if kind == "int" else 32
        self.uniform: bool = op not in ("load", "stage") and all(arg.uniform for arg in args)
        identity = repr((op, detail, kind, low, high, self.bits)).encode()
        self.key: bytes = blake2b(identity + b"".join(a.key for a in args), digest_size=16).digest()

    def rebuilt(self, op: str, args: tuple[Lanes, ...], detail: tuple[object, ...]) -> Lanes:
        """Another node with this one's kind, interval and lane width."""
        return Lanes(op, args, detail, self.kind, self.low, self.high, self.bits)

    def at(self, dy: int, dx: int) -> Lanes:
        """The same expression `dy` rows down and `dx` columns right. Borders mirror."""
        if self.uniform or not (dy or dx):
            return self
        moved: dict[bytes, Lanes] = {}
        for node in walk([self]):
            args, detail = node.args, node.detail
            if node.op in ("load", "stage"):
                detail = (node.offset[0] + dy, node.offset[1] + dx, *detail[2:])
            elif node.op == "permute" and dx % len(detail):
                raise ValueError("a group of columns moves only by whole groups: stage() it")
            else:
                args = tuple(moved[arg.key] for arg in args)
            moved[node.key] = node.rebuilt(node.op, args, detail)
        return moved[self.key]

    @property
    def offset(self) -> tuple[int, int]:
        """Where a load or a stage is read, relative to the pixel being computed."""
        dy, dx = self.detail[:2]
        assert isinstance(dy, int) and isinstance(dx, int)
        return dy, dx

    def as_float(self) -> Lanes:
        if self.kind == "float":
            return self
        if self.op == "constant":
            return constant(float(self.low))
        return Lanes("float", (self._number(),))

    def within(self, low: int, high: int) -> Lanes:
        """Promise that a whole number lies in an interval, which may narrow its lanes.

        STREAMFILT_CHECK_WITHIN=1 makes kernels test it.
        """
        if self.kind == "float":
            raise TypeError("within() takes whole numbers: use rounded() on a float")
        return Lanes("resize", (self._number(),), (), "int", low, high)

    def widened(self, bits: int) -> Lanes:
        """The same whole number in lanes of at least `bits`."""
        return Lanes("resize", (self,), (), "int", self.low, self.high, max(bits, self.bits))

    def clip(self, low: Value, high: Value) -> Lanes:
        return minimum(maximum(self, low), high)

    def rounded(self, low: int, high: int) -> Lanes:
        """The nearest whole number in an interval, in the narrowest lanes. Halves go up."""
        if self.kind != "float":
            return self.clip(low, high).within(low, high)
        raised = (self + (0.5 - low)).clip(0, high - low)
        whole = Lanes("truncate", (raised,), (), "int", 0, high - low, 32)
        return (whole + low).within(low, high)

    def nearest(self) -> Lanes:
        """A float below 2**22 as the nearest whole number, unchecked. Halves go to the even one."""
        return Lanes("nearest", (self,), (), "int", -(2**22), 2**22)

    def _number(self) -> Lanes:
        """A mask counts as 0 or 1."""
        return where(self, 1, 0) if self.kind == "mask" else self

    def __add__(self, other: Value) -> Lanes:
        if isinstance(other, int) and other == 0:
            return self._number()
        a, b = alike(self, other)
        return _arithmetic("add", a, b, a.low + b.low, a.high + b.high)

    def __sub__(self, other: Value) -> Lanes:
        a, b = alike(self, other)
        return _arithmetic("sub", a, b, a.low - b.high, a.high - b.low)

    def __rsub__(self, other: float) -> Lanes:
        return constant(other) - self

    def __neg__(self) -> Lanes:
        return 0 - self

    def __mul__(self, other: Value) -> Lanes:
        if isinstance(other, int) and other == 1:
            return self._number()
        a, b = alike(self, other)
        corners = [x * y for x in (a.low, a.high) for y in (b.low, b.high)]
        return _arithmetic("mul", a, b, 0 if a.key == b.key else min(corners), max(corners))

    __radd__ = __add__
    __rmul__ = __mul__

    def __truediv__(self, other: Value) -> Lanes:
        return Lanes("divide", (self.as_float(), constant(other).as_float()))

    def __rtruediv__(self, other: float) -> Lanes:
        return constant(other) / self

    def __floordiv__(self, divisor: int) -> Lanes:
        if self.kind != "int" or self.low < 0 or not isinstance(divisor, int) or divisor < 1:
            raise TypeError("// divides whole numbers from 0 up by a positive constant")
        a, b = alike(self, divisor)
        return _arithmetic("quotient", a, b, a.low // divisor, a.high // divisor)

    def __rshift__(self, count: int) -> Lanes:
        low, high = self.low >> count, self.high >> count
        return Lanes("shift", (self,), (count,), "int", low, high, self.bits) if count else self

    def __lshift__(self, count: int) -> Lanes:
        return self * (1 << count)

    def __abs__(self) -> Lanes:
        if self.kind == "int" and self.low >= 0:
            return self
        return Lanes("abs", (self,), (), self.kind, 0, max(-self.low, self.high), self.bits)

    def _compare(self, operator: str, other: Value) -> Lanes:
        return Lanes("compare", alike(self, other), (operator,), "mask")

    def __lt__(self, other: Value) -> Lanes:
        return self._compare("<", other)

    def __le__(self, other: Value) -> Lanes:
        return self._compare("<=", other)

    def __gt__(self, other: Value) -> Lanes:
        return self._compare(">", other)

    def __ge__(self, other: Value) -> Lanes:
        return self._compare(">=", other)

    def __eq__(self, other: Value) -> Lanes:  # type: ignore[override]
        return self._compare("==", other)

    def __ne__(self, other: Value) -> Lanes:  # type: ignore[override]
        return ~(self == other)

    def _bitwise(self, op: str, other: Value) -> Lanes:
        other = constant(other)
        if self.kind == other.kind == "mask":
            return Lanes(op, (self, other), (), "mask")
        if not self.kind == other.kind == "int" or min(self.low, other.low) < 0:
            raise TypeError("& and | join two masks, or two whole numbers from 0 up")
        every_bit = (1 << max(self.high, other.high).bit_length()) - 1
        high = min(self.high, other.high) if op == "and" else every_bit
        return _arithmetic(op, self, other, 0, high)

    def __and__(self, other: Value) -> Lanes:
        return self._bitwise("and", other)

    def __or__(self, other: Value) -> Lanes:
        return self._bitwise("or", other)

    def __invert__(self) -> Lanes:
        if self.kind != "mask":
            raise TypeError("~ takes a mask, such as the result of a comparison")
        return Lanes("not", (self,), (), "mask")

    def __bool__(self) -> bool:
        raise TypeError("lanes differ from pixel to pixel: use where(), minimum(), & and |")


def constant(value: Value) -> Lanes:
    if isinstance(value, Lanes):
        return value
    if isinstance(value, int):
        return Lanes("constant", (), (int(value),), "int", int(value), int(value))
    return Lanes("constant", (), (float(value),))


def alike(first: Value, second: Value) -> tuple[Lanes, Lanes]:
    """Two operands as one kind of number: floats if either is a float."""
    a, b = constant(first)._number(), constant(second)._number()
    return (a, b) if a.kind == b.kind else (a.as_float(), b.as_float())


def _arithmetic(op: str, a: Lanes, b: Lanes, low: int, high: int) -> Lanes:
    # Lanes never narrow by themselves: packing and unpacking would cost more than it saves.
    return Lanes(op, (a, b), (), a.kind, low, high, max(a.bits, b.bits))


def common_bits(a: Lanes, b: Lanes) -> int:
    """The lane width in which two whole numbers can be compared."""
    return max(a.bits, b.bits, bits_for(min(a.low, b.low), max(a.high, b.high)))


def _extreme(op: str, values: tuple[Value, ...]) -> Lanes:
    if len(values) == 1:
        return constant(values[0])
    half = len(values) // 2
    a, b = alike(_extreme(op, values[:half]), _extreme(op, values[half:]))
    pick = min if op == "min" else max
    low, high = pick(a.low, b.low), pick(a.high, b.high)
    return Lanes(op, (a, b), (), a.kind, low, high, common_bits(a, b))


def minimum(*values: Value) -> Lanes:
    """The least value. Of two floats, the second wins if either is NaN."""
    return _extreme("min", values)


def maximum(*values: Value) -> Lanes:
    """The greatest value. Of two floats, the second wins if either is NaN."""
    return _extreme("max", values)


def where(mask: Lanes, yes: Value, no: Value) -> Lanes:
    if mask.kind != "mask":
        raise TypeError("where() takes a mask, such as the result of a comparison")
    a, b = alike(yes, no)
    low, high = min(a.low, b.low), max(a.high, b.high)
    return Lanes("select", (mask, a, b), (), a.kind, low, high, max(a.bits, b.bits))


def where_rarely(mask: Lanes, yes: Value, no: Value) -> Lanes:
    """`where`, but `yes` is not computed for a vector in which the mask holds nowhere.

    It pays when `yes` takes dozens of operations and most vectors can skip it.
    """
    plain = where(mask, yes, no)
    return plain.rebuilt("rarely", plain.args, ())


def source(name: str, low: int, high: int) -> Lanes:
    """The samples of a plane of whole numbers, stored in the narrowest type that holds them."""
    return packed_source(name, low, high, 1)[0]


def packed_source(name: str, low: int, high: int, channels: int) -> list[Lanes]:
    """The channels of a plane whose pixels are `channels` adjacent samples."""
    return [Lanes("load", (), (0, 0, name, c, channels), "int", low, high) for c in range(channels)]


def float_source(name: str) -> Lanes:
    """The samples of a float32 plane."""
    return Lanes("load", (), (0, 0, name, 0, 1))


def parameter(name: str) -> Lanes:
    """A float given at run time. What depends only on parameters is computed once a row."""
    return Lanes("parameter", (), (name,))


def stage(value: Lanes) -> Lanes:
    """Compute `value` once a pixel into a row buffer, so that `.at()` reads and does not redo it.

    Each stage also gets the lane count that suits its own types.
    """
    if value.uniform or value.op in ("load", "stage"):
        return value
    value = value._number()
    if value.kind == "int":
        value = value.within(value.low, value.high)
    return Lanes("stage", (value,), (0, 0), value.kind, value.low, value.high)


def walk(
    roots: Iterable[Lanes], operands: Callable[[Lanes], tuple[Lanes, ...]] = lambda node: node.args
) -> list[Lanes]:
    """Each node once, after its operands. A stage counts as a leaf."""
    order: list[Lanes] = []
    visited: set[bytes] = set()
    pending = [(root, False) for root in reversed(list(roots))]
    while pending:
        node, ready = pending.pop()
        if ready:
            order.append(node)
        elif node.key not in visited:
            visited.add(node.key)
            pending.append((node, True))
            if node.op != "stage":
                pending.extend((arg, False) for arg in reversed(operands(node)))
    return order
