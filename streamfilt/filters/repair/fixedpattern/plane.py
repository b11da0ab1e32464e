"""What is known of one plane's pattern."""

import numpy as np

from streamfilt.filters.repair.fixedpattern import correction
from streamfilt.filters.repair.fixedpattern.offsets import PixelOffsets
from streamfilt.filters.repair.fixedpattern.stripes import (
    Stripes,
    glance,
    have_changed,
    sampled_bands,
)
from streamfilt.filters.repair.tuning import PATTERN
from streamfilt.frame import FrameFormat, Plane
from streamfilt.simd.runtime.job import Job, Port


class PlanePattern:
    def __init__(self, source: Port, target: Port, picture: FrameFormat) -> None:
        self._picture, self._type = picture, correction.offset_type(picture.bits)
        self._shape = shape = source.shape
        self._ports = {name: Port(shape, self._type) for name in ("columns", "rows", "pixels")}
        sources = self._ports | {"source": source}
        self.pixels = PixelOffsets(sources, picture)
        self._suspicion = np.zeros((2, *shape), np.uint8)
        self._jobs = [
            correction.correcting_kernel(picture.bits).bind(
                [target, new],
                {**sources, "suspicion": old},
                {"margin": PATTERN.hot_margin * picture.level},
            )
            for old, new in (self._suspicion, self._suspicion[::-1])
        ]
        self._rows = np.zeros(shape, self._type)
        self.reset()

    def reset(self) -> None:
        self.stripes = {axis: Stripes(self._picture.level) for axis in ("columns", "rows")}
        for axis in self.stripes:
            self._connect_row(axis, np.zeros(self._shape[1], self._type))
        self._glances: dict[str, Plane] = {}
        self._suspicion[:] = 0
        self.pixels.reset()

    @property
    def faulty(self) -> int:
        return correction.count_faulty(self._suspicion[1])

    def follow(self, plane: Plane, axis: str, is_due: bool) -> None:
        """Measure the stripes if it is their turn, or if those being removed may have changed."""
        stripes, plane = self.stripes[axis], plane.T if axis == "rows" else plane
        if stripes.sigma and not is_due:
            is_due = stripes.is_changing or have_changed(glance(plane), self._glances[axis])
        if not is_due or (bands := sampled_bands(plane)) is None:
            return
        stripes.measure(bands)
        if not stripes.sigma:
            return self._connect_row(axis, np.zeros(self._shape[1], self._type))
        self._glances[axis] = glance(plane)
        limit = correction.largest_offset(self._picture.bits)
        offsets = np.rint(stripes.offsets()).clip(-limit, limit).astype(self._type)
        if axis == "columns":
            return self._connect_row(axis, offsets)
        is_lit = self.stripes["columns"].is_lit
        np.multiply(offsets[:, None], is_lit if is_lit.any() else True, out=self._rows)
        self._ports[axis].connect(self._rows)

    def correcting(self, frame: int, seeks_faults: bool) -> Job:
        self._jobs[frame % 2].set(seeks_faults=seeks_faults)
        return self._jobs[frame % 2]

    def _connect_row(self, axis: str, row: Plane) -> None:
        """One row stands for all, and stays in the cache."""
        self._ports[axis].connect(np.broadcast_to(row, self._shape))
