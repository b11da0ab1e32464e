"""The function that computes one row of one step: `row(scratch, parameters, begin, end)`.

It works in whole vectors, so it may run past `end`; the frame loop leaves room for that.
"""

import math
from collections.abc import Sequence

from llvmlite import binding, ir

from streamfilt.simd.codegen import tables
from streamfilt.simd.codegen.emit import (
    Emitter,
    broadcast,
    concatenate,
    element_type,
    in_written_order,
    prefetch,
    shuffle,
)
from streamfilt.simd.codegen.plan import Plan, Step, channels, identity
from streamfilt.simd.codegen.target import Target
from streamfilt.simd.lang.lanes import Lanes

# Keeps the rows above a picture from being negative, and their place in a history as it is.
_ROW_BIAS = 2 * tables.HISTORY
_WORD, _INT32 = ir.IntType(64), ir.IntType(32)
_BYTES = ir.IntType(8).as_pointer()
_ROW = ir.FunctionType(ir.VoidType(), [_BYTES, ir.FloatType().as_pointer(), _WORD, _WORD])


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


def row_functions(plan: Plan, target: Target, names: Sequence[str]) -> binding.ModuleRef:
    module = ir.Module()
    for step, name in zip(plan.steps, names, strict=True):
        _RowFunction(ir.Function(module, _ROW, name), plan, step, target).build()
    return binding.parse_assembly(str(module))


class _RowFunction:
    def __init__(self, function: ir.Function, plan: Plan, step: Step, target: Target) -> None:
        self.function, self.plan, self.step = function, plan, step
        self.lanes = lane_count(step, target)
        self.builder = ir.IRBuilder(function.append_basic_block())
        self.emitter = Emitter(self.builder, target, self.lanes, self._leaf, plan.policy.fused)
        self.emitter.on_promise = self._check if target.checks else None
        self.rows = {slot: self._row_address(*slot) for slot in step.slots}

    def _scratch_word(self, index: ir.Value) -> ir.Value:
        words = self.builder.bitcast(self.function.args[0], _WORD.as_pointer())
        return self.builder.load(self.builder.gep(words, [index]))

    def _row_address(self, number: int, dy: int) -> ir.Value:
        builder, ring = self.builder, self.plan.rings[number]
        row = builder.add(self._scratch_word(_WORD(tables.ROW)), _WORD(dy + _ROW_BIAS))
        if ring.plane < 0:
            turn = builder.urem(builder.trunc(row, _INT32), _INT32(ring.depth))
            place = builder.mul(builder.zext(turn, _WORD), _WORD(ring.pitch))
            return builder.gep(self.function.args[0], [builder.add(place, _WORD(ring.offset))])
        index = _WORD(ring.plane)
        if (number, dy) in self.step.prefetches or number not in self.step.rings:
            first = _WORD(tables.HISTORIES + tables.HISTORY * ring.plane)
            index = builder.add(first, builder.and_(row, _WORD(tables.HISTORY - 1)))
        return builder.inttoptr(self._scratch_word(index), _BYTES)

    def build(self) -> None:
        builder, (_, _, begin, end) = self.builder, self.function.args
        for node in self.step.nodes:
            if node.uniform:
                self.emitter.emit(node)
        entry, loop, done = (
            builder.block,
            builder.append_basic_block(),
            builder.append_basic_block(),
        )
        builder.cbranch(builder.icmp_signed("<", begin, end), loop, done)
        builder.position_at_end(loop)
        self.x = builder.phi(_WORD)
        self._compute_and_store()
        self._prefetch()
        following = builder.add(self.x, _WORD(self.lanes))
        self.x.add_incoming(begin, entry)
        self.x.add_incoming(following, builder.block)
        builder.cbranch(builder.icmp_signed("<", following, end), loop, done)
        builder.position_at_end(done)
        builder.ret_void()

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
        store = self.builder.store(vector, self._address((ring, 0), offset, size, vector.type), 1)
        if self.plan.rings[ring].plane in self.plan.policy.streamed:
            store.align = math.gcd(size * self.lanes, 64)
            store.set_metadata("nontemporal", self.builder.module.add_metadata([ir.IntType(32)(1)]))

    def _check(self, promise: Lanes, is_broken: ir.Value) -> None:
        """Leave the interval in the scratch memory. Lanes beyond the step's extent hold rubbish."""
        builder, lanes = self.builder, self.lanes
        steps = ir.Constant(ir.VectorType(_WORD, lanes), list(range(lanes)))
        columns = builder.add(broadcast(builder, self.x, lanes), steps)
        for test, limit in ((">=", _WORD(self.step.extent.left)), ("<", self.function.args[3])):
            is_real = builder.icmp_signed(test, columns, broadcast(builder, limit, lanes))
            is_broken = builder.and_(is_broken, is_real)
        bits = builder.bitcast(is_broken, ir.IntType(lanes))
        with builder.if_then(builder.icmp_unsigned("!=", bits, bits.type(0))):
            words = builder.bitcast(self.function.args[0], _WORD.as_pointer())
            for index, value in enumerate((1, promise.low, promise.high), tables.BROKEN_PROMISE):
                builder.store(_WORD(value), builder.gep(words, [_WORD(index)]))

    def _prefetch(self) -> None:
        for slot in self.step.prefetches:
            size = self.plan.rings[slot[0]].pixel_bytes
            for line in range(0, self.lanes * size, 64):
                prefetch(self.builder, self._address(slot, line, size, ir.IntType(8)))

    def _interleave(self, vectors: list[ir.Value]) -> ir.Value:
        if len(vectors) == 1:
            return vectors[0]
        joined = concatenate(self.builder, vectors)
        picks = (c * self.lanes + lane for lane in range(self.lanes) for c in range(len(vectors)))
        return shuffle(self.builder, joined, joined, picks)

    def _address(self, slot: tuple[int, int], offset: int, size: int, kind: ir.Type) -> ir.Value:
        byte = self.builder.add(self.builder.mul(self.x, _WORD(size)), _WORD(offset))
        return self.builder.bitcast(self.builder.gep(self.rows[slot], [byte]), kind.as_pointer())

    def _leaf(self, node: Lanes) -> ir.Value:
        builder = self.builder
        if node.op == "parameter":
            index = _WORD(self.plan.parameters.index(str(node.detail[0])))
            scalar = builder.load(builder.gep(self.function.args[1], [index]))
            return broadcast(builder, scalar, self.lanes)
        (dy, dx), (channel, count) = node.offset, channels(node)
        ring, offset = self.plan.places[identity(node)]
        size = node.bits // 8 * count
        kind = ir.VectorType(element_type(node), self.lanes * count)
        vector = builder.load(self._address((ring, dy), offset + dx * size, size, kind), align=1)
        if count == 1:
            return vector
        return shuffle(builder, vector, vector, range(channel, self.lanes * count, count))
