"""Formulas that matter at few pixels, which are then gathered and computed on their own."""

from collections.abc import Sequence
from dataclasses import dataclass

from streamfilt.simd.lang.lanes import Lanes, walk


@dataclass(frozen=True)
class Exceptions:
    """Where `mask` holds, a kernel's outputs are `values` instead, which may use no stage."""

    mask: Lanes
    values: Sequence[Lanes]


def unstaged(values: Sequence[Lanes]) -> list[Lanes]:
    """The same values from the sources alone, with nothing shared between pixels or skipped."""
    made: dict[bytes, Lanes] = {}

    def inlined(root: Lanes) -> Lanes:
        for node in walk([root]):
            if node.key in made:
                continue
            if node.op == "stage":
                made[node.key] = inlined(node.args[0]).at(*node.offset)
            else:
                op = "select" if node.op == "rarely" else node.op
                args = tuple(made[arg.key] for arg in node.args)
                made[node.key] = node.rebuilt(op, args, node.detail)
        return made[root.key]

    return [inlined(value) for value in values]
