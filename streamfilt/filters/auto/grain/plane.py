"""The jobs that measure one plane's blocks and take its grain out."""

from collections.abc import Sequence

import numpy as np

from streamfilt.filters.auto.grain.blend import blended
from streamfilt.filters.auto.grain.controls import BlockPlanes, control_sources
from streamfilt.filters.auto.grain.design import BLOCK_CELLS, CONTROLS, ENERGY_FLOOR, FEATURES
from streamfilt.filters.auto.grain.events import given_back
from streamfilt.filters.auto.grain.features import features_kernel
from streamfilt.filters.auto.grain.shrinkage import shrunk
from streamfilt.filters.core.effort import PlaneEffort, is_lean
from streamfilt.filters.core.planes import q14
from streamfilt.filters.core.planes.brightness import brightness_of
from streamfilt.filters.core.planes.cells import (
    as_cells,
    cell_mean,
    cell_outputs,
    cell_rows,
    cell_source,
)
from streamfilt.filters.core.planes.history import History, variance_source
from streamfilt.filters.core.planes.margins import with_margin
from streamfilt.frame import Plane
from streamfilt.simd.codegen.plan import Policy
from streamfilt.simd.lang.lanes import Lanes, stage
from streamfilt.simd.lang.memo import once
from streamfilt.simd.runtime.job import Job, Port
from streamfilt.simd.runtime.kernel import Kernel

NO_LIMIT = {"largest_change": q14.PEAK}


def _samples(bits: int) -> list[Lanes]:
    """A cell of the current frame, in Q14."""
    cell = cell_source("current", (1 << bits) - 1)
    return [q14.to_q14(sample, bits).within(0, q14.PEAK) for sample in cell]


def denoised(
    bits: int, effort: PlaneEffort, shrinks: bool = True
) -> tuple[list[Lanes], Lanes, list[Lanes]]:
    """A cell of the new estimate, its variance, and a cell of the result in Q14."""
    controls, old = control_sources(BLOCK_CELLS[effort]), cell_source("warped", q14.PEAK)
    estimate, variance = blended(_samples(bits), old, variance_source(effort), controls, effort)
    estimate = [stage(sample) for sample in estimate]
    result = shrunk(estimate, variance, controls, effort) if shrinks else estimate
    return estimate, stage(variance), result


def as_output(result: Sequence[Lanes], source: str, bits: int) -> list[Sequence[Lanes]]:
    """A cell of Q14 as output samples. Low bits that Q14 cannot hold are copied from the source."""
    result = q14.dithered(result, bits)
    if bits > q14.BITS:
        cell, low_bits = cell_source(source, (1 << bits) - 1), (1 << bits - q14.BITS) - 1
        result = [high | sample & low_bits for high, sample in zip(result, cell, strict=True)]
    return cell_outputs(result)


@once
def _denoising_kernel(
    bits: int,
    effort: PlaneEffort,
    streams: bool,
    shrinks: bool,
    with_brightness: bool,
    has_events: bool,
    result_bits: int,
) -> Kernel:
    estimate, variance, result = denoised(bits, effort, shrinks)
    means = stage(cell_mean(_samples(bits)))
    if has_events:
        removed = [new - kept for new, kept in zip(_samples(bits), estimate, strict=True)]
        result = given_back(result, estimate, means, removed, _samples(bits), effort)
    state: list[Lanes | Sequence[Lanes]]
    state = [*cell_outputs(estimate), means, *[variance] * (not is_lean(effort))]
    state += brightness_of(estimate, q14.BITS) if with_brightness else []
    margined = ("warped0", "warped1", *["variance"] * (not is_lean(effort)))
    policy = Policy(streamed=tuple(range(len(state) * streams)), margined=margined)
    return Kernel(*state, *as_output(result, "current", result_bits), policy=policy)


@once
def _starting_kernel(bits: int) -> Kernel:
    new = _samples(bits)
    return Kernel(*cell_outputs(new), cell_mean(new))


class PlaneJobs:
    """A plane's features and controls, and its jobs for even and for odd frames."""

    starting: list[Job]
    """These copy a scene's first frame into the place of the past that it lacks."""
    measuring: list[Job]
    denoising: list[Job]

    def __init__(self, current: Plane | Port, history: History, effort: PlaneEffort) -> None:
        side, cells = BLOCK_CELLS[effort], history.variance.shape
        self.blocks = (-(-cells[0] // side), -(-cells[1] // side))
        self.features = BlockPlanes(FEATURES, self.blocks, side)
        self.controls = BlockPlanes(len(CONTROLS), self.blocks, side)
        self.sources = as_cells("current", current) | as_cells("warped", history.warped)
        self.sources |= {f"controls{k}": plane for k, plane in enumerate(self.controls.planes)}
        self.effort, self.block_side = effort, 2 * side

    def _measuring(self, bits: int, means: Plane | Port) -> Job:
        return features_kernel(bits, self.effort).bind(
            list(self.features.inside),
            self.sources | {"last_means": means},
            {"floor": ENERGY_FLOOR * q14.LEVEL},
            every=BLOCK_CELLS[self.effort],
        )


class PlaneDenoiser(PlaneJobs):
    """The jobs of each frame read the cell means that the previous frame's jobs wrote."""

    def __init__(
        self,
        current: Plane | Port,
        result: Plane | Port,
        history: History,
        bits: int,
        effort: PlaneEffort,
        streams: bool = False,
        shrinks: bool = True,
        has_events: bool = False,
        result_bits: int | None = None,
    ) -> None:
        super().__init__(current, history, effort)
        self.means = [with_margin(history.variance.shape, np.uint16) for _ in range(2)]
        self.sources["variance"] = history.warped_variance
        self.starting = [
            _starting_kernel(bits).bind([*cell_rows(history.warped), last], self.sources)
            for last in self.means[::-1]
        ]
        self.measuring = [self._measuring(bits, last) for last in self.means[::-1]]
        others: list[Plane | Port] = [history.variance] * (not is_lean(effort))
        others += history.brightness.outputs if history.brightness else []
        self.denoising = [
            _denoising_kernel(
                bits,
                effort,
                streams,
                shrinks,
                bool(history.brightness),
                has_events,
                result_bits or bits,
            ).bind(
                [*cell_rows(history.estimate), means, *others, *cell_rows(result)],
                self.sources,
                NO_LIMIT,
            )
            for means in self.means
        ]
