"""What a vector body needs around its vectors: a function, addresses, and one counted loop."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence

from llvmlite import ir

WORD, BYTE = ir.IntType(64), ir.IntType(8)
POINTER = BYTE.as_pointer()
State = Sequence[ir.Value]


def _operator(name: str) -> Callable[[Word, Word | int], Word]:
    def apply(self: Word, other: Word | int) -> Word:
        return Word(self.builder, getattr(self.builder, name)(self.value, raw(other)))

    return apply


def raw(number: Word | int) -> ir.Value:
    return number.value if isinstance(number, Word) else WORD(number)


class Word:
    """An address or an offset that is known only at run time."""

    def __init__(self, builder: ir.IRBuilder, value: ir.Value) -> None:
        self.builder, self.value = builder, value

    __add__, __sub__, __mul__ = _operator("add"), _operator("sub"), _operator("mul")
    __lshift__, __rshift__ = _operator("shl"), _operator("ashr")

    def clip(self, low: Word | int, high: Word | int) -> Word:
        builder, value = self.builder, self.value
        for beyond, limit in (("<", raw(low)), (">", raw(high))):
            value = builder.select(builder.icmp_signed(beyond, value, limit), limit, value)
        return Word(builder, value)

    def pointer(self, kind: ir.Type = BYTE) -> ir.Value:
        return self.builder.inttoptr(self.value, kind.as_pointer())

    def load(self, kind: ir.Type) -> ir.Value:
        return self.builder.load(self.pointer(kind), align=1)

    def store(self, value: ir.Value) -> None:
        self.builder.store(value, self.pointer(value.type), align=1)

    def word(self, index: int) -> Word:
        """Load a word of the table at this address."""
        return Word(self.builder, (self + 8 * index).load(WORD))


class Function:
    """The body of a `@linked` function. A record is passed as a `POINTER`, and read as a word."""

    def __init__(
        self, module: ir.Module, name: str, takes: Sequence[ir.Type], gives: ir.Type | None = None
    ) -> None:
        kind = ir.FunctionType(gives or ir.VoidType(), takes)
        self.function = ir.Function(module, kind, f"streamfilt_{name}")
        self.function.attributes.add("nounwind")
        builder = self.builder = ir.IRBuilder(self.function.append_basic_block())
        numbers = (a if a.type == WORD else builder.ptrtoint(a, WORD) for a in self.function.args)
        self.args = [Word(builder, number) for number in numbers]

    def __enter__(self) -> Function:
        return self

    def __exit__(self, *error: object) -> None:
        if not self.builder.block.is_terminated:
            self.builder.ret_void()

    def loop(
        self,
        start: Word | int,
        end: Word | int,
        step: int,
        body: Callable[..., State | None],
        *state: ir.Value,
    ) -> State:
        """Emit a loop that does `state = body(index, *state)` for each index of the range."""
        builder, entry = self.builder, self.builder.block
        loop, done = builder.append_basic_block(), builder.append_basic_block()
        builder.cbranch(builder.icmp_signed("<", raw(start), raw(end)), loop, done)
        builder.position_at_end(loop)
        index, *carried = (builder.phi(value.type) for value in (raw(start), *state))
        results = body(Word(builder, index), *carried) or ()
        following, last = builder.add(index, WORD(step)), builder.block
        builder.cbranch(builder.icmp_signed("<", following, raw(end)), loop, done)
        builder.position_at_end(done)
        final = [builder.phi(value.type) for value in state]
        befores, afters = (raw(start), *state, *state), (following, *results, *results)
        for phi, before, after in zip((index, *carried, *final), befores, afters, strict=True):
            phi.add_incoming(before, entry)
            phi.add_incoming(after, last)
        return final

    def cases(self, selector: Word, bodies: Mapping[int, Callable[[], object]]) -> None:
        """Emit one of several bodies. LLVM keeps only one where it knows the selector."""
        builder, other = self.builder, self.builder.append_basic_block()
        switch = builder.switch(selector.value, other)
        for number, body in bodies.items():
            builder.position_at_end(builder.append_basic_block())
            switch.add_case(WORD(number), builder.block)
            body()
            builder.ret_void()
        builder.position_at_end(other)
