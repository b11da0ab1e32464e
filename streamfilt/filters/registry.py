"""The one list of filters, behind the parser, the help, the manual, the tests and benchmarks."""

import inspect
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from importlib import import_module
from typing import Any

from streamfilt.filters.params import Param
from streamfilt.frame import Plane

# The modules that register filters, in the order users see them.
_MODULES = (
    "auto.filters",
    "fixedpattern.filters",
    "switching.svmf",
    "switching.fnp",
    "switching.ranks",
    "scalar.order",
    "scalar.sodmf",
    "trained",
    "vector.median",
    "vector.directional",
    "vector.fuzzy",
    "vector.similarity",
    "vector.anpf",
    "vector.parzen",
    "smoothing.diffusion",
    "smoothing.paths",
    "smoothing.bilateral",
    "identity",
)


class Filter(ABC):
    """One filter set up for one frame format. Making it loads or compiles its kernels."""

    @property
    def sigmas(self) -> list[float]:
        """Each plane's noise up to the latest frame, in 8-bit steps, if the filter measures it."""
        return []

    @abstractmethod
    def apply(self, source: Sequence[Plane], target: Sequence[Plane], threads: int) -> None:
        """Fill the colour planes `target` from `source`. A later call may not read either."""

    def tune(self, values: Mapping[str, float]) -> None:  # noqa: B027 (most have neither)
        """Change `strength` or `chroma` between frames. It gets only those that it has."""

    def reset(self) -> None:  # noqa: B027 (most filters remember nothing)
        """Forget earlier frames."""

    def notes(self) -> list[str]:
        """What the filter found, for the closing summary."""
        return []


class DelayingFilter(Filter):
    """A filter that looks ahead. It finishes every picture that it is given, in their order."""

    delay: int
    """The most pictures that it holds."""

    @abstractmethod
    def push(self, source: Sequence[Plane], target: Sequence[Plane], threads: int) -> int:
        """How many targets were finished. It may use a picture's planes until then."""

    @abstractmethod
    def flush(self, threads: int) -> int:
        """Finish the rest, and say how many they were. The next picture starts a new video."""

    def apply(self, source: Sequence[Plane], target: Sequence[Plane], threads: int) -> None:
        self.push(source, target, threads)
        self.flush(threads)


@dataclass(frozen=True)
class FilterSpec:
    name: str
    family: str
    suits: str
    """The noise it is good for."""
    doc: str
    """A one-line summary, then the rule and its source."""
    params: tuple[Param, ...]
    build: Callable[..., Filter]
    """Called with the frame format, and each parameter by name."""
    needs_rgb: bool = False
    check: Callable[[Mapping[str, Any]], str | None] | None = None
    """Says what is wrong with a combination of parameters, if anything is."""
    looks_ahead: Callable[[Mapping[str, Any]], bool] | None = None
    """Says for which parameters `build` makes a `DelayingFilter`."""
    memory: int | None = 0
    """The frames after which it no longer matters where a run began. None: it always does."""

    @property
    def summary(self) -> str:
        return self.doc.partition("\n")[0]


_FILTERS: dict[str, FilterSpec] = {}


def register(
    name: str,
    family: str,
    suits: str,
    params: Sequence[Param] = (),
    *,
    needs_rgb: bool = False,
    check: Callable[[Mapping[str, Any]], str | None] | None = None,
    looks_ahead: Callable[[Mapping[str, Any]], bool] | None = None,
    memory: int | None = 0,
) -> Callable[[Callable[..., Filter]], Callable[..., Filter]]:
    """List a `Filter` class, or a function that makes one. Its docstring is the filter's help."""

    def add(build: Callable[..., Filter]) -> Callable[..., Filter]:
        doc = inspect.cleandoc(build.__doc__ or "")
        _FILTERS[name] = FilterSpec(
            name, family, suits, doc, tuple(params), build, needs_rgb, check, looks_ahead, memory
        )
        return build

    return add


@cache
def catalogue() -> Mapping[str, FilterSpec]:
    modules = [import_module(f"streamfilt.filters.{name}").__name__ for name in _MODULES]
    in_order = sorted(_FILTERS.values(), key=lambda spec: modules.index(spec.build.__module__))
    return {spec.name: spec for spec in in_order}
