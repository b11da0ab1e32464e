"""The curve of `brighten`, applied to a picture.

A pixel of luma Y is multiplied by 1 / (1 - x), where x = k (1 - Y). That gives the shadows a gain
of 1 / (1 - k), and leaves black and white where they are. All colours of a pixel get the same
factor, which keeps its hue, and its neighbours play no part, so there is no halo.
"""

from collections.abc import Sequence
from dataclasses import replace
from itertools import product

import numpy as np

from streamfilt.filters.core.planes import q14
from streamfilt.filters.core.planes.dither import roundings
from streamfilt.filters.core.ports import ports
from streamfilt.frame import FrameFormat, Plane
from streamfilt.simd.codegen.plan import Policy
from streamfilt.simd.lang.lanes import Lanes, maximum, minimum, packed_source, parameter
from streamfilt.simd.lang.maths import average, averaged, high_product, mul_q15, sub_sat, total
from streamfilt.simd.lang.memo import once
from streamfilt.simd.runtime.job import connect
from streamfilt.simd.runtime.kernel import Kernel
from streamfilt.simd.runtime.pool import Schedule

MOST_GAIN = 8
_HEADROOM = 0.97
"""A pixel's strongest channel may go this share of its way to white, so that none is clipped."""
_GREY = 1 << q14.BITS - 1

Block = dict[tuple[int, int], Lanes]
"""The samples of one plane in a block, by their row and column."""


def limits(picture: FrameFormat, plane: int = 0) -> tuple[int, int]:
    """`FrameFormat.limits` in Q14 samples."""
    low, high = (limit << q14.BITS >> picture.bits for limit in picture.limits(plane))
    return low, high


def colour_excess(picture: FrameFormat) -> Plane:
    """For R, G and B: how far each lies above luma, for each unit of Cb and of Cr."""
    (black, white), (low, high) = limits(picture), limits(picture, 1)
    return np.asarray(np.linalg.inv(picture.rgb_to_yuv)[:, 1:] * (white - black) / (high - low))


def _block_shapes(picture: FrameFormat) -> list[tuple[int, int]]:
    """For each plane, the smallest block with whole chroma samples and a whole dither cell."""
    across, down = picture.chroma_shift
    rows, columns = max(1 << down, 2), max(1 << across, 2)
    return [(rows, columns)] + [(rows >> down, columns >> across)] * (picture.channels - 1)


def _amplified(value: Lanes, x: Lanes, low: int) -> Lanes:
    """`value / (1 - x)` without a division, as `value (1 + x) (1 + x^2) (1 + x^4) (1 + x^8)`."""
    for _ in range(4):
        value, x = (value + mul_q15(value, x)).within(low, 20000), mul_q15(x, x)
    return value


class _Curve:
    def __init__(self, picture: FrameFormat) -> None:
        black, self._white = limits(picture)
        self._unit = (1 << 29) / (self._white - black)
        self._floor = (parameter("floor") * (self._white - black) + black).rounded(0, q14.PEAK)

    def x(self, luma: Lanes, strongest: Lanes | None) -> Lanes:
        """The x of the formula at the top of this module, in Q15."""
        factor = (parameter("k") * self._unit).rounded(0, int((1 - 1 / MOST_GAIN) * self._unit))
        x = high_product(sub_sat(self._white, luma) << 2, factor)
        if strongest is None:
            return x
        room = sub_sat(self._white, strongest) << 2
        return minimum(x, high_product(room, int(_HEADROOM * self._unit)))

    def above_black(self, sample: Lanes) -> Lanes:
        return sub_sat(sample, self._floor)

    def lifted(self, sample: Lanes, x: Lanes) -> Lanes:
        return minimum(sample, self._floor) + _amplified(self.above_black(sample), x, 0)


def _lifted_rgb(curve: _Curve, planes: Sequence[Block]) -> list[Block]:
    """The lifted blocks of RGB or grey planes."""
    results: list[Block] = [{} for _ in planes]
    for place in planes[0]:
        pixel = [plane[place] for plane in planes]
        luma = average(pixel[1], average(pixel[0], pixel[2])) if pixel[1:] else pixel[0]
        x = curve.x(luma, maximum(*pixel) if pixel[1:] else None)
        for result, sample in zip(results, pixel, strict=True):
            result[place] = curve.lifted(sample, x)
    return results


def _lifted_yuv(curve: _Curve, planes: Sequence[Block], picture: FrameFormat) -> list[Block]:
    (luma, *colours), (across, down) = planes, picture.chroma_shift
    results: list[Block] = [{} for _ in planes]
    for place in colours[0]:
        colour = [plane[place] - _GREY for plane in colours]
        channels = (
            total(
                mul_q15(2 * c, round(w * 16384))
                for c, w in zip(colour, row, strict=True)
                if abs(w) > 1e-6
            )
            for row in colour_excess(picture).clip(-1.99, 1.99)
        )
        # The colour's own size counts too, so that one outside the gamut cannot overflow.
        excess = maximum(*channels, *map(abs, colour)).within(0, 32767)
        covered = [pixel for pixel in luma if (pixel[0] >> down, pixel[1] >> across) == place]
        xs = []
        for pixel in covered:
            xs.append(curve.x(luma[pixel], luma[pixel] + excess))
            results[0][pixel] = curve.lifted(luma[pixel], xs[-1])
        # The colour of black is only noise, so its gain fades in over the first four steps.
        lit = minimum(curve.above_black(averaged([luma[pixel] for pixel in covered])), 255)
        x = minimum(averaged(xs), lit << 7)
        for result, axis in zip(results[1:], colour, strict=True):
            result[place] = (_amplified(axis, x, -20000) + _GREY).within(-20000, 30000)
    return results


@once
def _kernel(picture: FrameFormat, source_bits: int, lifts: bool) -> Kernel:
    """Without `lifts` the kernel only rounds, which is all that a well-lit picture needs."""
    shapes, bits = _block_shapes(picture), picture.bits
    given: list[Block] = [
        {
            (row, column): sample
            for row in range(rows)
            for column, sample in enumerate(
                packed_source(f"{k}.{row}", 0, (1 << source_bits) - 1, columns)
            )
        }
        for k, (rows, columns) in enumerate(shapes)
    ]
    planes = [
        {at: q14.to_q14(sample, source_bits) for at, sample in plane.items()} for plane in given
    ]
    curve, is_yuv = _Curve(picture), picture.colour == "yuv"
    if lifts:
        planes = _lifted_yuv(curve, planes, picture) if is_yuv else _lifted_rgb(curve, planes)
    points = dict(zip(product((0, 1), repeat=2), roundings(max(q14.BITS - bits, 1)), strict=True))

    def rounded(k: int, row: int, column: int) -> Lanes:
        point = None if k and is_yuv else points[row % 2, column % 2]
        sample = q14.to_samples(planes[k][row, column], bits, point)
        # Low bits that Q14 cannot hold are copied from the source.
        low_bits = (1 << max(bits - q14.BITS, 0)) - 1
        return sample | given[k][row, column] & low_bits if low_bits else sample

    outputs = [
        [rounded(k, row, column) for column in range(columns)]
        for k, (rows, columns) in enumerate(shapes)
        for row in range(rows)
    ]
    return Kernel(*outputs, policy=Policy(fused=False))


class Lift:
    """Takes pictures of whole cells, whose sources have `source_bits`."""

    def __init__(self, picture: FrameFormat, source_bits: int) -> None:
        self._source, self._target = ports(replace(picture, bits=source_bits)), ports(picture)
        parts = [
            (k, row, shape)
            for k, shape in enumerate(_block_shapes(picture))
            for row in range(shape[0])
        ]
        targets = [self._target[k].part(row, *shape) for k, row, shape in parts]
        sources = {f"{k}.{row}": self._source[k].part(row, *shape) for k, row, shape in parts}
        layout = replace(picture, width=0, height=0, chroma_height=None)
        self._kernels = [_kernel(layout, source_bits, lifts) for lifts in (False, True)]
        self._jobs = [kernel.bind(targets, sources) for kernel in self._kernels]
        self._schedules, self._lifts = [Schedule([job]) for job in self._jobs], False

    def set(self, gain: float, floor: float, dither: float) -> None:
        """`gain` is that of the darkest shadows. Up to the level `floor`, nothing is lifted."""
        values, self._lifts = {"k": 1 - 1 / gain, "floor": floor, "dither": dither}, gain > 1
        self._jobs[self._lifts].set(**self._kernels[self._lifts].needed(values))

    def apply(self, source: Sequence[Plane], target: Sequence[Plane], threads: int) -> None:
        connect(self._source, source)
        connect(self._target, target)
        self._schedules[self._lifts].run(threads)
