"""All the planes that the network reads: a frame beside its moved neighbours."""

from collections.abc import Mapping

import numpy as np

from streamfilt.filters.core.planes.brightness import pyramid
from streamfilt.filters.core.planes.cells import as_cells
from streamfilt.filters.core.planes.margins import extend, with_margin
from streamfilt.filters.motion.compensation import FRACTION_BITS, MotionField
from streamfilt.filters.motion.search import Search
from streamfilt.filters.repair.spots.design import GREY, Design
from streamfilt.filters.repair.spots.screen import screening_kernel, surroundings_kernel
from streamfilt.filters.repair.spots.view import View, as_pairs
from streamfilt.frame import Plane
from streamfilt.simd.runtime.job import Job, Port, connect
from streamfilt.simd.runtime.pool import Schedules

Planes = Mapping[tuple[str, int], Plane]
"""Planes by the name and the level of an `InputWindow`."""

_USUAL_GRAIN, _TAPS = 3, 4
_BAR_LEVEL = 4
"""In a small picture, the scores at this level of the pyramid tell how busy a place is."""


class _Neighbour:
    def __init__(self, like: View, current: list[Port], raw: Port) -> None:
        luma, colour = like.luma[0], like.colour
        self.ports = [Port(plane.shape, plane.dtype) for plane in (colour, *like.luma)]
        self.search = Search(luma.shape, of_pixels=True)
        self.turn = self.search.between(current, self.ports[1:])
        self.search.set_noise(self.turn, _USUAL_GRAIN)
        self.luma, self.raw = (with_margin(luma.shape, np.uint8) for _ in range(2))
        self.colour = with_margin(colour.shape, np.uint16)
        field = MotionField(self.search.vectors, self.search.side, (0, 0))
        warps = [
            field.warp(self.ports[1], self.luma, _TAPS),
            field.of_cells.warp(self.ports[0], self.colour),
        ]
        self.moving = [warps, [extend(self.luma, 8), extend(self.colour, 8)]]
        self.moving_raw = [[field.warp(raw, self.raw, _TAPS)], [extend(self.raw, 8)]]
        self.shift = np.zeros(2)
        """The median vector, down and across in pixels."""


class Scene:
    def __init__(self, design: Design, like: View) -> None:
        self._current = [Port(plane.shape, plane.dtype) for plane in like.luma]
        self._unrepaired = Port(like.luma[0].shape, np.uint8)
        self.neighbours = {
            name: _Neighbour(like, self._current, self._unrepaired) for name in design.neighbours
        }
        self._raw = Port(like.luma[0].shape, np.uint8)
        self._colour = Port((*like.colour.shape, 2), np.uint8)
        sources = as_cells("luma", self._current[0]) | as_cells("raw", self._raw)
        self.planes: dict[tuple[str, int], Plane] = {}
        names = ["score"]
        for name, neighbour in self.neighbours.items():
            sources |= as_cells(name, neighbour.luma)
            sources[f"{name} colour"] = as_pairs(neighbour.colour)
            self.planes |= {(name, 0): neighbour.luma, (f"{name} colour", 1): neighbour.colour}
            names += [f"{name} change", f"{name} misfit"]
        self.bar_level = _BAR_LEVEL + design.scale
        halvings = [self._pyramid(name, like.colour.shape, design) for name in names]
        kernel = screening_kernel(design.kind, tuple(design.neighbours))
        outputs = [self.planes[name, 1] for name in names]
        self._screening = [[kernel.bind(outputs, sources | {"colour": self._colour})]]
        for level in range(self.bar_level):
            self._screening.append([job for jobs in halvings for job in jobs[level : level + 1]])
        blocks = self.planes["score", self.bar_level]
        self.score, self.bars = outputs[0], np.zeros(blocks.shape, np.uint8)
        """A cell is suspect if its score is above its block's bar."""
        self.planes["rows", 1] = np.zeros((len(self.score), 8), np.uint8)
        if design.kind == "dirt":  # dropouts come in crowds
            self._screening.append([surroundings_kernel().bind([self.bars], {"score": blocks})])

    def _pyramid(self, name: str, shape: tuple[int, ...], design: Design) -> list[Job]:
        levels = [window.level for window in design.windows if window.plane == name]
        depth, fill = self.bar_level if name == "score" else max(levels), GREY * ("change" in name)
        cells = with_margin(shape, np.uint8, fill)
        smaller, jobs = pyramid(cells, depth - 1, fill)
        self.planes |= {(name, k): plane for k, plane in enumerate([cells, *smaller], 1)}
        return jobs

    def update(self, view: View, others: list[View], run: Schedules) -> None:
        """Make `planes` for a frame, given its neighbours."""
        past, phases = self.neighbours["past"], []
        connect(self._current, view.luma)
        self._colour.connect(as_pairs(view.colour))
        for neighbour, other in zip(self.neighbours.values(), others, strict=True):
            connect(neighbour.ports, [other.colour, *other.luma])
            phases += neighbour.search.needed(neighbour.turn) + neighbour.moving
        was_repaired = others[0].is_repaired
        self._unrepaired.connect(others[0].unrepaired)
        self._raw.connect(raw := past.raw if was_repaired else past.luma)
        self.planes |= {("luma", level): plane for level, plane in enumerate(view.luma)}
        self.planes |= {("colour", 1): view.colour, ("raw", 0): raw}
        run(*phases, *past.moving_raw * was_repaired, *self._screening)
        for neighbour in self.neighbours.values():
            vectors = np.sort(neighbour.search.vectors[::2, ::2, 1::-1].reshape(-1, 2), 0)
            neighbour.shift = vectors[len(vectors) // 2] / (1 << FRACTION_BITS)

    def reset(self) -> None:
        for neighbour in self.neighbours.values():
            neighbour.search.reset()
