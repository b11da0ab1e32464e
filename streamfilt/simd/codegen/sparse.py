"""The code for a row's exceptions: it lists their samples, and computes them side by side."""

from collections.abc import Callable, Sequence

from llvmlite import ir

from streamfilt.simd.codegen.emit import Emitter, element_type, in_written_order
from streamfilt.simd.codegen.plan import Plan, Step, identity
from streamfilt.simd.codegen.scalar import WORD, Function, Word
from streamfilt.simd.codegen.target import Target
from streamfilt.simd.lang.lanes import Lanes, walk

_INT32 = ir.IntType(32)


class ExceptionList:
    """The scratch memory holds its length, its columns, and then a list for each four bytes of a
    source's row that an exception reads.
    """

    def __init__(
        self, code: Function, plan: Plan, step: Step, row_of: Callable[[Lanes], Word]
    ) -> None:
        assert step.exceptions
        self.code, self.plan, self.values = code, plan, step.exceptions.values
        self.length = code.args[0] + plan.list_offset
        self.length[0] = 0
        self.parts: dict[tuple[object, ...], tuple[Word, int]] = {}
        self.places: dict[bytes, tuple[int, int]] = {}
        """For each sample that is read: its list, and the bits below it in an entry."""
        loads = [node for node in walk(self.values) if node.op == "load"]
        left = min(node.offset[1] for node in loads)
        for node in loads:
            (dy, dx), size = node.offset, node.bits // 8
            part, byte = divmod((dx - left) * size, 4)
            key = (identity(node), dy, part)
            self.parts.setdefault(key, (row_of(node) + (left * size + 4 * part), size))
            self.places[node.key] = (1 + list(self.parts).index(key), 8 * byte)

    def _entry(self, number: int, index: Word) -> Word:
        return self.length + (64 + number * self.plan.list_pitch) + index * 4

    def add(self, x: Word, mask: Word) -> None:
        """List the lanes of a vector in which the mask holds."""
        code, builder = self.code, self.code.builder
        bits = builder.bitcast(mask.value, ir.IntType(mask.value.type.count))
        self.length[1] = left = Word(builder, builder.zext(bits, WORD))
        first = self.length[0]
        self.length[0] = end = first + Word(builder, builder.ctpop(left.value))
        for index in code.range(first, end):
            left = self.length[1]
            self.length[1] = left & left - 1
            column = x + Word(builder, builder.cttz(left.value, ir.IntType(1)(1)))
            self._entry(0, index).store(builder.trunc(column.value, _INT32))
            for number, (row, size) in enumerate(self.parts.values(), 1):
                self._entry(number, index).store((row + column * size).load(_INT32))

    def compute(
        self, outputs: Sequence[Word], target: Target, parameter: Callable[[Lanes, int], ir.Value]
    ) -> None:
        """The results take the place of the first lists on their way to the output rows."""
        code, builder, lanes = self.code, self.code.builder, target.register_bytes // 4
        wide, count = ir.VectorType(_INT32, lanes), self.length[0]

        def leaf(node: Lanes) -> ir.Value:
            if node.op == "parameter":
                return parameter(node, lanes)
            number, shift = self.places[node.key]
            entries = Word(builder, self._entry(number, first).load(wide)) >> shift
            return builder.trunc(entries.value, ir.VectorType(element_type(node), lanes))

        emitter = Emitter(builder, target, lanes, leaf, self.plan.policy.fused)
        for node in walk(self.values):
            if node.uniform:
                emitter.emit(node)
        for first in code.range(0, count, lanes):
            for node in in_written_order(self.values):
                emitter.emit(node)
            for number, result in enumerate([emitter.emit(value) for value in self.values], 1):
                self._entry(number, first).store(builder.zext(result, wide))
        for index in code.range(0, count):
            column = self._entry(0, index).signed(32)
            for number, (row, value) in enumerate(zip(outputs, self.values, strict=True), 1):
                sample = builder.trunc(self._entry(number, index).load(_INT32), element_type(value))
                (row + column * (value.bits // 8)).store(sample)
