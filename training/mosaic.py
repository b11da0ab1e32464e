"""One plane of a batch, as crops side by side, through the product's kernels and their adjoint."""

import operator
from collections.abc import Sequence
from dataclasses import dataclass
from typing import cast

import numba
import numpy as np

from streamfilt.filters.auto.grain.controls import control_sources
from streamfilt.filters.auto.grain.design import BLOCK_CELLS
from streamfilt.filters.auto.grain.plane import NO_LIMIT, PlaneDenoiser, PlaneJobs, denoised
from streamfilt.filters.auto.smoother.plane import PlaneSmoother
from streamfilt.filters.core.effort import PlaneEffort, is_lean, of_luma
from streamfilt.filters.core.planes import q14
from streamfilt.filters.core.planes.cells import as_cells, cell_outputs, cell_rows, cell_source
from streamfilt.filters.core.planes.history import FULL_VARIANCE, History
from streamfilt.filters.motion.compensation import FRACTION_BITS, MotionField, phases
from streamfilt.filters.motion.tracker import TAPS
from streamfilt.frame import Plane
from streamfilt.simd.lang.groups import folded
from streamfilt.simd.lang.lanes import Lanes, float_source, source
from streamfilt.simd.lang.memo import once
from streamfilt.simd.runtime.kernel import Kernel
from streamfilt.simd.runtime.pool import Schedule, run
from training.adjoint import gradients
from training.dataset import VECTOR_SIDE

SEAM = (6, 2)
"""The samples before and after each crop that its neighbours reach into. They do not count."""


def _float_cell(name: str) -> list[Lanes]:
    return [Lanes("load", (), (0, 0, name + row, k, 2)) for row in "01" for k in (0, 1)]


@once
def _adjoint_kernel(effort: PlaneEffort) -> Kernel:
    side = BLOCK_CELLS[effort]
    estimate, variance, result = denoised(q14.BITS, effort)
    seeds = [*_float_cell("d_estimate"), float_source("d_variance"), *_float_cell("d_result")]
    past = [*cell_source("warped", q14.PEAK), source("variance", 0, FULL_VARIANCE)]
    found = gradients(
        list(zip([*estimate, variance, *result], seeds, strict=True)),
        [*past, *control_sources(side).values()],
    )
    controls = (folded(found[k : k + side], operator.add) for k in range(5, len(found), side))
    return Kernel(*cell_outputs(found[:4]), found[4], *controls)


@numba.njit(fastmath=True, error_model="numpy")
def _unwarp(gradient: Plane, vectors: Plane, shift: int, weights: Plane, result: Plane) -> None:
    """The adjoint of `MotionField.warp`. What came from beyond the plane is dropped."""
    fractions, taps = weights.shape
    side, bits = VECTOR_SIDE >> shift, FRACTION_BITS if fractions > 1 else 0
    dropped, lead, span = shift + FRACTION_BITS - bits, max(taps // 2 - 1, 0), side + taps - 1
    spread, row = np.zeros((span, side), np.float32), np.zeros(span, np.float32)
    result[:] = 0
    for i in range(vectors.shape[0]):
        for j in range(vectors.shape[1]):
            vx = (vectors[i, j, 0] + (1 << dropped >> 1)) >> dropped
            vy = (vectors[i, j, 1] + (1 << dropped >> 1)) >> dropped
            top, left = i * side + (vy >> bits) - lead, j * side + (vx >> bits) - lead
            if min(top, left) < 0 or top + span > result.shape[0] or left + span > result.shape[1]:
                continue
            spread[:] = 0
            for y in range(side):
                block = gradient[i * side + y, j * side : (j + 1) * side]
                for tap in range(taps):
                    weight, target = weights[vy & fractions - 1, tap], spread[y + tap]
                    for x in range(side if weight else 0):
                        target[x] += weight * block[x]
            for y in range(span):
                row = result[top + y, left : left + span]
                for tap in range(taps):
                    weight, target = weights[vx & fractions - 1, tap], row[tap:]
                    for x in range(side if weight else 0):
                        target[x] += weight * spread[y, x]


@dataclass
class Record:
    """What the backward pass needs of one frame."""

    sources: dict[str, Plane]
    adjoint: Schedule
    vectors: Plane
    error: Plane
    """The result less the truth, in Q14, as (rows, crop, columns), and 0 at the seams."""


class Mosaic:
    def __init__(self, side: int, crops: int, frames: int, plane: int, effort: PlaneEffort) -> None:
        """`side` is that of a crop in luma."""
        self._shift, self._effort, taps = (
            min(plane, 1),
            effort,
            TAPS[of_luma(effort)][plane],
        )
        self._side = side >> self._shift
        shape = (self._side, self._side * crops)
        self._current, self._result = np.zeros((2, *shape), np.uint16)
        self._history = past = History(shape)
        self.denoiser: PlaneJobs
        if effort == "best":
            self._means = [np.zeros(past.variance.shape, np.uint16)] * 2
            forward = (self._current, past.warped_variance, self._means[0], self._current)
            self.denoiser = PlaneSmoother(*forward, self._result, past, q14.BITS)
        else:
            self.denoiser = own = PlaneDenoiser(self._current, self._result, past, q14.BITS, effort)
            self._means = own.means
        self._vectors = np.zeros((side // VECTOR_SIDE, side * crops // VECTOR_SIDE, 4), np.int16)
        field = MotionField(self._vectors, VECTOR_SIDE, (self._shift, self._shift))
        self._warping = Schedule(
            [field.extension(past.estimate, taps), field.of_cells.extension(past.variance)],
            [field.warp(past.estimate, past.warped, taps)],
            [field.of_cells.warp(past.variance, past.warped_variance)] * (effort != "best"),
        )
        self._weights = phases(taps).astype(np.float32) / 32768 + np.eye(taps)[taps // 2 - 1]
        self._weights = self._weights.astype(np.float32)
        self._parity = 0
        self._d_estimate, self._d_warped = np.zeros((2, *shape), np.float32)
        self._d_variance, self._d_warped_variance = np.zeros((2, *past.variance.shape), np.float32)
        self._d_controls = np.zeros(
            (len(self.denoiser.controls.planes), *past.variance.shape), np.float32
        )
        self._d_result = np.zeros(shape, np.float32)
        self.records = [self._new_record(crops) for _ in range(frames)]
        self.counted = (self._side - sum(SEAM)) ** 2

    def _new_record(self, crops: int) -> Record:
        kept = {name: np.array(plane) for name, plane in self.denoiser.sources.items()}
        seeds = as_cells("d_result", self._d_result) | as_cells("d_estimate", self._d_estimate)
        adjoint = _adjoint_kernel(self._effort).bind(
            [*cell_rows(self._d_warped), self._d_warped_variance, *self._d_controls],
            {**kept, **seeds, "d_variance": self._d_variance},
            NO_LIMIT,
        )
        error = np.zeros((self._side, crops, self._side), np.int16)
        return Record(kept, Schedule([adjoint]), self._vectors.copy(), error)

    def measure(
        self, noisy: Plane, vectors: Plane, starting: Plane, forward: Sequence[Plane] = ()
    ) -> Plane:
        """The features. `noisy` is (rows, crop, columns), and `starting` crops have no past.

        The backward pass is given the `forward` estimate and its variance too.
        """
        np.multiply(noisy.reshape(self._current.shape), np.uint16(q14.LEVEL), out=self._current)
        self._vectors[..., :2] = vectors
        self._warping.run()
        self._parity ^= 1
        means, variance = self._means[1 - self._parity], self._history.warped_variance
        if forward:
            means[:] = _cell_means(self._current)
            for plane, given in zip((self._current, variance), forward, strict=True):
                plane[:] = given.reshape(plane.shape)
        for crop in np.flatnonzero(starting):
            pixels, cells = (slice(crop * n, (crop + 1) * n) for n in (self._side, self._side // 2))
            new = self._history.warped[:, pixels] = self._current[:, pixels]
            if not forward:
                variance[:, cells], means[:, cells] = FULL_VARIANCE, _cell_means(new)
        run([self.denoiser.measuring[self._parity]])
        return self.denoiser.features.grids.copy()

    def denoise(self, controls: Plane, clean: Plane, record: Record) -> None:
        self.denoiser.controls.grids[:] = controls
        run([self.denoiser.denoising[self._parity]])
        for name, plane in self.denoiser.sources.items():
            np.copyto(record.sources[name], cast(Plane, plane))
        record.vectors[:] = self._vectors
        result = self._result.view(np.int16).reshape(clean.shape)
        without_seams(np.subtract(result, clean * np.int16(q14.LEVEL), out=record.error))

    def estimate_error(self, clean: Plane) -> Plane:
        """As a record's error, but of the latest estimate."""
        estimate = self._history.estimate.astype(np.int16).reshape(clean.shape)
        return without_seams(estimate - clean * np.int16(q14.LEVEL))

    def start_backward(self, estimate_error: Plane, weights: Plane) -> None:
        self._d_estimate[:] = estimate_error.reshape(self._d_estimate.shape)
        self._d_estimate *= weights.repeat(self._side)
        self._d_variance[:] = 0

    def backward(self, record: Record, weights: Plane, is_first: bool) -> Plane:
        """The gradient of the controls. The result's is its error times its crop's weight."""
        self._d_result[:] = record.error.reshape(self._d_result.shape)
        self._d_result *= weights.repeat(self._side)
        record.adjoint.run()
        if not is_first:
            _unwarp(self._d_warped, record.vectors, self._shift, self._weights, self._d_estimate)
        if not is_first and self._effort != "best" and not is_lean(self._effort):
            nearest = np.ones((1, 1), np.float32)
            _unwarp(
                self._d_warped_variance, record.vectors, self._shift + 1, nearest, self._d_variance
            )
        planes, rows, columns, side = self.denoiser.controls.grids.shape
        return np.asarray(self._d_controls.reshape(planes, rows, side, -1).sum(2)).reshape(
            planes, rows, columns, side
        )


def _cell_means(plane: Plane) -> Plane:
    rows = plane[::2] + plane[1::2]
    return np.asarray((rows[:, ::2] + rows[:, 1::2]) >> 2)


def without_seams(crops: Plane) -> Plane:
    before, after = SEAM
    crops[:before] = crops[-after:] = crops[..., :before] = crops[..., -after:] = 0
    return crops
