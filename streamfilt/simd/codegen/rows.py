"""The vector body of one step: a function that computes one of its rows."""

import math

from llvmlite import ir

from streamfilt.simd import layouts
from streamfilt.simd.codegen.emit import (
    Emitter,
    any_lane,
    broadcast,
    concatenate,
    element_type,
    in_written_order,
    lane_sum,
    mask_bits,
    prefetch,
    shuffle,
    vector_constant,
)
from streamfilt.simd.codegen.plan import Plan, Step, channels, identity
from streamfilt.simd.codegen.sparse import ExceptionList
from streamfilt.simd.codegen.target import Target
from streamfilt.simd.codegen.words import BYTE, WORD, Function, State, Word
from streamfilt.simd.lang.lanes import Lanes


def lane_count(step: Step, target: Target) -> int:
    """As few lanes as keep the registers nearly full: more would spill."""
    work = [node for node in step.nodes if not node.uniform and node.kind != "mask"]
    sizes = [node.bits // 8 for node in work if node.op not in ("load", "stage", "resize")] or [1]

    def cost(lanes: int) -> float:
        return sum(-(-lanes * size // target.register_bytes) for size in sizes) / lanes

    options = [target.register_bytes // size for size in (4, 2, 1)]
    options = [lanes for lanes in options if lanes >= step.group]
    if len(sizes) < 8:  # So few values cannot spill, and the loop's overhead matters.
        return options[-1]
    return next(lanes for lanes in options if cost(lanes) <= 1.2 * cost(options[-1]))


def row_function(module: ir.Module, plan: Plan, number: int, target: Target) -> None:
    """Define `rowN(scratch, parameters, begin, end)`, where N is the step's number."""
    with Function(module, f"row{number}", [WORD] * 4) as code:
        _Row(code, plan, plan.steps[number], target).build()


class _Row:
    def __init__(self, code: Function, plan: Plan, step: Step, target: Target) -> None:
        self.code, self.builder, self.plan, self.step = code, code.builder, plan, step
        self.scratch, self.parameters, self.begin, self.end = code.args
        self.lanes = lane_count(step, target)
        self.emitter = Emitter(self.builder, target, self.lanes, self._leaf, plan.policy.fused)
        self.emitter.on_promise = self._check if target.checks else None
        self.starts = {slot: self._row_address(*slot) for slot in step.slots}
        self.rows = {slot: start.pointer() for slot, start in self.starts.items()}

    def _row_address(self, number: int, age: int) -> Word:
        ring = self.plan.rings[number]
        is_fixed = ring.plane < 0 and ring.depth == 1
        return self.scratch + ring.offset if is_fixed else self.scratch.word(ring.slot + age)

    def build(self) -> None:
        self.emitter.emit_uniform(self.step.nodes)
        rings = [(self.plan.rings[number], age) for number, age in self.step.prefetches]
        ahead = [
            (self.scratch.word(ring.ahead + age).pointer(), ring.pixel_bytes) for ring, age in rings
        ]
        listed = None
        if exceptions := self.step.exceptions:
            listed = ExceptionList(self.code, self.plan, self.step, self._start_of)

        def compute_vector(x: Word, count: ir.Value) -> State:
            self.x = x
            self._compute_and_store()
            self._add_up()
            if listed and exceptions:
                mask = self.builder.and_(self.emitter.emit(exceptions.mask), self._before_end())
                count = listed.add(count, x, mask)
            for row, size in ahead:
                for line in range(0, self.lanes * size, 64):
                    prefetch(self.builder, self._address(row, line, size, BYTE))
            return [count]

        (count,) = self.code.loop(self.begin, self.end, self.lanes, compute_vector, WORD(0))
        if listed:
            outputs = [self.starts[ring, 0] for ring in self.step.rings]
            listed.compute(Word(self.builder, count), outputs, self.emitter.target, self._parameter)

    def _start_of(self, read: Lanes) -> Word:
        return self.starts[self.plan.slot_of(read, self.step)]

    def _parameter(self, node: Lanes, lanes: int) -> ir.Value:
        place = self.parameters + 4 * self.plan.parameters.index(str(node.detail[0]))
        return broadcast(self.builder, place.load(ir.FloatType()), lanes)

    def _compute_and_store(self) -> None:
        waiting = list(zip(self.step.values, self.step.stores, strict=True))
        for node in in_written_order(value for packed in self.step.values for value in packed):
            self.emitter.emit(node)
            for packed, place in waiting[:]:
                if all(self.emitter.is_ready(value) for value in packed):
                    self._store(packed, *place)
                    waiting = [entry for entry in waiting if entry[0] is not packed]
        for packed, place in waiting:
            self._store(packed, *place)

    def _store(self, packed: tuple[Lanes, ...], ring: int, offset: int) -> None:
        vector = self._interleave([self.emitter.emit(value) for value in packed])
        size = packed[0].bits // 8 * len(packed)
        address = self._address(self.rows[ring, 0], offset, size, vector.type)
        store = self.builder.store(vector, address, 1)
        if self.plan.rings[ring].plane in self.plan.policy.streamed:
            store.align = math.gcd(size * self.lanes, 64)
            store.set_metadata("nontemporal", self.builder.module.add_metadata([ir.IntType(32)(1)]))

    def _before_end(self) -> ir.Value:
        """The lanes that hold real columns."""
        return self._before(self.end - self.x)

    def _before(self, count: Word) -> ir.Value:
        few = self.builder.trunc(count.clip(0, self.lanes).value, BYTE)
        places = vector_constant(8, tuple(range(self.lanes)))
        return self.builder.icmp_signed(">", broadcast(self.builder, few, self.lanes), places)

    def _add_up(self) -> None:
        builder = self.builder
        for word, total in enumerate(self.step.totals, self.plan.totals_word):
            value, is_real = self.emitter.emit(total), self._before_end()
            if total.kind == "mask":
                part = builder.ctpop(mask_bits(builder, builder.and_(value, is_real)))
            else:
                extend = builder.sext if total.low < 0 else builder.zext
                real = builder.select(is_real, value, value.type(None))
                part = lane_sum(builder, extend(real, ir.VectorType(WORD, self.lanes)))
            (self.scratch + 8 * word).store(builder.add(self.scratch.word(word).value, part))

    def _check(self, promise: Lanes, is_broken: ir.Value) -> None:
        """Record a broken `within()` in the scratch memory. Lanes outside the step do not count."""
        builder, outside = self.builder, self._before(self.x * -1 + self.step.extent.left)
        is_real = builder.and_(builder.not_(outside), self._before_end())
        with builder.if_then(any_lane(builder, builder.and_(is_broken, is_real))):
            for index, value in enumerate((1, promise.low, promise.high), layouts.BROKEN_PROMISE):
                (self.scratch + 8 * index).store(WORD(value))

    def _interleave(self, vectors: list[ir.Value]) -> ir.Value:
        if len(vectors) == 1:
            return vectors[0]
        joined = concatenate(self.builder, vectors)
        picks = (c * self.lanes + lane for lane in range(self.lanes) for c in range(len(vectors)))
        return shuffle(self.builder, joined, joined, picks)

    def _address(self, row: ir.Value, offset: int, size: int, kind: ir.Type) -> ir.Value:
        byte = self.builder.gep(row, [(self.x * size + offset).value])
        return self.builder.bitcast(byte, kind.as_pointer())

    def _leaf(self, node: Lanes) -> ir.Value:
        builder = self.builder
        if node.op == "parameter":
            return self._parameter(node, self.lanes)
        (_, dx), (channel, count) = node.offset, channels(node)
        row = self.rows[self.plan.slot_of(node, self.step)]
        _, offset = self.plan.places[identity(node)]
        size = node.bits // 8 * count
        kind = ir.VectorType(element_type(node), self.lanes * count)
        vector = builder.load(self._address(row, offset + dx * size, size, kind), align=1)
        if count == 1:
            return vector
        return shuffle(builder, vector, vector, range(channel, self.lanes * count, count))
