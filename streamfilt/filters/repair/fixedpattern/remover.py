"""What `fixedpattern` does with each frame. The learning takes turns, so no frame is slow."""

from collections.abc import Sequence

from streamfilt.filters.core.ports import ports
from streamfilt.filters.core.registry import PlaneFilter
from streamfilt.filters.repair.fixedpattern.plane import PlanePattern
from streamfilt.filters.repair.fixedpattern.views import ViewChanges
from streamfilt.frame import FrameFormat, Plane
from streamfilt.simd.runtime.job import connect
from streamfilt.simd.runtime.pool import Schedules

_FIRST_MEASUREMENTS = (0, 1, 2, 4, 8)
_CYCLE = 4
"""In a cycle one frame measures stripes, one looks for a new view, and one may learn from it."""
_SETTLING = 12
"""After this many cycles, every other cycle does nothing but correct."""
_SELDOM = 4
"""Cycles between looks for pixel offsets, once none were found. Learning is the costly part."""


class PatternRemover(PlaneFilter):
    def __init__(self, picture: FrameFormat, stars: bool) -> None:
        self._source, self._target, self._stars = ports(picture), ports(picture), stars
        self._planes = [
            PlanePattern(*pair, picture) for pair in zip(self._source, self._target, strict=True)
        ]
        # Chroma seldom has offsets of single pixels: the camera has smoothed it.
        self._with_offsets = self._planes if picture.colour == "rgb" else self._planes[:1]
        self._turns = [(k, axis) for k in range(picture.channels) for axis in ("columns", "rows")]
        self._shape, self._run = picture.shapes[0], Schedules()
        self._frame, self._notes, self._measures = 0, list[str](), dict[str, float]()
        self.reset()

    def reset(self) -> None:
        self._notes, self._measures = self.notes(), self.measures()
        self._frame, self._views, self._has_moved = 0, ViewChanges(self._shape), False
        for plane in self._planes:
            plane.reset()

    def apply(self, source: Sequence[Plane], target: Sequence[Plane], threads: int) -> None:
        connect(self._source, source)
        connect(self._target, target)
        self._run.threads, (cycle, phase) = threads, divmod(self._frame, _CYCLE)
        cycle, rests = divmod(cycle, 2) if cycle >= _SETTLING else (cycle, 0)
        turn = self._turns[cycle % len(self._turns)] if phase == 0 and not rests else None
        for index, axis in self._turns:
            is_due = (index, axis) == turn or self._frame in _FIRST_MEASUREMENTS
            self._planes[index].follow(source[index], axis, is_due)
        if phase == 1 and not rests:
            self._has_moved = self._views.is_new(source[0])
        pixels = self._with_offsets[cycle % len(self._with_offsets)].pixels
        if phase == 2 and self._has_moved and not (rests or (pixels.is_absent and cycle % _SELDOM)):
            self._run([pixels.learning()])
            pixels.update()
        seeks_faults = not self._stars or (phase == 1 and self._has_moved and not rests)
        self._run([plane.correcting(self._frame, seeks_faults) for plane in self._planes])
        self._frame += 1

    def _sigmas(self) -> dict[str, float]:
        return {
            "column stripes": max(plane.stripes["columns"].sigma for plane in self._planes),
            "row stripes": max(plane.stripes["rows"].sigma for plane in self._planes),
            "pixel offsets": max(plane.pixels.sigma for plane in self._planes),
        }

    def measures(self) -> dict[str, float]:
        return {"pattern": max(self._sigmas().values())} if self._frame else self._measures

    def notes(self) -> list[str]:
        if not self._frame:
            return self._notes
        found = [f"{name} of sigma {sigma:.1f}" for name, sigma in self._sigmas().items() if sigma]
        if faulty := max(plane.faulty for plane in self._planes):
            found.append(f"{faulty} hot or dead pixel{'s' * (faulty > 1)}")
        return [f"removed {'; '.join(found)}" if found else "found no fixed pattern"]
