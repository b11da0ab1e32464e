"""Reverse-mode differentiation of a formula, which gives another formula.

So the product's own kernels are what is trained, and their gradients run as vector code. Rounding
counts as exact. The gradient near a plane's border is that of its mirrored extension.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence

from streamfilt.simd.lang.lanes import Lanes, constant, stage, walk, where

Gradient = tuple[float, Lanes]
"""A factor and a value. Keeping them apart lets a stencil's taps share one stage."""


def _partials(node: Lanes, gradient: Gradient) -> Iterator[Gradient]:
    """For each of a node's operands."""
    (factor, value), (a, *rest) = gradient, node.args
    if node.op in ("resize", "shift"):
        yield factor / 2 ** int(str(*node.detail or [0])), value
    elif node.op == "abs":
        yield factor, where(a > 0, value, where(a < 0, -value, 0.0))
    elif node.op in ("add", "sub", "average"):
        for share in {"add": (1, 1), "sub": (1, -1), "average": (0.5, 0.5)}[node.op]:
            yield factor * share, value
    elif node.op in ("mul", "mul_q15", "high_product"):
        factor /= {"mul": 1, "mul_q15": 32768, "high_product": 65536}[node.op]
        for other in (rest[0], a):
            yield (factor * other.low, value) if other.op == "constant" else (factor, value * other)
    elif node.op in ("min", "max"):
        first = a <= rest[0] if node.op == "min" else a >= rest[0]
        yield from ((factor, where(first, value, 0.0)), (factor, where(first, 0.0, value)))
    elif node.op == "sub_sat":
        yield from ((sign * factor, where(a >= rest[0], value, 0.0)) for sign in (1, -1))
    else:
        raise TypeError(f"{node.op} has no derivative here")


def _sum(parts: Sequence[Gradient]) -> Gradient:
    factor, value = parts[0]
    for other, term in parts[1:]:
        ratio = other / factor
        value = (
            value + term if ratio == 1 else value - term if ratio == -1 else value + term * ratio
        )
    return factor, value


def _home(read: Lanes) -> Lanes:
    """A stage's value, or a source's sample at the pixel itself."""
    return read.args[0] if read.op == "stage" else read.at(-read.offset[0], -read.offset[1])


def _stages_in_order(roots: Sequence[Lanes], known: dict[bytes, Lanes]) -> dict[bytes, Lanes]:
    for node in walk(roots):
        if node.op == "stage" and node.args[0].key not in known:
            _stages_in_order(node.args, known)[node.args[0].key] = node.args[0]
    return known


def gradients(seeds: Sequence[tuple[Lanes, Lanes]], inputs: Sequence[Lanes]) -> list[Lanes]:
    """`seeds` pairs each output with its gradient. `inputs` are sources, or channels of blocks."""
    arriving: dict[bytes, list[Gradient]] = defaultdict(list)

    def operands(node: Lanes) -> tuple[Lanes, ...]:
        return () if node.op == "permute" else node.args

    def propagate(roots: Sequence[tuple[Lanes, Gradient]]) -> None:
        local: dict[bytes, list[Gradient]] = defaultdict(list)
        for root, gradient in roots:
            local[root.key].append(gradient)
        for node in reversed(walk([root for root, _ in roots], operands)):
            if node.uniform:
                continue
            factor, value = _sum(local[node.key])
            if node.op == "permute":
                arriving[node.key].append((factor, value))
            elif node.op in ("load", "stage"):
                dy, dx = node.offset
                arriving[_home(node).key].append((factor, stage(value).at(-dy, -dx)))
            else:
                for operand, part in zip(node.args, _partials(node, (factor, value)), strict=True):
                    local[operand.key].append(part)

    propagate([(output, (1, seed)) for output, seed in seeds])
    for value in reversed(_stages_in_order([output for output, _ in seeds], {}).values()):
        factor, gradient = _sum(arriving.pop(value.key))
        propagate([(value, (factor, stage(gradient)))])
    sums = (_sum(arriving[read.key] or [(1, constant(0.0))]) for read in inputs)
    return [value * float(factor) for factor, value in sums]
