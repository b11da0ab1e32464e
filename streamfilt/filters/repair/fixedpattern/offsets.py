"""The offset of each pixel: its mean distance from its neighbours, over many views.

Hardie and others, "Scene-Based Nonuniformity Correction with Reduced Ghosting Using a
Gated LMS Algorithm", learn only where the scene has changed. So does this.
"""

import numpy as np

from streamfilt.filters.core.window import offsets
from streamfilt.filters.repair.fixedpattern.correction import offset_source, offset_type
from streamfilt.filters.repair.tuning import PATTERN
from streamfilt.frame import FrameFormat, Plane
from streamfilt.simd.lang.lanes import (
    float_source,
    maximum,
    minimum,
    parameter,
    source,
    stage,
    where,
)
from streamfilt.simd.lang.maths import square, total
from streamfilt.simd.lang.memo import once
from streamfilt.simd.runtime.job import Job, Port
from streamfilt.simd.runtime.kernel import Kernel

_MEMORY = 0.98
"""The weight that a pixel's earlier views keep at each new one."""
_CHANGE = 3
"""8-bit steps by which a pixel's surroundings must have changed to count as a new view."""
_SAMPLED_ROWS, _SAMPLED_COLUMNS, _TILES, _FEWEST_SAMPLES = 48, 96, 4, 60
_CONVINCING_VIEWS = 8
_FAINTEST = 0.4
"""Offsets with a smaller deviation than this, in 8-bit steps, are left."""


@once
def _learning_kernel(bits: int) -> Kernel:
    peak, step = (1 << bits) - 1, parameter("step")
    columns, rows, pixels = (offset_source(name, bits) for name in ("columns", "rows", "pixels"))
    sample = stage(source("source", 0, peak) - columns - rows)
    corrected = stage(sample - pixels)
    ring = [corrected.at(*place) for place in offsets() if any(place)]
    around = stage(total(ring)) * (step / 8)
    # Of eight Gaussian samples, the range is 2.85 sigmas.
    detail = stage(maximum(*ring) - minimum(*ring)) * (step / 2.85)
    distance, last = sample * step - around, float_source("levels")
    calm = parameter("calm")
    is_new = (abs(around - last) > detail + _CHANGE) & (maximum(detail, abs(distance) / 3) < calm)
    weight, kept = where(is_new, 1 / (square(detail) + 1), 0.0), where(is_new, _MEMORY, 1.0)
    sums = float_source("sums") * kept + weight * distance
    weights = float_source("weights") * kept + weight
    offset = sums / ((weights + parameter("prior")) * step)
    levels = where(is_new, around, last)
    return Kernel(sums, weights, levels, offset.rounded(pixels.low, pixels.high))


class PixelOffsets:
    """Learns while the camera moves. The port "pixels" gets the offsets, in sample values."""

    def __init__(self, sources: dict[str, Port], picture: FrameFormat) -> None:
        shape, self._port = sources["source"].shape, sources["pixels"]
        # Untouched, these take no memory.
        self._states = [np.zeros((3, *shape), np.float32) for _ in range(2)]
        self._planes = np.zeros((2, *shape), offset_type(picture.bits))
        self._jobs = [
            _learning_kernel(picture.bits).bind(
                [*new, plane],
                {**sources, "sums": old[0], "weights": old[1], "levels": old[2]},
                {"step": 1 / picture.level},
            )
            for old, new, plane in zip(self._states, self._states[::-1], self._planes, strict=True)
        ]
        self._views = 0
        self.reset()

    def reset(self) -> None:
        if self._views:
            self._states[0][:] = 0
        self._views, self.sigma = 0, 0.0
        """`sigma` is the offsets' deviation in 8-bit steps, or 0 if there are none."""
        self._evidence = np.zeros((3, _TILES, _TILES))
        self._port.connect(np.broadcast_to(self._planes[0, 0] * 0, self._planes[0].shape))

    @property
    def is_absent(self) -> bool:
        """Enough views have shown no pattern."""
        return not self.sigma and self._views > _CONVINCING_VIEWS

    def learning(self) -> Job:
        job = self._jobs[self._views % 2]
        job.set(calm=PATTERN.calm, prior=PATTERN.offset_caution / (self.sigma**2 + 1e-9))
        return job

    def update(self) -> None:
        """Take in what `learning` found."""
        parity, self._views = self._views % 2, self._views + 1
        self._weigh(self._states[parity], self._states[1 - parity])
        products, weights, counts = self._evidence
        variances = np.where(counts > _FEWEST_SAMPLES, products / (weights + 1e-9), 0)
        # A sensor has its pattern everywhere. A texture under a passing shadow is in one place.
        self.sigma = float(np.sqrt(max(np.quantile(variances, 0.3), 0)))
        self.sigma *= self.sigma > _FAINTEST
        self._port.connect(self._planes[parity])

    def _weigh(self, old: Plane, new: Plane) -> None:
        """For each tile: how far this view's distances agree with the mean of the earlier ones."""
        rows, columns = old.shape[1:]
        picked = np.linspace(0, rows - 1, _SAMPLED_ROWS).astype(int)
        width = min(columns // _TILES, _SAMPLED_COLUMNS)
        tiled = (
            x[:2, :, : columns - columns % _TILES].reshape(2, rows, _TILES, columns // _TILES)
            for x in (old, new)
        )
        (sums, weights), later = (x[:, picked, :, :width] for x in tiled)
        is_new = (later[1] != weights) & (weights > 0)
        added_sums, added_weights = (later - _MEMORY * np.array([sums, weights])) * is_new
        found = np.array([added_sums * sums, added_weights * weights, is_new], np.float32)
        tiles = found.reshape(3, _TILES, _SAMPLED_ROWS // _TILES, _TILES, width)
        self._evidence = self._evidence * _MEMORY + tiles.sum(4).sum(2)
