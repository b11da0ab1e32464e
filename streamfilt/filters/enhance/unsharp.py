"""The unsharp mask of `sharpen`, with its limits.

Three bands of detail are amplified and added to luma. What is weaker than a threshold is not
added, so grain stays as it is. No sample may pass its neighbours on either side of an edge, so
there is no halo. Only a thin line or a point may stand out further than before.
"""

from collections.abc import Sequence
from typing import NamedTuple

from streamfilt.filters.core.ports import ports
from streamfilt.frame import FrameFormat, Plane
from streamfilt.simd.codegen.plan import Policy
from streamfilt.simd.lang.lanes import Lanes, maximum, minimum, parameter, source, stage
from streamfilt.simd.lang.maths import add_sat, average, averaged, mul_q15, sub_sat, total
from streamfilt.simd.lang.memo import once
from streamfilt.simd.runtime.job import connect
from streamfilt.simd.runtime.kernel import Kernel
from streamfilt.simd.runtime.pool import Schedule

BAND_BITS, _DETAIL_BITS = 15, 10
"""The fixed-point bits of the bands, and of their amplified sum."""
_REACH = 3
"""The distance of the neighbours that show the levels on both sides of an edge."""


class Mask(NamedTuple):
    fine: float = 0
    middle: float = 0
    coarse: float = 0
    """The gains of the three bands."""
    threshold: float = 0
    """In 8-bit steps."""


MOST_GAINS = (12, 31, 12)
"""With these, the sum of the amplified bands stays below 26,700 in any picture."""


def _on_band_scale(value: Lanes, bits: int) -> Lanes:
    return value << BAND_BITS - bits if bits <= BAND_BITS else value >> bits - BAND_BITS


def bands(luma: Lanes, bits: int, is_field: bool) -> list[Lanes]:
    """A field is sharpened only along its lines, since the lines between are missing."""
    down = 0 if is_field else 1
    above, below = luma.at(-down, 0), luma.at(down, 0)
    if bits + 2 <= BAND_BITS:  # there is room for the exact sum
        column = stage(_on_band_scale(above + below + 2 * luma, bits + 2))
    else:
        column = stage(_on_band_scale(average(average(above, below), luma), bits))
    soft = stage(average(average(column.at(0, -1), column.at(0, 1)), column))
    near, far = (
        averaged([soft.at(0, -k), soft.at(0, k), soft.at(-k * down, 0), soft.at(k * down, 0)])
        for k in (1, 2)
    )
    fine = _on_band_scale(luma, bits) - soft
    # These are the largest values that any picture can give.
    pairs = zip((fine, soft - near, soft - far), (24600, 8200, 24600), strict=True)
    fine, middle, coarse = (band.within(-most, most) for band, most in pairs)
    return [fine, 2 * middle, coarse]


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
    peak, unit = (1 << bits) - 1, 1 << 15 - BAND_BITS + _DETAIL_BITS
    samples = [source(str(k), 0, peak) for k in range(channels)]
    luma = stage(averaged([samples[0], samples[2], samples[1]])) if samples[1:] else samples[0]
    gains = (
        (parameter(name) * unit).rounded(-most * unit, most * unit)
        for name, most in zip(Mask._fields, MOST_GAINS, strict=False)
    )
    detail = total(map(mul_q15, bands(luma, bits, is_field), gains)).within(-26700, 26700)
    threshold = (parameter("threshold") * (1 << _DETAIL_BITS - 8)).rounded(0, 1000)
    detail = (detail - detail.clip(-threshold, threshold)).within(detail.low, detail.high)
    if bits < _DETAIL_BITS:
        change = mul_q15(detail, (1 << 15 - _DETAIL_BITS + bits) - 1)
    else:
        change = detail.rounded(-1 << _DETAIL_BITS, 1 << _DETAIL_BITS) << bits - _DETAIL_BITS
    sharpened = stage((luma + change).rounded(0, peak)).clip(*bounds(luma, limits, is_field))
    results = [(sample + sharpened - luma).rounded(0, peak) for sample in samples]
    return Kernel(*(results if samples[1:] else [sharpened]), policy=Policy(fused=False))


class Unsharp:
    """It changes luma alone. In RGB, all three channels change by as much as luma does."""

    def __init__(self, picture: FrameFormat, is_field: bool) -> None:
        self._count = count = 3 if picture.colour == "rgb" else 1
        self._source, self._target = ports(picture)[:count], ports(picture)[:count]
        kernel = _kernel(count, picture.bits, picture.limits(0), is_field)
        self._job = kernel.bind(self._target, {str(k): port for k, port in enumerate(self._source)})
        self._schedule = Schedule([self._job])

    def set(self, mask: Mask, strength: float) -> None:
        # The bands partly cancel each other, so the gains must reach their limit together.
        room = (most / abs(gain) for gain, most in zip(mask, MOST_GAINS, strict=False) if gain)
        strength = min([strength, *room])
        self._job.set(**{name: strength * value for name, value in mask._asdict().items()})

    def apply(self, source: Sequence[Plane], target: Sequence[Plane], threads: int) -> None:
        connect(self._source, source[: self._count])
        connect(self._target, target[: self._count])
        self._schedule.run(threads)
        for old, new in zip(source[self._count :], target[self._count :], strict=True):
            new[:] = old
