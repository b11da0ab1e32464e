"""Formulas over one small block, for loops that visit blocks at addresses of their choosing.

A block function is `block(first, second, table, results)`. `first` and `second` are the top left
corners of two blocks. `table` holds their strides, then the addresses of two int16 arrays.
Nothing mirrors here: the caller keeps blocks inside their planes' margins.
"""

from collections.abc import Sequence

from llvmlite import binding, ir

from streamfilt.simd.codegen import native
from streamfilt.simd.codegen.emit import (
    Emitter,
    broadcast,
    call,
    concatenate,
    element_type,
    in_written_order,
    shuffle,
)
from streamfilt.simd.codegen.target import Target
from streamfilt.simd.lang.lanes import Lanes, source

_WORD, _INT32 = ir.IntType(64), ir.IntType(32)
_BYTES = ir.IntType(8).as_pointer()
_BLOCK = ir.FunctionType(ir.VoidType(), [_BYTES, _BYTES, _WORD.as_pointer(), _INT32.as_pointer()])


def block(index: int, high: int) -> Lanes:
    """The top row of the first (0) or second (1) block. `.at(dy, dx)` reaches the others."""
    return source(str(index), 0, high)


def weight(array: int, index: int) -> Lanes:
    """An element of the first (0) or second (1) int16 array."""
    return Lanes("parameter", (), (array, index), "int", -32767, 32767)


def block_function(
    width: int,
    *,
    rows: Sequence[Lanes] = (),
    distances: Sequence[tuple[Lanes, Lanes]] = (),
    products: Sequence[Sequence[tuple[Lanes, Lanes]]] = (),
) -> int:
    """The address of a function that does one of three things.

    It stores `rows` into the second block; or sums the absolute differences of the byte pairs in
    `distances` into `results[0]`; or sums each list of 16-bit `products` into one of `results`.
    """

    def generate(target: Target, names: Sequence[str]) -> binding.ModuleRef:
        function = _BlockFunction(names[0], target, width)
        function.store_rows(rows)
        sums = [function.distance(distances)] if distances else []
        return function.finish(sums + function.dot_products(products))

    groups = [[(row,) for row in rows], distances, *products]
    keys = b"|".join(b"".join(v.key for terms in group for v in terms) for group in groups)
    return native.load(b"block%d" % width + keys, 1, generate)[0]


class _BlockFunction:
    def __init__(self, name: str, target: Target, width: int) -> None:
        self.width, self.function = width, ir.Function(ir.Module(), _BLOCK, name)
        builder = self.builder = ir.IRBuilder(self.function.append_basic_block())
        self.emitter = Emitter(builder, target, width, self._leaf)
        self.table = [
            builder.load(builder.gep(self.function.args[2], [_WORD(i)])) for i in range(4)
        ]

    def _address(self, index: int, dy: int, byte: int, kind: ir.Type) -> ir.Value:
        offset = self.builder.add(self.builder.mul(self.table[index], _WORD(dy)), _WORD(byte))
        address = self.builder.gep(self.function.args[index], [offset])
        return self.builder.bitcast(address, kind.as_pointer())

    def _leaf(self, node: Lanes) -> ir.Value:
        builder, element = self.builder, element_type(node)
        if node.op == "parameter":
            array, index = node.offset
            weights = builder.inttoptr(self.table[2 + array], element.as_pointer())
            return broadcast(
                builder, builder.load(builder.gep(weights, [_WORD(index)])), self.width
            )
        (dy, dx), kind = node.offset, ir.VectorType(element, self.width)
        address = self._address(int(str(node.detail[2])), dy, dx * node.bits // 8, kind)
        return builder.load(address, align=1)

    def store_rows(self, rows: Sequence[Lanes]) -> None:
        for dy, row in enumerate(rows):
            for node in (*in_written_order([row]), row):
                vector = self.emitter.emit(node)
            self.builder.store(vector, self._address(1, dy, 0, vector.type), align=1)

    def _reduce(self, vector: ir.Value) -> ir.Value:
        return call(self.builder, f"llvm.vector.reduce.add.v{vector.type.count}i32", _INT32, vector)

    def distance(self, pairs: Sequence[tuple[Lanes, Lanes]]) -> ir.Value:
        """Written in the shape that LLVM turns into psadbw."""
        builder = self.builder
        sides = [
            concatenate(builder, [self.emitter.emit(v) for v in side])
            for side in zip(*pairs, strict=True)
        ]
        wide = ir.VectorType(_INT32, sides[0].type.count)
        signed = builder.sub(*(builder.zext(side, wide) for side in sides))
        return self._reduce(
            call(builder, f"llvm.abs.v{wide.count}i32", wide, signed, ir.IntType(1)(0))
        )

    def dot_products(self, products: Sequence[Sequence[tuple[Lanes, Lanes]]]) -> list[ir.Value]:
        """Neighbouring products are added first: the shape that LLVM turns into pmaddwd."""
        builder, wide = self.builder, ir.VectorType(_INT32, self.width)
        sums: list[ir.Value] = [ir.Constant(ir.VectorType(_INT32, self.width // 2), 0)] * len(
            products
        )
        for row in zip(*products, strict=True):
            for index, pair in enumerate(row):
                product = builder.mul(*(builder.sext(self.emitter.emit(v), wide) for v in pair))
                halves = (
                    shuffle(builder, product, product, range(k, self.width, 2)) for k in (0, 1)
                )
                sums[index] = builder.add(sums[index], builder.add(*halves))
        return [self._reduce(vector) for vector in sums]

    def finish(self, sums: Sequence[ir.Value]) -> binding.ModuleRef:
        for index, value in enumerate(sums):
            self.builder.store(value, self.builder.gep(self.function.args[3], [_WORD(index)]))
        self.builder.ret_void()
        return binding.parse_assembly(str(self.function.module))
