"""The unsharp mask of `sharpen`, with its limits.

Two bands of detail are amplified and added to luma. What is weaker than a threshold is not added,
so grain stays as it is. No sample may pass its neighbours on either side of an edge, so there is
no halo. Only a thin line or a point may stand out further than before.
"""

from collections.abc import Sequence
from typing import NamedTuple

from streamfilt.filters.core.planes import q14
from streamfilt.filters.core.ports import ports
from streamfilt.frame import FrameFormat, Plane
from streamfilt.simd.codegen.plan import Policy
from streamfilt.simd.lang.lanes import Lanes, maximum, minimum, parameter, source, stage
from streamfilt.simd.lang.maths import add_sat, average, averaged, mul_q15, sub_sat, total
from streamfilt.simd.lang.memo import once
from streamfilt.simd.runtime.job import connect
from streamfilt.simd.runtime.kernel import Kernel
from streamfilt.simd.runtime.pool import Schedule

_DETAIL_BITS = 10
"""The amplified detail is on this scale, so that gains up to 16 fit 16-bit lanes."""
_REACH = 3
"""The distance of the neighbours that show the levels on both sides of an edge."""


class Mask(NamedTuple):
    fine: float = 0
    coarse: float = 0
    """The gains of the two bands."""
    threshold: float = 0
    """In 8-bit steps."""


def _blurred(value: Lanes, apart: int, is_field: bool) -> Lanes:
    row = stage(average(average(value.at(0, -apart), value.at(0, apart)), value))
    return row if is_field else stage(average(average(row.at(-apart, 0), row.at(apart, 0)), row))


def bands(luma: Lanes, bits: int, is_field: bool) -> tuple[Lanes, Lanes]:
    """In Q14. A field is sharpened only along its lines, since the lines between are missing."""
    sharp = stage(q14.to_q14(luma, bits))
    soft = _blurred(sharp, 1, is_field)
    return sharp - soft, soft - _blurred(soft, 2, is_field)


def bounds(luma: Lanes, limits: tuple[int, int], is_field: bool) -> tuple[Lanes, Lanes]:
    """The lowest and the highest value that a sample may be given."""
    steps = [(0, _REACH), (_REACH, 0)][: 1 if is_field else 2]
    pairs = [(luma.at(dy, dx), luma.at(-dy, -dx)) for dy, dx in steps]
    highs, lows = ([pick(*pair) for pair in pairs] for pick in (maximum, minimum))
    # A line that blur has flattened may regain up to four times the height that it has left.
    peak, dip = sub_sat(luma, minimum(*highs)), sub_sat(maximum(*lows), luma)
    for _ in range(2):
        peak, dip = add_sat(peak, peak), add_sat(dip, dip)
    lowest = maximum(sub_sat(minimum(luma, *lows), dip), limits[0])
    highest = minimum(add_sat(maximum(luma, *highs), peak), limits[1])
    return minimum(lowest, luma), maximum(highest, luma)


@once
def _kernel(channels: int, bits: int, limits: tuple[int, int], is_field: bool) -> Kernel:
    peak, unit = (1 << bits) - 1, 1 << 15 - q14.BITS + _DETAIL_BITS
    samples = [source(str(k), 0, peak) for k in range(channels)]
    luma = stage(averaged([samples[0], samples[2], samples[1]])) if samples[1:] else samples[0]
    gains = ((parameter(name) * unit).rounded(-32767, 32767) for name in ("fine", "coarse"))
    detail = total(map(mul_q15, bands(luma, bits, is_field), gains))
    threshold = (parameter("threshold") * (1 << _DETAIL_BITS - 8)).rounded(0, 1000)
    detail = (detail - detail.clip(-threshold, threshold)).within(detail.low, detail.high)
    if bits < _DETAIL_BITS:
        change = mul_q15(detail, (1 << 15 - _DETAIL_BITS + bits) - 1)
    else:
        change = detail.rounded(-1 << _DETAIL_BITS, 1 << _DETAIL_BITS) << bits - _DETAIL_BITS
    sharpened = stage((luma + change).rounded(0, peak)).clip(*bounds(luma, limits, is_field))
    results = [(own + sharpened - luma).rounded(0, peak) for own in samples]
    return Kernel(*(results if samples[1:] else [sharpened]), policy=Policy(fused=False))


class Unsharp:
    """It changes luma alone. In RGB, all three channels change by as much as luma does."""

    def __init__(self, picture: FrameFormat, is_field: bool) -> None:
        self._count = count = 3 if picture.colour == "rgb" else 1
        self._source, self._target = ports(picture)[:count], ports(picture)[:count]
        kernel = _kernel(count, picture.bits, picture.limits(0), is_field)
        self._job = kernel.bind(self._target, {str(k): own for k, own in enumerate(self._source)})
        self._schedule = Schedule([self._job])

    def set(self, mask: Mask) -> None:
        self._job.set(fine=mask.fine, coarse=mask.coarse, threshold=mask.threshold)

    def apply(self, source: Sequence[Plane], target: Sequence[Plane], threads: int) -> None:
        connect(self._source, source[: self._count])
        connect(self._target, target[: self._count])
        self._schedule.run(threads)
        for old, new in zip(source[self._count :], target[self._count :], strict=True):
            new[:] = old
