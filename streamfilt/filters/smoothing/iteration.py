"""Filters that run many small steps, which rounding between the passes would swallow."""

from collections.abc import Callable, Mapping, Sequence
from functools import cache, wraps
from typing import Any

import numpy as np

from streamfilt.filters.core.params import Param
from streamfilt.filters.core.ports import Group
from streamfilt.filters.core.registry import PlaneFilter, register
from streamfilt.filters.core.stencil import Formula, Passes, split_parameters, wanted_by
from streamfilt.filters.core.window import Pixel
from streamfilt.frame import FrameFormat
from streamfilt.simd.lang.lanes import float_source, source


def iterated(
    name: str,
    family: str,
    suits: str,
    params: Sequence[Param],
    check: Callable[[Mapping[str, Any]], str | None] | None = None,
) -> Callable[[Formula], Formula]:
    """Like `stencil` for a vector formula, but its pixels are floats in 8-bit units throughout.

    Besides its parameters, the formula may ask for `pass_number` and for `original`, the pixel
    before the first pass.
    """

    def add(formula: Formula) -> Formula:
        @wraps(formula)
        def build(frame_format: FrameFormat, **values: Any) -> PlaneFilter:
            return _build(formula, frame_format, params, values)

        register(name, family, suits, params, check=check)(build)
        return formula

    return add


def _build(
    formula: Callable[..., Pixel],
    picture: FrameFormat,
    params: Sequence[Param],
    values: Mapping[str, Any],
) -> PlaneFilter:
    from streamfilt.simd.runtime.kernel import Kernel

    (arguments, numbers), passes = split_parameters(params, values, 1), values["passes"]

    @cache
    def kernel(channels: int, is_first: bool, is_last: bool) -> Kernel:
        samples = Pixel(source(f"original{c}", 0, picture.peak) for c in range(channels))
        original = (samples * (1 / picture.level)).as_float()
        centre = original if is_first else Pixel(float_source(f"now{c}") for c in range(channels))
        result = formula(centre, **wanted_by(formula, **arguments, original=original))
        if is_last:
            result = (result * picture.level).map(lambda x: x.rounded(0, picture.peak))
        return Kernel(*result)

    def kernel_for(group: Group, number: int) -> Kernel:
        return kernel(len(group), number == 0, number == passes - 1)

    spares = [
        [np.empty(shape, np.float32) for shape in picture.shapes] for _ in range(min(passes - 1, 2))
    ]
    return Passes(picture, picture.groups, kernel_for, numbers, passes, spares)
