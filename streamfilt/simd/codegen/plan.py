"""The schedule of a formula: which rows each stage computes, and where it keeps them.

A frame is cut into tiles up to 2048 columns wide. Down each tile, every step computes one new
row for each output row and keeps only the rows that later steps still read, in a ring.
Sources mirror at the frame's edge, and stages simply extend past it.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

from streamfilt.simd import layouts
from streamfilt.simd.codegen.target import Target
from streamfilt.simd.lang.lanes import Lanes, walk
from streamfilt.simd.lang.sparse import Exceptions

_TILE_WIDTHS = (2048, 1024, 640, 512, 320, 256)
"""640 and 320 are listed so that the cell planes of 720p are not cut in two."""

Identity = bytes | str
"""A stage's key, or a source's name."""


@dataclass(frozen=True)
class Policy:
    """How a formula is compiled."""

    fused: bool = True
    """Whether a multiplication and an addition may round once. If not, every CPU agrees."""
    sampled: bool = False
    """Whether it runs on rows that lie apart, and so must prefetch every row that it reads."""
    streamed: tuple[int, ...] = ()
    """Outputs that are not read again soon. They bypass the cache, which saves reading their
    lines first. Their rows must start on cache lines."""
    margined: tuple[str, ...] = ()
    """Sources with `layouts.MARGIN` spare samples on both sides of a row. The mirrored border is
    written there, which saves copying the row."""


@dataclass
class Extent:
    """How far from the output pixel something is needed, in rows and in columns."""

    top: int = 1 << 20
    bottom: int = -(1 << 20)
    left: int = 1 << 20
    right: int = -(1 << 20)

    @property
    def rows(self) -> int:
        return self.bottom - self.top + 1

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
    block_shift: int = 0
    has_margins: bool = False
    offset: int = 0
    """Where in the scratch memory it starts."""
    bottom: int = 0
    """Its newest row, counted from the output's."""
    slot: int = 0
    """The scratch word with the address of its newest row. Those of the older rows follow."""
    ahead: int = 0
    """The scratch word with the address of the row of its plane that is to be prefetched."""


@dataclass
class Step:
    """Computes `values` (several to an output whose pixels are packed), or fetches a source."""

    values: list[tuple[Lanes, ...]] = field(default_factory=list)
    extent: Extent = field(default_factory=Extent)
    rings: range = range(0)
    stores: list[tuple[int, int]] = field(default_factory=list)
    """For each value: its ring, and the byte offset of column 0 in a row of that ring."""
    slots: list[tuple[int, int]] = field(default_factory=list)
    """The rows that the step's function uses, as (ring, age)."""
    prefetches: list[tuple[int, int]] = field(default_factory=list)
    """The rows, as (ring, age), whose successors this step prefetches for all the steps."""
    nodes: list[Lanes] = field(default_factory=list)
    totals: Sequence[Lanes] = ()
    exceptions: Exceptions | None = None
    begin: int = 0
    """Its first column. What it computes left of its extent is never used."""

    @property
    def reads(self) -> list[Lanes]:
        return [node for node in self.all_nodes if node.op in ("load", "stage")]

    @property
    def all_nodes(self) -> list[Lanes]:
        """`nodes`, and those that only the step's exceptions need."""
        return self.nodes + walk(self.exceptions.values) if self.exceptions else self.nodes

    @property
    def group(self) -> int:
        """How many adjacent columns a vector must hold, for the step's permutations."""
        return max((len(node.detail) for node in self.nodes if node.op == "permute"), default=1)


def identity(read: Lanes) -> Identity:
    return read.args[0].key if read.op == "stage" else str(read.detail[2])


def channels(read: Lanes) -> tuple[int, int]:
    """Which sample of a pixel is read, and how many a pixel has."""
    channel, count = read.detail[3:5] if read.op == "load" else (0, 1)
    assert isinstance(channel, int) and isinstance(count, int)
    return channel, count


def block_side(read: Lanes) -> int:
    """The side of a block if the source is a plane of blocks, and otherwise 1."""
    return int(str(read.detail[5])) if read.detail[5:] else 1


class Plan:
    def __init__(
        self,
        outputs: Sequence[tuple[Lanes, ...]],
        target: Target,
        policy: Policy,
        totals: Sequence[Lanes] = (),
        exceptions: Exceptions | None = None,
    ) -> None:
        self.policy = policy
        self.steps = _steps_by_depth(outputs, [*totals, *([exceptions.mask] if exceptions else [])])
        self.steps[-1].totals, self.steps[-1].exceptions = totals, exceptions
        nodes = [node for step in self.steps for node in step.all_nodes]
        self.parameters = sorted({str(n.detail[0]) for n in nodes if n.op == "parameter"})
        self.sources = {str(identity(node)): node for node in nodes if node.op == "load"}
        self.fetches = {name: Step() for name in self.sources}
        self.places: dict[Identity, tuple[int, int]] = {}
        self._trace_extents()
        self._align()
        for self.tile in _TILE_WIDTHS:
            self.rings: list[Ring] = []
            self._add_source_rings()
            self._add_stage_rings()
            self._add_output_rings()
            # The rings should fit the second-level cache. Tiles narrow enough for the first are
            # slower: each row of each step has a fixed cost.
            if self.ring_bytes <= 0.65 * target.cache_bytes:
                break
        self._place_rings()
        if policy.sampled:
            self._prefetch_all()
        else:
            self._spread_prefetches()
        for step in self.steps:
            read = [self.slot_of(node, step) for node in step.reads]
            step.slots = list(dict.fromkeys([(ring, 0) for ring in step.rings] + read))

    def slot_of(self, read: Lanes, step: Step) -> tuple[int, int]:
        ring = self.places[identity(read)][0]
        return ring, self.rings[ring].bottom - step.extent.bottom - read.offset[0]

    @property
    def turning(self) -> list[Ring]:
        """The rings of stages that keep more than one row."""
        return [ring for ring in self.rings if ring.plane < 0 and ring.depth > 1]

    @property
    def ring_bytes(self) -> int:
        return sum(ring.depth * ring.pitch for ring in self.rings)

    def tile_for(self, width: int) -> int:
        """The width that cuts a row into equal tiles of whole vectors."""
        tiles = max(-(-width // self.tile), 1)
        return -(-width // (tiles * layouts.MAX_LANES)) * layouts.MAX_LANES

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

    def _align(self) -> None:
        """Start all stages at the same group boundary, so that few loads straddle cache lines."""
        stages = self.steps[:-1]
        group = max(step.group for step in self.steps)
        self._begin = min([0, *(step.extent.left for step in stages)]) & -group
        for step in stages:
            step.begin = self._begin
            for read in (read for read in step.reads if read.op == "load"):
                self.fetches[str(identity(read))].extent.cover(
                    replace(step.extent, left=step.begin), *read.offset
                )
        for step in self.fetches.values():
            step.begin = step.extent.left

    def _spread_prefetches(self) -> None:
        """Share the planes among the steps by their work, so that memory is never idle."""
        for owner in (self.steps[-1], *self.fetches.values()):
            for ring in owner.rings:
                if self.rings[ring].plane in self.policy.streamed:
                    continue
                step = min(self.steps, key=lambda s: (len(s.prefetches) + 0.3) / len(s.nodes))
                step.prefetches.append((ring, 0))

    def _prefetch_all(self) -> None:
        for step in self.steps:
            loads = (read for read in step.reads if read.op == "load")
            step.prefetches = sorted({self.slot_of(read, step) for read in loads})

    def _add_row(self, ring: int, extent: Extent, pixel_bytes: int) -> int:
        """Make room for one more buffer in a ring's rows. Returns where its column 0 lies."""
        columns = self.tile + extent.right - min(extent.left, self._begin) + layouts.MAX_LANES
        start = self.rings[ring].pitch
        # An odd number of cache lines keeps the rows from falling into the same cache sets.
        self.rings[ring].pitch += (1 - (-columns * pixel_bytes // 64) | 1) * 64
        return start - self._begin * pixel_bytes

    def _add_source_rings(self) -> None:
        outputs = len(self.steps[-1].values)
        for name, step in self.fetches.items():
            read, has_margins = self.sources[name], name in self.policy.margined
            _, samples = channels(read)
            size = read.bits // 8 * samples
            step.rings = range(len(self.rings), len(self.rings) + 1)
            depth, plane = step.extent.bottom - self._oldest[name] + 1, outputs + len(self.rings)
            shift = block_side(read).bit_length() - 1
            ring = Ring(depth, 0, size, plane, shift, has_margins, bottom=step.extent.bottom)
            self.rings.append(ring)
            reach = max(-step.extent.left, step.extent.right)
            leaves_margins = has_margins and reach * samples > layouts.MARGIN
            if leaves_margins or (shift and reach > layouts.BLOCK_MARGINS[0]):
                raise ValueError(f"the formula reaches beyond the margins of {name}")
            if not shift and not has_margins:
                self._add_row(step.rings[0], step.extent, size)
                # This aligns the source's columns with those of the stages.
                ring.offset = (step.begin - self._begin) * size % 64
            self.places[name] = (step.rings[0], 0)

    def _add_stage_rings(self) -> None:
        for step in self.steps[:-1]:
            depths = [step.extent.bottom - self._oldest[v.key] + 1 for (v,) in step.values]
            distinct = sorted(set(depths))
            step.rings = range(len(self.rings), len(self.rings) + len(distinct))
            self.rings += [Ring(depth, bottom=step.extent.bottom) for depth in distinct]
            for (value,), depth in zip(step.values, depths, strict=True):
                ring = step.rings[distinct.index(depth)]
                self.places[value.key] = (ring, self._add_row(ring, step.extent, value.bits // 8))
            step.stores = [self.places[value.key] for (value,) in step.values]

    def _add_output_rings(self) -> None:
        last = self.steps[-1]
        last.rings = range(len(self.rings), len(self.rings) + len(last.values))
        last.stores = [(ring, 0) for ring in last.rings]
        for plane, packed in enumerate(last.values):
            size = packed[0].bits // 8 * len(packed)
            self.rings.append(Ring(1, layouts.MAX_LANES * size, size, plane))

    def _place_rings(self) -> None:
        planes, word = [ring for ring in self.rings if ring.plane >= 0], layouts.FIRST_SLOT
        for ring in (*self.turning, *planes):
            ring.slot, word = word, word + ring.depth
        self.turning_words = word - layouts.FIRST_SLOT
        for ring in planes:
            ring.ahead, word = word, word + (ring.depth if self.policy.sampled else 1)
        if self.policy.sampled:
            self.turning_words = word - layouts.FIRST_SLOT
        # One spare word lets the table shift as rows age. One spare cache line allows reads that
        # start left of the first ring.
        self.totals_word = word + 1
        self.scratch_bytes = -(-(self.totals_word + len(self.steps[-1].totals)) // 8) * 64 + 64
        for ring in self.rings:
            ring.offset += self.scratch_bytes
            self.scratch_bytes += ring.depth * ring.pitch
        self.list_offset = -(-self.scratch_bytes // 64) * 64
        self.list_pitch = 4 * (self.tile + layouts.MAX_LANES) + 64
        if self.steps[-1].exceptions:
            lists = len(self.steps[-1].reads) + 2
            self.scratch_bytes = self.list_offset + lists * self.list_pitch


def _steps_by_depth(outputs: Sequence[tuple[Lanes, ...]], others: Sequence[Lanes]) -> list[Step]:
    """Stages that stand equally far from the sources share one step, and so their loads.

    The last step also computes `others`, which it does not store.
    """
    depths: dict[bytes, int] = {}
    steps: dict[int, Step] = defaultdict(Step)

    def depth_of(values: Sequence[Lanes]) -> int:
        needed = [node.args[0] for node in walk(values) if node.op == "stage"]
        for value in needed:
            if value.key not in depths:
                depths[value.key] = depth_of([value])
                steps[depths[value.key]].values.append((value,))
        return max((depths[value.key] + 1 for value in needed), default=0)

    last = depth_of([*(value for packed in outputs for value in packed), *others])
    steps[last].values = list(outputs)
    for depth, step in steps.items():
        values = [value for packed in step.values for value in packed]
        step.nodes = walk([*values, *(others if depth == last else ())])
    return [steps[depth] for depth in range(last + 1)]
