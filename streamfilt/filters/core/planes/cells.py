"""Planes seen as cells of 2x2 pixels.

A formula over cells finds gains and thresholds once for four pixels, which makes it about three
times as fast. Its borders mirror whole cells.
"""

from collections.abc import Iterable, Sequence

from streamfilt.frame import Plane
from streamfilt.simd.lang.lanes import Lanes, packed_source, stage
from streamfilt.simd.lang.maths import average
from streamfilt.simd.runtime.job import Port

PLACES = ((0, 0), (0, 1), (1, 0), (1, 1))


def cell_source(name: str, high: int) -> list[Lanes]:
    """A cell's four samples, in raster order."""
    return [sample for row in "01" for sample in packed_source(name + row, 0, high, 2)]


def pixel_at(cell: Sequence[Lanes], y: int, x: int) -> Lanes:
    """The pixel at (y, x) from the cell's top left one. It may lie in another cell."""
    return cell[2 * (y & 1) + (x & 1)].at(y >> 1, x >> 1)


def cell_mean(cell: Sequence[Lanes]) -> Lanes:
    return cell[0] if len(cell) == 1 else average(*(cell_mean(cell[k::2]) for k in (0, 1)))


def smoothed(value: Lanes, apart: int = 1) -> Lanes:
    """The binomial mean of non-negative whole numbers over 3x3 cells, spaced by `apart`."""
    value = stage(value)
    row = stage(average(average(value.at(0, -apart), value.at(0, apart)), value))
    return average(average(row.at(-apart, 0), row.at(apart, 0)), row)


def cell_outputs(cell: Sequence[Lanes]) -> list[Sequence[Lanes]]:
    """A cell as the two packed outputs of a kernel, to be bound to `cell_rows`."""
    return [cell[:2], cell[2:]]


def cell_rows(plane: Plane | Port) -> list[Plane | Port]:
    """The upper and the lower rows of the cells of a plane of even size."""
    if isinstance(plane, Port):
        return [plane.part(row) for row in (0, 1)]
    return [plane[row::2].reshape(len(plane) // 2, -1, 2) for row in (0, 1)]


def as_cells(name: str, plane: Plane | Port) -> dict[str, Plane | Port]:
    """What to bind to `cell_source(name)`."""
    return {f"{name}{row}": rows for row, rows in enumerate(cell_rows(plane))}


def all_as_cells(names: Iterable[str], planes: Iterable[Plane | Port]) -> dict[str, Plane | Port]:
    pairs = zip(names, planes, strict=True)
    return {key: rows for pair in pairs for key, rows in as_cells(*pair).items()}
