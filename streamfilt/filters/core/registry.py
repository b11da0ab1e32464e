"""The one list of filters, behind the parser, the help, the manual, the tests and benchmarks."""

import inspect
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache, cached_property
from importlib import import_module
from typing import TYPE_CHECKING, Any, TypeVar

from streamfilt.filters.core.params import Number, Param
from streamfilt.frame import Plane
from streamfilt.interface import Reporting, VideoInfo

if TYPE_CHECKING:
    from streamfilt.filters.motion.search import Search

# The modules that register filters, in the order users see them.
_MODULES = (
    "auto.filters",
    "repair.fixedpattern.filters",
    "repair.filters",
    "deinterlace.filters",
    "enhance.filters",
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


class PlaneFilter(Reporting, ABC):
    """A filter for one format, which `Planewise` adapts. Making it loads or compiles kernels."""

    search: "Search | None" = None
    """Its motion search into the previous frame. A chain's filters share the coarse vectors."""

    @abstractmethod
    def apply(self, source: Sequence[Plane], target: Sequence[Plane], threads: int) -> None:
        """Fill the colour planes `target` from `source`. A later call may not read either."""

    def push(self, source: Sequence[Plane], target: Sequence[Plane], threads: int) -> int:
        """Returns how many targets were finished. A filter with a `delay` may use a picture's
        source and target until it has finished that picture."""
        self.apply(source, target, threads)
        return 1

    def flush(self, threads: int) -> int:
        """Finish the rest, in order, and say how many they were."""
        return 0

    def expect(self, video: VideoInfo) -> None:
        """Called before the first frame, for a filter that needs the rate or `is_live`."""

    def follow_field(self, first: "PlaneFilter") -> None:
        """This filter takes each frame's second field, just after `first` has taken the first."""


class HoldingFilter(PlaneFilter):
    """A filter that may hold pictures back, and so defines `push` and `flush`, not `apply`."""

    @abstractmethod
    def push(self, source: Sequence[Plane], target: Sequence[Plane], threads: int) -> int: ...

    def apply(self, source: Sequence[Plane], target: Sequence[Plane], threads: int) -> None:
        self.push(source, target, threads)
        if self.delay:
            self.flush(threads)


@dataclass(frozen=True)
class FilterSpec:
    """All that generic code may know of a filter."""

    name: str
    build: Callable[..., Any]
    """Makes a `PlaneFilter` from the frame format, and each parameter by name."""
    params: tuple[Param, ...] = ()
    family: str = ""
    suits: str = ""
    """The noise it is good for."""
    doc: str = ""
    """A one-line summary, then the rule and its source."""
    takes_frames: bool = False
    """`build` makes a `Filter` instead, from the number of threads and the parameters."""
    needs_rgb: bool = False
    wants_bgr: bool = False
    is_identity: bool = False
    subsamples: bool = False
    """It may filter colour at the resolution that an array really has, or that the output will
    keep. A chain does so if all its filters may."""
    minds_combing: bool = False
    """It harms interlaced frames that it is given whole, so a chain with it looks for combing."""
    yields_name: bool = False
    """Earlier releases left its name free, so an installed filter that has the name keeps it."""
    gives_unrounded: bool = False
    """`build` takes `is_unrounded`, and the filter then fills targets of Q14 samples."""
    takes_unrounded: bool = False
    """After a filter that gives unrounded results of 8-bit video, `build` is given that filter as
    `after`, and the sources are those results."""
    check: Callable[[Mapping[str, Any]], str | None] | None = None
    """Says what is wrong with a combination of parameters, if anything is."""
    looks_ahead: Callable[[Mapping[str, Any]], bool] | None = None
    """Says for which parameters it has a `delay` that a live source cannot wait for."""
    live: Mapping[str, Any] = field(default_factory=dict)
    """The parameters with which it does not look ahead."""
    lighter: Mapping[str, Any] = field(default_factory=dict)
    """The parameters with which it takes less time."""
    memory: int | None = 0
    """After this many frames it no longer matters where a run began. None if it always matters."""
    mends: str | None = None
    """The damage that it removes, which a chain with it need not point out."""
    is_shaping: bool = False
    """All of it changes the number or the size of the frames."""
    shaping: str | None = None
    """The part of it that moves pixels or frames, written as a chain."""
    code: Callable[[], str] | None = None
    """For a user's filter: gives a text that changes whenever its code does."""

    @property
    def summary(self) -> str:
        return self.doc.partition("\n")[0]

    @cached_property
    def sliders(self) -> dict[str, Number]:
        """The parameters that may change while frames flow."""
        numbers = (param for param in self.params if isinstance(param, Number))
        return {number.slider: number for number in numbers if number.slider}

    def tuned_by(self, sliders: Mapping[str, float]) -> dict[str, float]:
        """The values of a chain's sliders that apply to this filter, by its parameters' names."""
        return {
            param.name: sliders[name] for name, param in self.sliders.items() if name in sliders
        }


Build = TypeVar("Build", bound=Callable[..., Reporting])
_FILTERS: dict[str, FilterSpec] = {}


def register(
    name: str, family: str, suits: str, params: Sequence[Param] = (), **traits: Any
) -> Callable[[Build], Build]:
    """List a `PlaneFilter` class, or a function that makes one. Its docstring is the filter's help.

    `traits` are the other fields of its `FilterSpec`.
    """

    def add(build: Build) -> Build:
        doc = inspect.cleandoc(build.__doc__ or "")
        _FILTERS[name] = FilterSpec(name, build, tuple(params), family, suits, doc, **traits)
        catalogue.cache_clear()
        return build

    return add


@cache
def catalogue() -> Mapping[str, FilterSpec]:
    """Our filters in the order of `_MODULES`, and then any that other modules have registered."""
    ranks = {
        import_module(f"streamfilt.filters.{name}").__name__: k for k, name in enumerate(_MODULES)
    }
    specs = sorted(_FILTERS.values(), key=lambda spec: ranks.get(spec.build.__module__, len(ranks)))
    return {spec.name: spec for spec in specs}
