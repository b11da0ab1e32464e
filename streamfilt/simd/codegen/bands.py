"""The frame loop of one formula: `band(arguments, first_row, end_row, scratch)`.

It goes down each tile, and for each row advances every step by one row. The scratch memory starts
with the addresses of the rings' rows, newest first, which it moves on by one place each time.
"""

from collections.abc import Sequence
from contextlib import AbstractContextManager, nullcontext

from llvmlite import ir

from streamfilt.simd.codegen import tables
from streamfilt.simd.codegen.borders import Border, fetch_function
from streamfilt.simd.codegen.plan import Plan, Ring, Step
from streamfilt.simd.codegen.rows import lane_count, row_function
from streamfilt.simd.codegen.scalar import WORD, Function, Number, PlaneArgument, Word
from streamfilt.simd.codegen.target import Target

_WORDS_AT_A_TIME = 8


def build_band(plan: Plan, code: Function, target: Target) -> None:
    _Band(code, plan, target).build()


class _Band:
    def __init__(self, code: Function, plan: Plan, target: Target) -> None:
        self.code, self.plan, self.module = code, plan, code.builder.module
        self.args, _, _, self.scratch = code.args
        self.functions = [row_function(self.module, plan, step, target) for step in plan.steps]
        self.last_lanes = lane_count(plan.steps[-1], target)
        self.lead = max(step.extent.rows for step in (*plan.steps, *plan.fetches.values())) - 1
        self.fetchers: dict[Border, Function] = {}

    def _plane(self, ring: Ring) -> PlaneArgument:
        return PlaneArgument(
            self.args + 8 * (tables.FRAME_FIELDS + tables.PLANE_FIELDS * ring.plane)
        )

    def build(self) -> None:
        code, (_, first_row, end_row, _) = self.code, self.code.args
        every, tile = self.args[tables.EVERY], self.args[tables.TILE]
        width = self.args[tables.FRAME_FIELDS + tables.WIDTH]
        self.ahead = every.at_least(tables.PREFETCH_ROWS)
        for ring in self.plan.turning:
            for age in range(ring.depth):
                self.scratch[ring.slot + age] = self.scratch + ring.offset + age * ring.pitch
        totals = [self.plan.totals_word + k for k in range(len(self.plan.steps[-1].totals))]
        for word in totals:
            self.scratch[word] = 0
        # Rows that are not adjacent share nothing, so each fills the rings afresh.
        run = (every > 1).choose(1, end_row - first_row)
        for x in code.range(0, width, tile):
            self.x, self.columns = x, (width - x).at_most(tile)
            for start in code.range(first_row, end_row, run):
                for done in code.range(-self.lead, run):
                    self.done = done
                    self._advance(start * every + done, start + done)
        for index, word in enumerate(totals):
            shared = (self.args[tables.TOTALS] + 8 * index).pointer(WORD)
            code.builder.atomic_rmw("add", shared, self.scratch[word].value, "monotonic")

    def _when_due(self, step: Step) -> AbstractContextManager[object]:
        first = 1 - step.extent.rows
        return self.code.when(self.done >= first) if first > -self.lead else nullcontext()

    def _advance(self, y: Word, output_row: Word) -> None:
        self._turn_rings()
        for step in self.plan.fetches.values():
            with self._when_due(step):
                self._fetch(step, y + step.extent.bottom)
        *stages, last = self.plan.steps
        outputs = [self.plan.rings[number] for number in last.rings]
        for ring in outputs:
            plane = self._plane(ring)
            self.scratch[ring.slot] = place = plane.row(output_row) + self.x * ring.pixel_bytes
            self.scratch[ring.ahead] = place + plane.stride * tables.PREFETCH_ROWS
        for step, function in zip(stages, self.functions, strict=False):
            with self._when_due(step):
                self._run(function, step.begin, self.columns + step.extent.right)
        with self._when_due(last):
            whole = self.columns & -self.last_lanes
            self._run(self.functions[-1], 0, whole)
            with self.code.when(whole < self.columns):
                self._finish_tail(outputs, whole)

    def _run(self, function: Function, begin: Number, end: Word) -> None:
        self.code.call(function, self.scratch, self.args[tables.PARAMETERS], begin, end)

    def _turn_rings(self) -> None:
        words, chunk = self.plan.turning_words, ir.VectorType(WORD, _WORDS_AT_A_TIME)
        for first in reversed(range(tables.SLOTS, tables.SLOTS + words, _WORDS_AT_A_TIME)):
            (self.scratch + 8 * (first + 1)).store((self.scratch + 8 * first).load(chunk))
        for ring in self.plan.turning:
            self.scratch[ring.slot] = self.scratch[ring.slot + ring.depth]

    def _fetch(self, step: Step, row: Word) -> None:
        ring = self.plan.rings[step.rings[0]]
        plane, start = self._plane(ring), self.x * ring.pixel_bytes
        if ring.block_shift:
            start += tables.BLOCK_MARGINS[0] * ring.pixel_bytes
            line = (row >> ring.block_shift).clip(0, plane.height - 1)
            self.scratch[ring.slot] = plane.row(line) + start
        else:
            border = Border(ring.pixel_bytes, step.begin, step.extent.right, ring.has_margins)
            if border not in self.fetchers:
                self.fetchers[border] = fetch_function(self.module, border)
            buffer = self.scratch + ring.offset + (self.done + self.lead) % ring.depth * ring.pitch
            result = self.scratch + 8 * ring.slot
            self.code.call(
                self.fetchers[border], plane.table, row, self.x, self.columns, buffer, result
            )
        self.scratch[ring.ahead] = plane.row(row + self.ahead >> ring.block_shift) + start

    def _finish_tail(self, outputs: Sequence[Ring], whole: Word) -> None:
        """Compute a row's last, partial vector aside, and copy only its real pixels out."""
        rows = [self.scratch[ring.slot] for ring in outputs]
        for ring in outputs:
            self.scratch[ring.slot] = self.scratch + ring.offset - whole * ring.pixel_bytes
        self._run(self.functions[-1], whole, self.columns)
        for ring, row in zip(outputs, rows, strict=True):
            size, aside = ring.pixel_bytes, self.scratch + ring.offset
            self.code.copy(row + whole * size, aside, (self.columns - whole) * size)
