"""What the networks read and what their outputs mean. Training uses the same definitions."""

from dataclasses import dataclass
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np

from streamfilt.filters.core.planes.cells import PLACES
from streamfilt.frame import Plane
from streamfilt.simd.layouts import record

Kind = Literal["dropouts", "dirt"]

WINDOW = record("address stride level size rows")
"""An `InputWindow` as the loops read it."""
PLACE_BITS = 12
PLACE_MASK = (1 << PLACE_BITS) - 1
"""A cell's place is one number, with this many bits for its row and as many for its column."""
PATCH_SCALE_BITS = 6
"""The network's inputs are bytes, shifted left by this many bits."""
OUTPUTS = 48
SAMPLES = 6
"""A cell has four samples of luma and two of colour."""
GREY = 128


def rows_and_columns(places: Plane) -> tuple[Plane, Plane]:
    return places >> PLACE_BITS & PLACE_MASK, places & PLACE_MASK


class InputWindow(NamedTuple):
    """Rows of 8 bytes round a cell, in a plane that is halved `level` times.

    `luma` and `colour` are the frame's. `past` and `next` are its neighbours, moved onto it, and
    `raw` is the past before its repair. `change` and `misfit` are a neighbour's signed and
    unsigned difference from the frame. `score` is the screen's, and `rows` sums it up for each
    row of cells.
    """

    plane: str
    level: int
    top: int
    rows: int

    @property
    def size(self) -> int:
        """The bytes of a sample. Colour is Cb and Cr in turn, and `rows` has no columns."""
        return 2 if "colour" in self.plane else int(self.plane != "rows")

    @property
    def left(self) -> int:
        return -1 if self.size == 2 else -3


@dataclass(frozen=True)
class Design:
    kind: Kind
    looks_ahead: bool
    scale: int = 0

    @property
    def name(self) -> str:
        return f"{self.kind}-{'best' if self.looks_ahead else 'normal'}"

    @property
    def neighbours(self) -> list[str]:
        return ["past", "next"][: 1 + self.looks_ahead]

    @property
    def repairs_whole_marks(self) -> bool:
        """A sample's gate is the network's output for the chance that the sample is damaged.

        If whole marks are repaired, it assumes that the cell lies in or beside a mark, and the last
        output is the chance that the cell is damaged. Otherwise that chance is the highest gate.
        """
        return self.kind == "dirt"

    @property
    def seed(self) -> float:
        """The least chance of a cell from which a mark grows."""
        return 0.12 if self.repairs_whole_marks else 0.02

    @cached_property
    def windows(self) -> list[InputWindow]:
        near, far = 2 + self.scale, 3 + self.scale
        if self.kind == "dropouts":
            of_frame = [("luma", 0, -4, 10), ("luma", 1, -3, 7), ("luma", 2, -2, 5)]
            of_frame += [("score", 3, -1, 3), ("rows", 1, 0, 1)]
            of_neighbour = [("change", 1, -2, 5), ("change", 2, -1, 3), ("misfit", 3, -2, 5)]
        else:
            of_frame = [("luma", 0, -2, 6), ("luma", 1, -2, 5), ("luma", near, -3, 7)]
            of_neighbour = [("change", 1, -1, 3), ("change", near, -3, 7), ("misfit", near, -2, 5)]
            of_neighbour += [("change", far, -2, 5), ("misfit", far, -2, 5)]
        of_frame += [("colour", 1, -2, 5), ("raw", 0, 0, 2)]
        of_neighbour += [("", 0, -1, 4), ("colour", 1, 0, 1)]
        moved = [
            (f"{name} {w[0]}".strip(), *w[1:]) for name in self.neighbours for w in of_neighbour
        ]
        return [InputWindow(*window) for window in of_frame + moved]

    @property
    def inputs(self) -> int:
        return 8 * sum(window.rows for window in self.windows)

    def _input(self, plane: str, y: int, x: int, channel: int = 0) -> int:
        """The input that holds a sample of a plane's finest window. y and x count from the cell."""
        index = [window.plane for window in self.windows].index(plane)
        window = self.windows[index]
        assert 0 <= y - window.top < window.rows
        line = sum(window.rows for window in self.windows[:index]) + y - window.top
        byte = (x - window.left) * window.size + channel
        return 8 * line + 4 * (byte & 1) + (byte >> 1)

    @cached_property
    def cell_inputs(self) -> list[int]:
        luma = [self._input("luma", *place) for place in PLACES]
        return luma + [self._input("colour", 0, 0, channel) for channel in (0, 1)]

    @cached_property
    def recipes(self) -> Plane:
        """The table for `patch_loops.blend`, which fills a sample with a mean of those nearby."""
        furthest = ((-4, 0), (4, 0)) if self.kind == "dropouts" else ((0, -2), (0, 2))
        around = ((-1, 0), (1, 0), (-2, 0), (2, 0), *furthest)
        others = self.neighbours[0], self.neighbours[-1]
        recipes = []
        for k, (y, x) in enumerate(PLACES):
            inputs = [self._input(name, y, x) for name in others]
            inputs += [self._input("luma", y + dy, x + dx) for dy, dx in around]
            recipes.append([10 * k, 10 * k + 1, 10 * k + 2, 8, *inputs])
        for channel in (0, 1):
            inputs = [self._input(f"{name} colour", 0, 0, channel) for name in others]
            inputs += [self._input("colour", dy, dx, channel) for dy, dx in around[:4]]
            recipes.append([40, -1, 41, 6, *inputs, 0, 0])
        return np.array(recipes, np.int16)
