"""The backward pass's jobs for one plane."""

from streamfilt.filters.auto.grain.events import given_back
from streamfilt.filters.auto.grain.plane import NO_LIMIT, PlaneJobs, as_output, denoised
from streamfilt.filters.core.planes import q14
from streamfilt.filters.core.planes.cells import (
    as_cells,
    cell_mean,
    cell_outputs,
    cell_rows,
    cell_source,
)
from streamfilt.filters.core.planes.history import History
from streamfilt.frame import Plane
from streamfilt.simd.codegen.plan import Policy
from streamfilt.simd.lang.lanes import minimum, stage
from streamfilt.simd.lang.maths import difference
from streamfilt.simd.lang.memo import once
from streamfilt.simd.runtime.job import Port
from streamfilt.simd.runtime.kernel import Kernel


@once
def _kernel(streams: bool, bits: int = 0, result_bits: int = 0, has_events: bool = False) -> Kernel:
    """It writes the smoothed estimate and, if it is given the bit depths, the result."""
    estimate, _, result = denoised(q14.BITS, "best", shrinks=bits > 0)
    if has_events:
        # The source still has its impulses, and the forward pass's means do not. So the means limit
        # what is added back.
        mean, cell = q14.q14_source("means"), cell_source("source", (1 << bits) - 1)
        samples = [q14.to_q14(sample, bits) for sample in cell_source("repaired", (1 << bits) - 1)]
        most = stage(minimum(difference(mean, cell_mean(estimate)), q14.PEAK >> 1) << 1)
        pairs = zip(cell, estimate, strict=True)
        removed = [(q14.to_q14(new, bits) - kept).clip(-most, most) for new, kept in pairs]
        result = given_back(result, estimate, mean, removed, samples, "best")
    outputs = as_output(result, "source", result_bits) if bits else []
    policy = Policy(streamed=(0, 1) * streams, margined=("warped0", "warped1"))
    return Kernel(*cell_outputs(estimate), *outputs, policy=policy)


@once
def _starting_kernel() -> Kernel:
    return Kernel(*cell_outputs(cell_source("current", q14.PEAK)))


class PlaneSmoother(PlaneJobs):
    """`estimate`, `variance` and `means` come from the forward pass, and `history` holds the
    smoothed next frame."""

    def __init__(
        self,
        estimate: Plane | Port,
        variance: Plane | Port,
        means: Plane | Port,
        source: Plane | Port,
        result: Plane | Port,
        history: History,
        bits: int,
        streams: bool = False,
        repaired: Port | None = None,
        result_bits: int | None = None,
    ) -> None:
        """`repaired` is the source without its impulses. It is given only for luma, the one plane
        in which events and grain are restored."""
        super().__init__(estimate, history, "best")
        self.sources |= {"variance": variance, "means": means}
        self.starting = [_starting_kernel().bind(cell_rows(history.warped), self.sources)] * 2
        self.measuring = [self._measuring(q14.BITS, means)] * 2
        smoothed, sources = cell_rows(history.estimate), self.sources | as_cells("source", source)
        sources |= as_cells("repaired", repaired) if repaired else {}
        self.denoising = [
            _kernel(streams, bits, result_bits or bits, bool(repaired)).bind(
                [*smoothed, *cell_rows(result)], sources, NO_LIMIT
            )
        ] * 2
        self.blending = _kernel(streams).bind(smoothed, sources, NO_LIMIT)
        """The job for a frame whose result is not needed, but whose estimate earlier frames use."""
