"""Turns a formula over a window into a registered filter."""

import inspect
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import wraps
from typing import TYPE_CHECKING, Any, TypeVar

from streamfilt.filters.core.params import Number, Numbers, Param
from streamfilt.filters.core.ports import Group, ports
from streamfilt.filters.core.registry import PlaneFilter, register
from streamfilt.filters.core.window import Pixel
from streamfilt.frame import FrameFormat, Plane
from streamfilt.simd.lang.lanes import Lanes, parameter, source
from streamfilt.simd.lang.memo import once
from streamfilt.simd.runtime.job import Job, Port, connect

if TYPE_CHECKING:
    from streamfilt.filters.core.screened import Kernels
    from streamfilt.simd.runtime.kernel import Kernel

Formula = TypeVar("Formula", bound=Callable[..., Any])
Screen = Callable[..., Lanes | None]


@dataclass(frozen=True)
class Levels:
    """The scale of the samples. A formula receives it if it has an argument named `levels`."""

    peak: int
    step: float
    """The size of one 8-bit step, in sample values."""
    black: int
    white: int


def stencil(
    name: str,
    family: str,
    suits: str,
    params: Sequence[Param] = (),
    *,
    vector: bool = False,
    needs_rgb: bool = False,
    check: Callable[[Mapping[str, Any]], str | None] | None = None,
    screen: Screen | None = None,
) -> Callable[[Formula], Formula]:
    """Register `formula(centre, **params)`, which gives the output for the pixel `centre`.

    A vector formula takes and gives a `Pixel`; any other takes and gives one plane's `Lanes`.
    Float results are rounded. A parameter named `passes` repeats the filter; a formula that wants
    to know which pass is running, from 0, has an argument named `pass_number`.

    `screen` is a cheap formula with the same arguments, for a filter of one pass. Its mask must be
    true wherever the filter could change a pixel. It gives None for what it cannot judge.
    """

    def add(formula: Formula) -> Formula:
        @wraps(formula)
        def build(frame_format: FrameFormat, **values: Any) -> PlaneFilter:
            return build_stencil(formula, frame_format, params, values, vector, screen)

        register(name, family, suits, params, needs_rgb=needs_rgb, check=check)(build)
        return formula

    return add


class Passes(PlaneFilter):
    """Runs kernels over groups of planes, each pass on what the last one left."""

    def __init__(
        self,
        frame_format: FrameFormat,
        groups: Sequence[Group],
        kernel_for: Callable[[Group, int], "Kernel"],
        numbers: Mapping[str, float],
        passes: int,
        spares: Sequence[Sequence[Plane]],
    ) -> None:
        """A kernel reads channel C of the last pass as `nowC`, and of the source as `originalC`.

        The passes before the last write to the `spares`, of which there are up to two, in turn.
        """
        from streamfilt.simd.runtime.pool import Schedule

        self._source, self._target = ports(frame_format), ports(frame_format)
        read: Sequence[Plane | Port] = self._source
        phases: list[list[Job]] = []
        for number in range(passes):
            written = self._target if number == passes - 1 else spares[number % 2]
            phases.append([])
            for group in groups:
                planes = {f"now{c}": read[plane] for c, plane in enumerate(group)}
                planes |= {f"original{c}": self._source[plane] for c, plane in enumerate(group)}
                kernel = kernel_for(group, number)
                values = kernel.needed({**numbers, "pass_number": number})
                phases[-1].append(kernel.bind([written[plane] for plane in group], planes, values))
            read = written
        self._schedule = Schedule(*phases)

    def apply(self, source: Sequence[Plane], target: Sequence[Plane], threads: int) -> None:
        connect(self._source, source)
        connect(self._target, target)
        self._schedule.run(threads)


def build_stencil(
    formula: Callable[..., Any],
    picture: FrameFormat,
    params: Sequence[Param],
    values: Mapping[str, Any],
    vector: bool,
    screen: Screen | None = None,
) -> PlaneFilter:
    _, numbers = split_parameters(params, values, picture.level)
    shaping = tuple((param.name, _shaping(param, values[param.name])) for param in params)

    def shape_of(group: Group) -> _Shape:
        levels = Levels(picture.peak, picture.level, *picture.limits(group[0]))
        return _Shape(tuple(params), shaping, levels, len(group) if vector else None)

    def kernel_for(group: Group, number: int) -> "Kernel":
        return _kernel(formula, shape_of(group))

    groups = picture.groups if vector else [(plane,) for plane in range(picture.channels)]
    if screen and shape_of(groups[0]).traced(screen) is not None:
        from streamfilt.filters.core.screened import Screened

        return Screened(
            picture,
            groups,
            lambda group: _screened_kernels(formula, screen, shape_of(group)),
            numbers,
        )
    passes = int(values.get("passes", 1))
    spares = [picture.allocate() for _ in range(min(passes - 1, 2))]
    return Passes(picture, groups, kernel_for, numbers, passes, spares)


def wanted_by(formula: Callable[..., Any], **offered: Any) -> dict[str, Any]:
    """Those of the `offered` arguments that the formula names. `pass_number` is always offered."""
    offered["pass_number"], wanted = parameter("pass_number"), inspect.signature(formula).parameters
    return {key: value for key, value in offered.items() if key in wanted}


def _shaping(param: Param, value: Any) -> Any:
    """The part of a value that the generated code depends on. Run-time numbers become 0."""
    if isinstance(param, Numbers):
        return (0,) * len(value)
    return 0 if isinstance(param, Number) else value


@dataclass(frozen=True)
class _Shape:
    """Everything that a kernel's code depends on, apart from its formula."""

    params: Sequence[Param]
    shaping: Iterable[tuple[str, Any]]
    levels: Levels
    channels: int | None

    @property
    def centre(self) -> Pixel:
        return Pixel(source(f"now{c}", 0, self.levels.peak) for c in range(self.channels or 1))

    def traced(self, formula: Callable[..., Any]) -> Any:
        arguments, _ = split_parameters(self.params, dict(self.shaping), self.levels.step)
        given = wanted_by(formula, **arguments, levels=self.levels)
        return formula(self.centre if self.channels else self.centre.channels[0], **given)

    def samples(self, formula: Callable[..., Any]) -> list[Lanes]:
        result = self.traced(formula) if self.channels else [self.traced(formula)]
        return [_as_samples(channel, self.levels.peak) for channel in result]


@once
def _kernel(formula: Callable[..., Any], shape: _Shape) -> "Kernel":
    from streamfilt.simd.runtime.kernel import Kernel

    return Kernel(*shape.samples(formula))


@once
def _screened_kernels(formula: Callable[..., Any], screen: Screen, shape: _Shape) -> "Kernels":
    from streamfilt.filters.core.screened import Kernels

    return Kernels.of(shape.centre.channels, shape.samples(formula), shape.traced(screen))


def split_parameters(
    params: Sequence[Param], values: Mapping[str, Any], level: float
) -> tuple[dict[str, Any], dict[str, float]]:
    """What the formula is traced with, and the numbers that its kernel gets at run time."""
    arguments, numbers = dict(values), {}
    for param in params:
        if isinstance(param, Number):
            arguments[param.name] = parameter(param.name)
            numbers[param.name] = values[param.name] * (level if param.levels else 1)
        elif isinstance(param, Numbers):
            named = {f"{param.name}{i}": value for i, value in enumerate(values[param.name])}
            arguments[param.name] = [parameter(name) for name in named]
            numbers |= named
    return arguments, numbers


def _as_samples(value: Lanes, peak: int) -> Lanes:
    fits = value.kind == "int" and value.low >= 0 and value.high <= peak
    return value.within(0, peak) if fits else value.rounded(0, peak)
