"""The function that computes one row of one step: `row(scratch, parameters, begin, end)`.

It works in whole vectors, so it may run past `end`; the frame loop leaves room for that.
"""

import math

from llvmlite import ir

from streamfilt.simd.codegen import tables
from streamfilt.simd.codegen.emit import (
    Emitter,
    broadcast,
    concatenate,
    element_type,
    in_written_order,
    lane_sum,
    prefetch,
    shuffle,
)
from streamfilt.simd.codegen.plan import Plan, Step, channels, identity
from streamfilt.simd.codegen.scalar import BYTE, WORD, Function, Word
from streamfilt.simd.codegen.sparse import ExceptionList
from streamfilt.simd.codegen.target import Target
from streamfilt.simd.lang.lanes import Lanes


def lane_count(step: Step, target: Target) -> int:
    """As few lanes as keep the registers nearly full: more would spill."""
    work = [node for node in step.nodes if not node.uniform and node.kind != "mask"]
    sizes = [node.bits // 8 for node in work if node.op not in ("load", "stage", "resize")] or [1]

    def cost(lanes: int) -> float:
        return sum(-(-lanes * size // target.register_bytes) for size in sizes) / lanes

    options = [target.register_bytes // size for size in (4, 2, 1)]
    options = [lanes for lanes in options if lanes >= step.group]
    if len(sizes) < 8:  # too little to spill, and the loop itself counts
        return options[-1]
    return next(lanes for lanes in options if cost(lanes) <= 1.2 * cost(options[-1]))


def row_function(module: ir.Module, plan: Plan, step: Step, target: Target) -> Function:
    with Function(module) as code:
        _Row(code, plan, step, target).build()
    return code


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
        return self.scratch + ring.offset if is_fixed else self.scratch[ring.slot + age]

    def build(self) -> None:
        for node in self.step.nodes:
            if node.uniform:
                self.emitter.emit(node)
        rings = [(self.plan.rings[number], age) for number, age in self.step.prefetches]
        ahead = [
            (self.scratch[ring.ahead + age].pointer(), ring.pixel_bytes) for ring, age in rings
        ]
        listed = None
        if exceptions := self.step.exceptions:
            listed = ExceptionList(self.code, self.plan, self.step, self._start_of)
        for x in self.code.range(self.begin, self.end, self.lanes):
            self.x = x
            self._compute_and_store()
            self._add_up()
            if listed and exceptions:
                mask = Word(self.builder, self.emitter.emit(exceptions.mask))
                listed.add(x, mask & self._before_end())
            for row, size in ahead:
                for line in range(0, self.lanes * size, 64):
                    prefetch(self.builder, self._address(row, line, size, BYTE))
        if listed:
            outputs = [self.starts[ring, 0] for ring in self.step.rings]
            listed.compute(outputs, self.emitter.target, self._parameter)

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
        store = self.builder.store(
            vector, self._address(self.rows[ring, 0], offset, size, vector.type), 1
        )
        if self.plan.rings[ring].plane in self.plan.policy.streamed:
            store.align = math.gcd(size * self.lanes, 64)
            store.set_metadata("nontemporal", self.builder.module.add_metadata([ir.IntType(32)(1)]))

    def _before_end(self) -> Word:
        """The lanes that hold real columns."""
        left = self.builder.trunc((self.end - self.x).at_most(self.lanes).value, BYTE)
        return Word(self.builder, left).spread(self.lanes) > list(range(self.lanes))

    def _add_up(self) -> None:
        builder = self.builder
        for word, total in enumerate(self.step.totals, self.plan.totals_word):
            value, is_real = Word(builder, self.emitter.emit(total)), self._before_end()
            if total.kind == "mask":
                bits = builder.bitcast((value & is_real).value, ir.IntType(self.lanes))
                part = builder.ctpop(builder.zext(bits, WORD))
            else:
                extend = builder.sext if total.low < 0 else builder.zext
                wide = extend(is_real.choose(value, 0).value, ir.VectorType(WORD, self.lanes))
                part = lane_sum(builder, wide)
            self.scratch[word] += Word(builder, part)

    def _check(self, promise: Lanes, is_broken: ir.Value) -> None:
        """Leave the interval in the scratch memory. Lanes beyond the step's extent hold rubbish."""
        builder, lanes = self.builder, self.lanes
        columns = self.x.spread(lanes) + list(range(lanes))
        is_real = (columns >= self.step.extent.left) & self._before_end()
        bits = builder.bitcast(builder.and_(is_broken, is_real.value), ir.IntType(lanes))
        with builder.if_then(builder.icmp_unsigned("!=", bits, bits.type(0))):
            for index, value in enumerate((1, promise.low, promise.high), tables.BROKEN_PROMISE):
                self.scratch[index] = value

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
