"""The code for a row's exceptions: it lists their samples, and computes them side by side."""

from collections.abc import Callable, Sequence

from llvmlite import ir

from streamfilt.simd.codegen.emit import Emitter, element_type, mask_bits, vector_constant
from streamfilt.simd.codegen.plan import Plan, Step, identity
from streamfilt.simd.codegen.target import Target
from streamfilt.simd.codegen.words import WORD, Function, State, Word
from streamfilt.simd.lang.lanes import Lanes, walk

_INT32 = ir.IntType(32)


class ExceptionList:
    """Lists in the scratch memory, with an entry for each exception in a row.

    The first holds their columns. Each other one holds four bytes that they read from a source.
    """

    def __init__(
        self, code: Function, plan: Plan, step: Step, row_of: Callable[[Lanes], Word]
    ) -> None:
        assert step.exceptions
        self.code, self.plan, self.values = code, plan, step.exceptions.values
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
        start = self.plan.list_offset + number * self.plan.list_pitch
        return self.code.args[0] + start + index * 4

    def add(self, count: ir.Value, x: Word, mask: ir.Value) -> ir.Value:
        """List the lanes of a vector in which the mask holds. Returns the new count."""
        builder = self.code.builder

        def add_lowest(index: Word, left: ir.Value) -> State:
            column = x + Word(builder, builder.cttz(left, ir.IntType(1)(1)))
            self._entry(0, index).store(builder.trunc(column.value, _INT32))
            for number, (row, size) in enumerate(self.parts.values(), 1):
                self._entry(number, index).store((row + column * size).load(_INT32))
            return [builder.and_(left, builder.sub(left, WORD(1)))]

        bits = mask_bits(builder, mask)
        end = builder.add(count, builder.ctpop(bits))
        self.code.loop(Word(builder, count), Word(builder, end), 1, add_lowest, bits)
        return end

    def compute(
        self,
        count: Word,
        outputs: Sequence[Word],
        target: Target,
        parameter: Callable[[Lanes, int], ir.Value],
    ) -> None:
        """Compute the exceptions into the first lists, then scatter them to the output rows."""
        builder, lanes = self.code.builder, target.register_bytes // 4
        wide = ir.VectorType(_INT32, lanes)

        def leaf(node: Lanes) -> ir.Value:
            if node.op == "parameter":
                return parameter(node, lanes)
            number, shift = self.places[node.key]
            entries = self._entry(number, self.first).load(wide)
            shifted = builder.ashr(entries, vector_constant(32, (shift,) * lanes))
            return builder.trunc(shifted, ir.VectorType(element_type(node), lanes))

        def compute_vector(first: Word) -> None:
            self.first = first
            for number, result in enumerate(emitter.emit_in_order(*self.values), 1):
                self._entry(number, first).store(builder.zext(result, wide))

        def put_back(index: Word) -> None:
            column = Word(builder, builder.sext(self._entry(0, index).load(_INT32), WORD))
            for number, (row, value) in enumerate(zip(outputs, self.values, strict=True), 1):
                sample = builder.trunc(self._entry(number, index).load(_INT32), element_type(value))
                (row + column * (value.bits // 8)).store(sample)

        emitter = Emitter(builder, target, lanes, leaf, self.plan.policy.fused)
        emitter.emit_uniform(walk(self.values))
        self.code.loop(0, count, lanes, compute_vector)
        self.code.loop(0, count, 1, put_back)
