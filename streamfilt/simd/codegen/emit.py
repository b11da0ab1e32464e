"""LLVM vector instructions for the nodes of a formula."""

from collections.abc import Callable, Iterable, Sequence
from functools import lru_cache

from llvmlite import ir

from streamfilt.simd.codegen.target import Target
from streamfilt.simd.lang.lanes import Lanes, common_bits, walk
from streamfilt.simd.lang.maths import ROUNDER

_ROUNDER_BITS = 0x4B400000


def element_type(node: Lanes) -> ir.Type:
    return ir.FloatType() if node.kind == "float" else ir.IntType(node.bits)


@lru_cache(maxsize=1024)
def vector_constant(bits: int, numbers: tuple[int, ...]) -> ir.Constant:
    """Cached, since making and printing one takes as long as dozens of instructions."""
    return ir.Constant(ir.VectorType(ir.IntType(bits), len(numbers)), list(numbers))


def shuffle(builder: ir.IRBuilder, a: ir.Value, b: ir.Value, picks: Iterable[int]) -> ir.Value:
    return builder.shuffle_vector(a, b, vector_constant(32, tuple(picks)))


def broadcast(builder: ir.IRBuilder, scalar: ir.Value, lanes: int) -> ir.Value:
    empty = ir.Constant(ir.VectorType(scalar.type, lanes), ir.Undefined)
    first = builder.insert_element(empty, scalar, ir.IntType(32)(0))
    return shuffle(builder, first, empty, [0] * lanes)


def concatenate(builder: ir.IRBuilder, vectors: Sequence[ir.Value]) -> ir.Value:
    """Vectors of one type end to end, padded to a power of two of them."""
    parts = list(vectors)
    while len(parts) > 1:
        parts += parts[-1:] * (len(parts) % 2)
        both = range(2 * parts[0].type.count)
        parts = [shuffle(builder, a, b, both) for a, b in zip(parts[::2], parts[1::2], strict=True)]
    return parts[0]


def call(builder: ir.IRBuilder, name: str, result: ir.Type, *args: ir.Value) -> ir.Value:
    function = builder.module.globals.get(name) or ir.Function(
        builder.module, ir.FunctionType(result, [arg.type for arg in args]), name
    )
    return builder.call(function, args)


def lane_sum(builder: ir.IRBuilder, vector: ir.Value) -> ir.Value:
    kind = vector.type
    name = f"llvm.vector.reduce.add.v{kind.count}{kind.element}"
    return call(builder, name, kind.element, vector)


def mask_bits(builder: ir.IRBuilder, mask: ir.Value) -> ir.Value:
    """A word with one bit for each lane of a mask."""
    return builder.zext(builder.bitcast(mask, ir.IntType(mask.type.count)), ir.IntType(64))


def any_lane(builder: ir.IRBuilder, mask: ir.Value) -> ir.Value:
    bits = builder.bitcast(mask, ir.IntType(mask.type.count))
    return builder.icmp_unsigned("!=", bits, bits.type(0))


def prefetch(builder: ir.IRBuilder, address: ir.Value) -> None:
    """Prefetch into L2, which can have more lines in flight than L1. No address can fault."""
    read, second_level, data = (ir.IntType(32)(flag) for flag in (0, 2, 1))
    call(builder, "llvm.prefetch.p0", ir.VoidType(), address, read, second_level, data)


def _needed(node: Lanes) -> tuple[Lanes, ...]:
    """The operands that are computed whatever the pixels hold."""
    return node.args[::2] if node.op == "rarely" else node.args


def in_written_order(roots: Iterable[Lanes]) -> list[Lanes]:
    """A formula's operations in its author's order, which decides how many registers it needs."""
    work = [n for n in walk(roots, _needed) if n.op not in ("load", "stage", "resize")]
    return sorted(work, key=lambda node: node.serial)


class Emitter:
    """Emits each node once. `leaf` supplies loads, stages and parameters."""

    def __init__(
        self,
        builder: ir.IRBuilder,
        target: Target,
        lanes: int,
        leaf: Callable[[Lanes], ir.Value],
        fused: bool = True,
    ) -> None:
        self.builder, self.target, self.lanes, self.leaf = builder, target, lanes, leaf
        self.flags = ("contract",) if fused else ()
        self.values: dict[bytes, ir.Value] = {}
        self.on_promise: Callable[[Lanes, ir.Value], None] | None = None
        """Gets each `within()` that narrows an interval, and a mask of the lanes that break it."""

    def emit(self, root: Lanes) -> ir.Value:
        for node in walk([root], lambda node: () if node.key in self.values else _needed(node)):
            if node.key not in self.values:
                is_leaf = node.op in ("load", "stage", "parameter")
                make = self.leaf if is_leaf else getattr(self, f"_{node.op}")
                self.values[node.key] = make(node)
        return self.values[root.key]

    def emit_in_order(self, *roots: Lanes) -> list[ir.Value]:
        for node in in_written_order(roots):
            self.emit(node)
        return [self.emit(root) for root in roots]

    def emit_uniform(self, nodes: Iterable[Lanes]) -> None:
        """Emit the values that are the same at every pixel, which hoists them out of a loop."""
        for node in nodes:
            if node.uniform:
                self.emit(node)

    def is_ready(self, node: Lanes) -> bool:
        return self.is_ready(node.args[0]) if node.op == "resize" else node.key in self.values

    def _vector(self, element: ir.Type) -> ir.VectorType:
        return ir.VectorType(element, self.lanes)

    def _splat(self, bits: int, number: object) -> ir.Constant:
        return vector_constant(bits, (number,) * self.lanes)

    def _sized(self, node: Lanes, bits: int) -> ir.Value:
        value = self.values[node.key]
        if node.kind != "int" or node.bits == bits:
            return value
        if node.op == "constant":
            return self._splat(bits, node.low)
        wanted = self._vector(ir.IntType(bits))
        if bits < node.bits:
            return self.builder.trunc(value, wanted)
        return (self.builder.sext if node.low < 0 else self.builder.zext)(value, wanted)

    def _operands(self, node: Lanes, bits: int = 0) -> list[ir.Value]:
        return [self._sized(arg, bits or node.bits) for arg in node.args]

    def _intrinsic(self, name: str, *args: ir.Value) -> ir.Value:
        element = args[0].type.element
        suffix = "f32" if isinstance(element, ir.FloatType) else str(element)
        return call(self.builder, f"llvm.{name}.v{self.lanes}{suffix}", args[0].type, *args)

    def _constant(self, node: Lanes) -> ir.Value:
        if node.kind == "int":
            return self._splat(node.bits, node.low)
        return ir.Constant(self._vector(element_type(node)), [node.detail[0]] * self.lanes)

    def _resize(self, node: Lanes) -> ir.Value:
        (given,) = node.args
        narrows = given.low < node.low or given.high > node.high
        if self.on_promise and narrows and not node.uniform:
            value = self._sized(given, 64)
            below = self.builder.icmp_signed("<", value, self._splat(64, node.low))
            above = self.builder.icmp_signed(">", value, self._splat(64, node.high))
            self.on_promise(node, self.builder.or_(below, above))
        return self._low_bits(given, node.bits)

    def _low_bits(self, node: Lanes, bits: int) -> ir.Value:
        """The low bits of a sum need only those of its terms. LLVM sees that for x86 alone."""
        if node.op in ("add", "sub") and node.bits > bits:
            return getattr(self.builder, node.op)(*(self._low_bits(a, bits) for a in node.args))
        return self._sized(node, bits)

    def _float(self, node: Lanes) -> ir.Value:
        (whole,) = node.args
        bits = 32 if whole.low >= -(2**31) and whole.high < 2**31 else 64
        return self.builder.sitofp(self._sized(whole, bits), self._vector(ir.FloatType()))

    def _truncate(self, node: Lanes) -> ir.Value:
        return self.builder.fptosi(*self._operands(node), self._vector(element_type(node)))

    def _nearest(self, node: Lanes) -> ir.Value:
        operands = self._operands(node)
        rounded = self.builder.fadd(*operands, operands[0].type([ROUNDER] * self.lanes))
        bits = self.builder.bitcast(rounded, self._vector(ir.IntType(32)))
        return self.builder.sub(bits, self._splat(32, _ROUNDER_BITS))

    def _add(self, node: Lanes) -> ir.Value:
        if node.kind == "float":
            return getattr(self.builder, f"f{node.op}")(*self._operands(node), flags=self.flags)
        return getattr(self.builder, node.op)(*self._operands(node))

    _sub = _mul = _add

    def _exact_add(self, node: Lanes) -> ir.Value:
        return self.builder.fadd(*self._operands(node))

    def _divide(self, node: Lanes) -> ir.Value:
        return self.builder.fdiv(*self._operands(node))

    def _quotient(self, node: Lanes) -> ir.Value:
        return self.builder.udiv(*self._operands(node))

    def _shift(self, node: Lanes) -> ir.Value:
        shift = self.builder.ashr if node.low < 0 else self.builder.lshr
        return shift(*self._operands(node), self._splat(node.bits, node.detail[0]))

    def _abs(self, node: Lanes) -> ir.Value:
        if node.kind == "float":
            return self._intrinsic("fabs", *self._operands(node))
        return self._intrinsic("abs", *self._operands(node), ir.IntType(1)(0))

    def _sqrt(self, node: Lanes) -> ir.Value:
        return self._intrinsic("sqrt", *self._operands(node))

    def _bits(self, node: Lanes) -> ir.Value:
        return self.builder.bitcast(*self._operands(node), self._vector(ir.IntType(32)))

    def _raise_exponent(self, node: Lanes) -> ir.Value:
        whole = self._vector(ir.IntType(32))
        value, power = (self.builder.bitcast(operand, whole) for operand in self._operands(node))
        raised = self.builder.add(value, self.builder.shl(power, self._splat(32, 23)))
        return self.builder.bitcast(raised, self._vector(ir.FloatType()))

    def _min(self, node: Lanes) -> ir.Value:
        a, b = self._operands(node)
        if node.kind == "float":
            # This form, unlike minnum, is a single instruction on x86.
            first = self.builder.fcmp_ordered("<" if node.op == "min" else ">", a, b)
            return self.builder.select(first, a, b)
        signed = node.bits > 8 and _fit_signed(node.args, node.bits)
        signed = signed or any(arg.low < 0 for arg in node.args)
        return self._intrinsic(("s" if signed else "u") + node.op, a, b)

    _max = _min

    def _compare(self, node: Lanes) -> ir.Value:
        bits = common_bits(*node.args)
        if node.args[0].kind == "float":
            compare = self.builder.fcmp_ordered
        elif _fit_signed(node.args, bits):
            compare = self.builder.icmp_signed
        else:
            compare = self.builder.icmp_unsigned
        return compare(node.detail[0], *self._operands(node, bits))

    def _select(self, node: Lanes) -> ir.Value:
        return self.builder.select(*self._operands(node))

    def _permute(self, node: Lanes) -> ir.Value:
        size = len(node.detail)
        columns = (int(str(column)) for column in node.detail)
        picks = [column % size + column // size * self.lanes for column in columns]
        lanes = (start + pick for start in range(0, self.lanes, size) for pick in picks)
        first, second = self._operands(node)
        return shuffle(self.builder, first, second, lanes)

    def _rarely(self, node: Lanes) -> ir.Value:
        builder, (mask, yes, no) = self.builder, node.args
        usual, before, known = self._sized(no, node.bits), builder.block, dict(self.values)
        with builder.if_then(any_lane(builder, self.values[mask.key])):
            self.emit_in_order(yes)
            repaired, inside = self._select(node), builder.block
        self.values = known
        result = builder.phi(usual.type)
        result.add_incoming(usual, before)
        result.add_incoming(repaired, inside)
        return result

    def _and(self, node: Lanes) -> ir.Value:
        return self.builder.and_(*self._operands(node))

    def _or(self, node: Lanes) -> ir.Value:
        return self.builder.or_(*self._operands(node))

    def _not(self, node: Lanes) -> ir.Value:
        return self.builder.not_(*self._operands(node))

    def _sub_sat(self, node: Lanes) -> ir.Value:
        return self._intrinsic("usub.sat", *self._operands(node))

    def _add_sat(self, node: Lanes) -> ir.Value:
        return self._intrinsic("uadd.sat", *self._operands(node))

    def _shifted_back(self, node: Lanes, wide: ir.Value, count: int, half: int = 0) -> ir.Value:
        """Narrow a double-width result. LLVM turns the whole pattern into one instruction."""
        bits = 2 * node.bits
        if half:
            wide = self.builder.add(wide, self._splat(bits, half))
        shifted = self.builder.lshr(wide, self._splat(bits, count))
        return self.builder.trunc(shifted, self._vector(element_type(node)))

    def _widened(self, node: Lanes, signed: bool) -> list[ir.Value]:
        extend = self.builder.sext if signed else self.builder.zext
        wide = self._vector(ir.IntType(2 * node.bits))
        return [extend(operand, wide) for operand in self._operands(node)]

    def _average(self, node: Lanes) -> ir.Value:
        return self._shifted_back(node, self.builder.add(*self._widened(node, False)), 1, half=1)

    def _high_product(self, node: Lanes) -> ir.Value:
        signed = any(arg.low < 0 for arg in node.args)
        return self._shifted_back(node, self.builder.mul(*self._widened(node, signed)), 16)

    def _mul_q15(self, node: Lanes) -> ir.Value:
        # LLVM finds neither sqrdmulh nor pmulhrsw by itself.
        if self.target.is_arm and self.lanes % 8 == 0:
            return self._in_pieces("llvm.aarch64.neon.sqrdmulh.v8i16", 8, self._operands(node))
        for feature, width, name in (
            ("avx512bw", 32, "avx512.pmul.hr.sw.512"),
            ("avx2", 16, "avx2.pmul.hr.sw"),
            ("ssse3", 8, "ssse3.pmul.hr.sw.128"),
        ):
            if self.target.has(feature) and self.lanes % width == 0:
                return self._in_pieces(f"llvm.x86.{name}", width, self._operands(node))
        return self._shifted_back(node, self.builder.mul(*self._widened(node, True)), 15, 16384)

    def _in_pieces(self, name: str, width: int, operands: list[ir.Value]) -> ir.Value:
        pieces = []
        for start in range(0, self.lanes, width):
            args = [shuffle(self.builder, v, v, range(start, start + width)) for v in operands]
            pieces.append(call(self.builder, name, args[0].type, *args))
        return concatenate(self.builder, pieces)


def _fit_signed(nodes: Iterable[Lanes], bits: int) -> bool:
    return all(node.high < 1 << (bits - 1) for node in nodes)
