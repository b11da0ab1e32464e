"""Filters that run many small steps, which rounding between the passes would swallow."""

import inspect
from collections.abc import Callable, Mapping, Sequence
from functools import cache, wraps
from typing import Any

import numpy as np

from streamfilt.filters.params import Param
from streamfilt.filters.registry import Filter, register
from streamfilt.filters.stencil import Formula, ports, split_parameters
from streamfilt.filters.window import Pixel
from streamfilt.frame import FrameFormat, Plane
from streamfilt.simd.lang.lanes import float_source, parameter, source
from streamfilt.simd.runtime.job import Port, connect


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
        def build(frame_format: FrameFormat, **values: Any) -> Filter:
            return Iteration(formula, frame_format, params, values)

        register(name, family, suits, params, check=check)(build)
        return formula

    return add


class Iteration(Filter):
    def __init__(
        self,
        formula: Callable[..., Pixel],
        frame_format: FrameFormat,
        params: Sequence[Param],
        values: Mapping[str, Any],
    ) -> None:
        from streamfilt.simd.runtime.kernel import Kernel
        from streamfilt.simd.runtime.pool import Schedule

        arguments, numbers = split_parameters(params, values, 1)
        last = values["passes"] - 1

        @cache
        def kernel(channels: int, is_first: bool, is_last: bool) -> Kernel:
            result = _one_pass(formula, arguments, frame_format, channels, is_first)
            if is_last:
                result = (result * frame_format.level).map(
                    lambda x: x.rounded(0, frame_format.peak)
                )
            return Kernel(*result)

        self._source, self._target = ports(frame_format), ports(frame_format)
        spares = [
            [np.empty(shape, np.float32) for shape in frame_format.shapes]
            for _ in range(min(last, 2))
        ]
        phases = []
        read: Sequence[Plane | Port] = self._source
        for number in range(last + 1):
            written: Sequence[Plane | Port] = self._target if number == last else spares[number % 2]
            jobs = []
            for group in frame_format.groups:
                planes = {f"now{c}": read[plane] for c, plane in enumerate(group)}
                planes |= {f"original{c}": self._source[plane] for c, plane in enumerate(group)}
                job = kernel(len(group), number == 0, number == last).bind(
                    [written[plane] for plane in group], planes, numbers | {"pass_number": number}
                )
                jobs.append(job)
            phases.append(jobs)
            read = written
        self._schedule = Schedule(*phases)

    def apply(self, source: Sequence[Plane], target: Sequence[Plane], threads: int) -> None:
        connect(self._source, source)
        connect(self._target, target)
        self._schedule.run(threads)


def _one_pass(
    formula: Callable[..., Pixel],
    arguments: Mapping[str, Any],
    frame_format: FrameFormat,
    channels: int,
    is_first: bool,
) -> Pixel:
    samples = Pixel(source(f"original{c}", 0, frame_format.peak) for c in range(channels))
    original = (samples * (1 / frame_format.level)).as_float()
    centre = original if is_first else Pixel(float_source(f"now{c}") for c in range(channels))
    offered = {**arguments, "original": original, "pass_number": parameter("pass_number")}
    wanted = inspect.signature(formula).parameters
    return formula(centre, **{key: value for key, value in offered.items() if key in wanted})
