"""All the planes that the network reads: a frame beside its moved neighbours."""

from collections.abc import Mapping

import numpy as np

from streamfilt.filters.core.planes.brightness import pyramid
from streamfilt.filters.core.planes.cells import as_cells
from streamfilt.filters.core.planes.margins import extend, with_margin
from streamfilt.filters.motion.compensation import FRACTION_BITS, MotionField
from streamfilt.filters.motion.search import Search
from streamfilt.filters.repair.spots.design import Design
from streamfilt.filters.repair.spots.repairs import GREY
from streamfilt.filters.repair.spots.screen import screening_kernel, surroundings_kernel
from streamfilt.filters.repair.spots.view import View, as_pairs
from streamfilt.frame import Plane
from streamfilt.simd.runtime.job import Job, Port, connect

Planes = Mapping[tuple[str, int], Plane]
"""By a window's name and level."""

_USUAL_GRAIN, _TAPS = 3, 4
BAR_LEVEL = 4
"""That of the blocks whose scores tell how busy a place is, in a small picture."""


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

    @property
    def shift(self) -> Plane:
        """The usual vector, down and across in pixels."""
        vectors = np.sort(self.search.vectors[::2, ::2, 1::-1].reshape(-1, 2), 0)
        return np.asarray(vectors[len(vectors) // 2] / (1 << FRACTION_BITS))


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
        self._planes: dict[tuple[str, int], Plane] = {}
        names = ["score"]
        for name, own in self.neighbours.items():
            sources |= as_cells(name, own.luma) | {f"{name} colour": as_pairs(own.colour)}
            self._planes |= {(name, 0): own.luma, (f"{name} colour", 1): own.colour}
            names += [f"{name} change", f"{name} misfit"]
        self.bar_level = BAR_LEVEL + design.scale
        halvings = [self._pyramid(name, like.colour.shape, design) for name in names]
        kernel = screening_kernel(design.kind, tuple(design.neighbours))
        outputs = [self._planes[name, 1] for name in names]
        self._screening = [[kernel.bind(outputs, sources | {"colour": self._colour})]]
        for level in range(self.bar_level):
            self._screening.append([job for own in halvings for job in own[level : level + 1]])
        blocks = self._planes["score", self.bar_level]
        self.score, self.bars = outputs[0], np.zeros(blocks.shape, np.uint8)
        """A cell is suspect if its score is above its block's bar."""
        self._planes["rows", 1] = np.zeros((len(self.score), 8), np.uint8)
        if design.kind == "dirt":  # dropouts come in crowds
            self._screening.append([surroundings_kernel().bind([self.bars], {"score": blocks})])

    def _pyramid(self, name: str, shape: tuple[int, ...], design: Design) -> list[Job]:
        levels = [window.level for window in design.windows if window.plane == name]
        depth, fill = self.bar_level if name == "score" else max(levels), GREY * ("change" in name)
        cells = with_margin(shape, np.uint8, fill)
        smaller, jobs = pyramid(cells, depth - 1, fill)
        self._planes |= {(name, k): own for k, own in enumerate([cells, *smaller], 1)}
        return jobs

    def phases(self, view: View, others: list[View]) -> list[list[Job]]:
        """They make `planes` for a view, given its neighbours."""
        past, phases = self.neighbours["past"], []
        connect(self._current, view.luma)
        self._colour.connect(as_pairs(view.colour))
        for own, other in zip(self.neighbours.values(), others, strict=True):
            connect(own.ports, [other.colour, *other.luma])
            phases += own.search.needed(own.turn) + own.moving
        was_repaired = others[0].is_repaired
        self._unrepaired.connect(others[0].unrepaired)
        self._raw.connect(raw := past.raw if was_repaired else past.luma)
        self._planes |= {("luma", level): plane for level, plane in enumerate(view.luma)}
        self._planes |= {("colour", 1): view.colour, ("raw", 0): raw}
        return phases + past.moving_raw * was_repaired + self._screening

    @property
    def planes(self) -> Planes:
        return self._planes

    def reset(self) -> None:
        for own in self.neighbours.values():
            own.search.reset()
