"""Finding thin, near-vertical lines in one picture, whatever they are."""

from dataclasses import dataclass

import numpy as np

from streamfilt.filters.core.planes.q14 import to_bytes
from streamfilt.filters.repair.tuning import SCRATCHES
from streamfilt.frame import Plane
from streamfilt.simd.lang.lanes import source, stage
from streamfilt.simd.lang.maths import average, mean
from streamfilt.simd.lang.memo import once
from streamfilt.simd.lang.sorting import ranked
from streamfilt.simd.layouts import Loop, record
from streamfilt.simd.runtime.kernel import Kernel
from streamfilt.simd.runtime.pool import Schedules
from streamfilt.simd.runtime.routine import Routine

BANDS, _ROWS = 24, 6
"""The picture is cut into `BANDS` bands, and `_ROWS` rows of each are examined."""
LINE = record("sign first end", reals="bow slant middle depth area stray")
"""A line is seen from band `first` to `end`, along a parabola over heights from -1 to 1. Its depth,
area and distance from the parabola are medians over those bands."""
FULL_GAIN = 8
"""What one band can add to a line's path."""
_TRACE = Loop(
    f"{__package__}.line_loops",
    "trace",
    record("zoom turn", "ridges sums best lines", "floor firm least"),
)
_MOST_LINES = 12
_UPRIGHT = 0.5
"""Pixels by which the ends of an upright line may seem to lie off its middle."""
_HEIGHTS = np.linspace(-1, 1, 2 * BANDS + 1)[1::2]
_CURVE = np.vander(_HEIGHTS, 3)


@dataclass(frozen=True)
class Line:
    sign: int
    curve: tuple[float, float, float]
    """Its column, as a polynomial over heights from -1 to 1."""
    columns: Plane
    """Its column in each band."""
    seen: slice
    """The bands in which it stands out."""
    depth: float
    """How far it stands out, in 8-bit steps."""
    deviation: float
    """The deviation of its Gaussian profile, in pixels."""
    is_drawn: bool
    """It has one value throughout, like a line between two pictures."""

    @property
    def is_long(self) -> bool:
        return bool(self.seen.stop - self.seen.start > SCRATCHES.sure_length * BANDS)

    @property
    def is_ruled(self) -> bool:
        """It is exactly upright and has both ends in the picture, like the frame of a title. A
        scratch that lasts runs along the film, and so off the picture."""
        bow, slant, _ = self.curve
        return self.seen.start > 0 and self.seen.stop < BANDS and abs(bow) + abs(slant) < _UPRIGHT


@once
def _kernel(bits: int, zoom: int) -> Kernel:
    """Each band's mean, and 128 plus half of how far it stands out from the samples beside it."""
    rows = [stage(to_bytes(source(str(k), 0, (1 << bits) - 1), bits)) for k in range(_ROWS)]
    ridges = []
    for row in rows:
        beside = ranked([row.at(0, zoom * dx) for dx in (-5, -3, 0, 3, 5)])[2]
        ridges.append(average(row, 255 - beside))
    middle = ranked(ridges)[_ROWS // 2 - 1 : _ROWS // 2 + 1]
    return Kernel(mean(rows).within(0, 255), (middle[0] + middle[1] - 256).within(-256, 254))


class LineFinder:
    def __init__(self, shape: tuple[int, int], bits: int, zoom: int, run: Schedules) -> None:
        rows = (np.arange(BANDS * _ROWS) + 0.5) * shape[0] / (BANDS * _ROWS)
        self._rows = rows.astype(int).reshape(BANDS, _ROWS).T
        self._sampled = np.zeros((_ROWS, BANDS, shape[1]), np.uint8 if bits == 8 else np.uint16)
        self._means = np.zeros((BANDS, shape[1]), np.uint8)
        self._ridges = np.zeros((BANDS, shape[1]), np.int16)
        sources = {str(k): rows for k, rows in enumerate(self._sampled)}
        self._lines = np.zeros(_MOST_LINES, LINE)
        self._tracing = Routine(_TRACE).bind(
            ridges=self._ridges,
            sums=np.zeros((BANDS + 1, 2 * shape[1]), np.int16),
            best=np.zeros((1, 2 * shape[1]), np.int16),
            lines=self._lines.view(np.int64).reshape(_MOST_LINES, -1),
            zoom=zoom,
            turn=round(SCRATCHES.turn / zoom),
            scratch_bytes=5 * 8 * BANDS,
            divisible=False,
            cost_per_pixel=0,
        )
        self._tracing.set(
            firm=2 * SCRATCHES.floor, least=FULL_GAIN * BANDS * SCRATCHES.least_length
        )
        self._ridging = _kernel(bits, zoom).bind([self._means, self._ridges], sources)
        self._zoom, self._run = zoom, run

    def find(self, luma: Plane, strength: float) -> tuple[list[Line], Plane]:
        """The lines, and how far each sample of each band stands out."""
        self._sampled[:] = luma[self._rows]
        self._tracing.set(floor=SCRATCHES.floor / strength)
        self._run([self._ridging], [self._tracing])
        lines: list[Line] = []
        for sign, first, end, bow, slant, middle, depth, area, stray in self._lines.tolist():
            if not sign:
                break
            curve, apart = (bow, slant, middle), 2 * self._zoom
            if stray < SCRATCHES.crooked * self._zoom and all(
                abs(middle - line.curve[2]) + abs(slant - line.curve[1]) / 2 > apart
                for line in lines
            ):
                columns, deviation = _CURVE @ curve, area / max(depth, 1) / 2.5
                places = np.rint(columns).astype(int).clip(0, luma.shape[1] - 1)
                is_drawn = np.ptp(self._means[np.arange(BANDS), places]) < 6
                lines.append(
                    Line(sign, curve, columns, slice(first, end), depth, deviation, is_drawn)
                )
        return lines, self._ridges.copy()
