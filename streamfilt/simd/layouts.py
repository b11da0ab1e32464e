"""The records and limits that Python, the numba loops and the generated code agree on."""

from typing import Any, NamedTuple

import numpy as np

MAX_LANES = 64
PREFETCH_ROWS = 2
MARGIN = 40
"""The spare samples on each side of a plane that block loops read: a block and its filter taps."""
REACH = 16
"""How far outside its plane the search may put a block."""
TAP_REACH = 3
"""How far beyond a block its taps may lie."""
BLOCK_MARGINS = (16, 16 + MAX_LANES)
"""The columns left and right of a plane of blocks, which formulas read in place."""

Layout = np.dtype[Any]
PLANE = np.dtype([(name, np.int64) for name in ("address", "stride", "height", "width")])


def record(integers: str = "", planes: str = "", reals: str = "") -> Layout:
    """Each argument lists field names between spaces. `Job.set` can change the reals."""
    kinds = ((planes, PLANE), (integers, "i8"), (reals, "f8"))
    return np.dtype([(name, kind) for names, kind in kinds for name in names.split()])


def word_of(layout: Layout, name: str) -> int:
    assert layout.fields
    return layout.fields[name][1] // 8


def table(layout: Layout, *rows: dict[str, int]) -> "np.ndarray[Any, Layout]":
    return np.array([tuple(row[name] for name in layout.names or ()) for row in rows], layout)


# What each loop is called with. Lists, such as planes, tasks and terms, are given by address.
ARGUMENTS = {
    "frame_loop": record("parameters totals planes tile every"),
    "work": record("tasks count give_way"),
    "strips": record("jobs count strips"),
    "search": record(
        "is_exhaustive walks", "vectors sums current previous coarser earlier", "penalty"
    ),
    "warp": record(planes="vectors old new phases"),
    "gather": record("every", "result source"),
    "extend": record("sample_bytes reach", "plane"),
    "pool": record("floor", "result values heads"),
    "layer": record("weights bias address stride columns pitch terms"),
    "shift_rows": record("lanes fraction_bits", "new old shifts phases"),
    "between_knots": record("lanes", "new old knots mixes"),
}


class Loop(NamedTuple):
    """A numba function and the record that it takes. Naming it imports neither it nor numba."""

    module: str
    function: str
    arguments: Layout


def as_loop(loop: str | Loop) -> Loop:
    """A loop in `simd/loops` may be named by a string, as MODULE.FUNCTION."""
    if isinstance(loop, Loop):
        return loop
    module, function = loop.split(".")
    return Loop(f"{__package__}.loops.{module}", function, ARGUMENTS[function])


TASK = record("routine arguments first_row end_row after")
"""A band of a job's rows. It may start once `after` tasks have finished."""
STRIP_JOB = record("routine arguments strip_rows rows")
CLAIMED, FINISHED = range(2)

# A formula's plan. `due` is how many rows before the first output row something starts, `slot` its
# place in the table of rows, and `offset` that of its buffers in the scratch memory.
PLAN = record("sources outputs steps rings totals lead lanes turning_words totals_word")
RING = record("slot ahead offset depth pitch pixel_bytes")
SOURCE = record(f"{' '.join(RING.names or ())} due bottom left right block_shift has_margins")
STEP = record("due begin right")
BROKEN_PROMISE, FIRST_SLOT = 0, 7
"""Words of the scratch memory. The first is 1 if a checked `within()` did not hold, and the next
two are then its interval. The table of rows starts at FIRST_SLOT."""

MATCH = np.dtype([("x", np.int16), ("y", np.int16), ("cost", np.int32)])
"""A block's vector, which points from the current frame into the previous one."""
SEARCH_SHAPE = record("step window earlier_bits")
WARP_SHAPE = record("width height run shift_x shift_y fraction_bits spread_x spread_y")
"""A vector is shifted right by `shift_x` and `shift_y` with rounding, which leaves `fraction_bits`
of sub-sample precision. It serves 2**spread blocks."""

TERM = record("address stride rows dy zoom")
"""A grid that a network's layer reads. The zoom is stored plus 1."""
MOST_COLUMNS = 8
"""The most columns of a grid that a layer computes at a time."""
POOLED = (32, 8)
"""The channels that are pooled, and the heads that weigh them."""
