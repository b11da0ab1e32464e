"""The schedule of a formula: which rows each stage computes, and where it keeps them.

A frame is cut into tiles up to 2048 columns wide. Down each tile, every step computes one new
row for each output row and keeps only the rows that later steps still read, in a ring.
Sources mirror at the frame's edge, and stages simply extend past it.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field

from streamfilt.simd import tables
from streamfilt.simd.lanes import Lanes, walk

# The rings of one tile should fit the second-level cache. Tiles narrow enough for the first
# measured slower: each row of each step has a fixed cost.
_RING_BYTES = 330_000
_TILE_WIDTHS = (2048, 1024, 512)

Identity = bytes | str
"""A stage's key, or a source's name."""


@dataclass
class Extent:
    """How far from the output pixel something is needed, in rows and in columns."""

    top: int = 1 << 20
    bottom: int = -(1 << 20)
    left: int = 1 << 20
    right: int = -(1 << 20)

    def cover(self, other: "Extent", dy: int = 0, dx: int = 0) -> None:
        self.top, self.bottom = min(self.top, other.top + dy), max(self.bottom, other.bottom + dy)
        self.left, self.right = min(self.left, other.left + dx), max(self.right, other.right + dx)


@dataclass
class Ring:
    """Rows of one source or output, or of stages that live equally long, side by side."""

    depth: int = 1
    pitch: int = 0
    pixel_bytes: int = 0
    plane: int = -1
    """Its place among a job's planes: the outputs, then the sources."""


@dataclass
class Step:
    """Computes `values` (several to an output whose pixels are packed), or fetches a source."""

    values: list[tuple[Lanes, ...]] = field(default_factory=list)
    extent: Extent = field(default_factory=Extent)
    rings: range = range(0)
    stores: list[tuple[int, int]] = field(default_factory=list)
    """For each value: its ring, and the byte offset of column 0 in a row of that ring."""
    slots: list[tuple[int, int]] = field(default_factory=list)
    """The rows that the step's function is handed, as (ring, dy)."""
    prefetches: list[tuple[int, int]] = field(default_factory=list)
    """The slots of rows that this step asks memory for, so that no step waits for them."""
    nodes: list[Lanes] = field(default_factory=list)

    @property
    def reads(self) -> list[Lanes]:
        return [node for node in self.nodes if node.op in ("load", "stage")]


def identity(read: Lanes) -> Identity:
    return read.args[0].key if read.op == "stage" else str(read.detail[2])


def channels(read: Lanes) -> tuple[int, int]:
    """Which sample of a pixel is read, and how many a pixel has."""
    channel, count = read.detail[3:] if read.op == "load" else (0, 1)
    assert isinstance(channel, int) and isinstance(count, int)
    return channel, count


class Plan:
    def __init__(self, outputs: Sequence[tuple[Lanes, ...]]) -> None:
        self.steps = _steps_by_depth(outputs)
        nodes = [node for step in self.steps for node in step.nodes]
        self.parameters = sorted({str(n.detail[0]) for n in nodes if n.op == "parameter"})
        self.sources = {str(identity(node)): node for node in nodes if node.op == "load"}
        self.fetches = {name: Step() for name in self.sources}
        self.rings: list[Ring] = []
        self.places: dict[Identity, tuple[int, int]] = {}
        self._trace_extents()
        for self.tile in _TILE_WIDTHS:
            self._lay_out_rings()
            if self.ring_bytes <= _RING_BYTES:
                break
        self._spread_prefetches()
        for step in self.steps:
            read = [(self.places[identity(node)][0], node.offset[0]) for node in step.reads]
            step.slots = list(dict.fromkeys([(ring, 0) for ring in step.rings] + read))
            step.slots += step.prefetches

    @property
    def ring_bytes(self) -> int:
        return sum(ring.depth * ring.pitch for ring in self.rings)

    def tile_for(self, width: int) -> int:
        """The width that cuts a row into equal tiles of whole vectors."""
        tiles = max(-(-width // self.tile), 1)
        return -(-width // (tiles * tables.MAX_LANES)) * tables.MAX_LANES

    def _trace_extents(self) -> None:
        makers: dict[Identity, Step] = dict(self.fetches.items())
        makers |= {value.key: step for step in self.steps[:-1] for (value,) in step.values}
        self.steps[-1].extent = Extent(0, 0, 0, 0)
        self._oldest: dict[Identity, int] = {}
        for step in reversed(self.steps):
            for read in step.reads:
                name, row = identity(read), step.extent.bottom + read.offset[0]
                makers[name].extent.cover(step.extent, *read.offset)
                self._oldest[name] = min(row, self._oldest.get(name, row))

    def _spread_prefetches(self) -> None:
        """Share the planes among the steps by their work, so that memory is never idle."""
        for owner in (self.steps[-1], *self.fetches.values()):
            for ring in owner.rings:
                step = min(self.steps, key=lambda s: (len(s.prefetches) + 0.3) / len(s.nodes))
                dy = tables.AHEAD + owner.extent.bottom - step.extent.bottom - 1
                step.prefetches.append((ring, dy))

    def _add_row(self, ring: int, extent: Extent, pixel_bytes: int) -> int:
        """Make room for one more buffer in a ring's rows. Returns where its column 0 lies."""
        columns = self.tile + extent.right - extent.left + tables.MAX_LANES
        start = self.rings[ring].pitch
        # An odd number of cache lines keeps the rows from falling into the same cache sets.
        self.rings[ring].pitch += (-(-columns * pixel_bytes // 64) | 1) * 64
        return start - extent.left * pixel_bytes

    def _lay_out_rings(self) -> None:
        self.rings, outputs = [], len(self.steps[-1].values)
        for name, step in self.fetches.items():
            size = self.sources[name].bits // 8 * channels(self.sources[name])[1]
            step.rings = range(len(self.rings), len(self.rings) + 1)
            depth, plane = step.extent.bottom - self._oldest[name] + 1, outputs + len(self.rings)
            self.rings.append(Ring(depth, 0, size, plane))
            self._add_row(step.rings[0], step.extent, size)
            self.places[name] = (step.rings[0], 0)
        for step in self.steps[:-1]:
            depths = [step.extent.bottom - self._oldest[v.key] + 1 for (v,) in step.values]
            distinct = sorted(set(depths))
            step.rings = range(len(self.rings), len(self.rings) + len(distinct))
            self.rings += [Ring(depth) for depth in distinct]
            for (value,), depth in zip(step.values, depths, strict=True):
                ring = step.rings[distinct.index(depth)]
                self.places[value.key] = (ring, self._add_row(ring, step.extent, value.bits // 8))
            step.stores = [self.places[value.key] for (value,) in step.values]
        last = self.steps[-1]
        last.rings = range(len(self.rings), len(self.rings) + len(last.values))
        last.stores = [(ring, 0) for ring in last.rings]
        for plane, packed in enumerate(last.values):
            size = packed[0].bits // 8 * len(packed)
            self.rings.append(Ring(1, tables.MAX_LANES * size, size, plane))

    def program(self, functions: Sequence[int], last_lanes: int, loops: Sequence[int]) -> list[int]:
        """The plan as the table of numbers that the frame loop follows."""
        steps = [*self.fetches.values(), *self.steps]
        if max(ring.depth for ring in self.rings) > tables.AHEAD - 2:
            raise ValueError(f"a formula may span {tables.AHEAD - 2} rows at most")
        ring_table = tables.HEADER_FIELDS + len(steps) * tables.STEP_FIELDS
        slot_table = ring_table + len(self.rings) * tables.RING_FIELDS
        lead = max(step.extent.bottom - step.extent.top for step in steps)
        words = [len(self.fetches), len(steps), ring_table, lead, last_lanes, *loops]
        slots: list[int] = []
        for step, function in zip(steps, [0] * len(self.fetches) + list(functions), strict=True):
            extent, first_slot = step.extent, slot_table + len(slots)
            words += [function, extent.top, extent.bottom, extent.left, extent.right]
            words += [step.rings.start, step.rings.stop, first_slot, len(step.slots)]
            slots += [number for slot in step.slots for number in slot]
        offset = self._bookkeeping_bytes
        for ring in self.rings:
            words += [offset, ring.pitch, ring.depth, ring.pixel_bytes, ring.plane]
            offset += ring.depth * ring.pitch
        return words + slots

    @property
    def _bookkeeping_bytes(self) -> int:
        if max(len(step.slots) for step in self.steps) > tables.MAX_SLOTS:
            raise ValueError(f"a stage may read {tables.MAX_SLOTS} rows at most")
        return 8 * (tables.HISTORIES + tables.HISTORY * len(self.rings))

    @property
    def scratch_bytes(self) -> int:
        return self._bookkeeping_bytes + self.ring_bytes


def _steps_by_depth(outputs: Sequence[tuple[Lanes, ...]]) -> list[Step]:
    """Stages that stand equally far from the sources share one step, and so their loads."""
    depths: dict[bytes, int] = {}
    steps: dict[int, Step] = defaultdict(Step)

    def depth_of(values: Sequence[Lanes]) -> int:
        needed = [node.args[0] for node in walk(values) if node.op == "stage"]
        for value in needed:
            if value.key not in depths:
                depths[value.key] = depth_of([value])
                steps[depths[value.key]].values.append((value,))
        return max((depths[value.key] + 1 for value in needed), default=0)

    last = depth_of([value for packed in outputs for value in packed])
    steps[last].values = list(outputs)
    for step in steps.values():
        step.nodes = walk(value for packed in step.values for value in packed)
    return [steps[depth] for depth in range(last + 1)]
