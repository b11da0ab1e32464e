"""The interface that the wrappers of `auto` need from the denoiser inside them."""

from abc import abstractmethod
from collections.abc import Sequence
from typing import TypeVar

from streamfilt.filters.core.registry import PlaneFilter
from streamfilt.filters.core.wrapper import Wrapper
from streamfilt.frame import Plane


class Adaptive(PlaneFilter):
    @property
    @abstractmethod
    def features(self) -> Plane:
        """The block features of the latest frame's luma, laid out as `BlockPlanes.grids`."""

    @property
    @abstractmethod
    def sees_specks(self) -> bool:
        """Whether the latest frames look dusty, if it was asked to watch for that."""

    @abstractmethod
    def rescale(self, factor: float, offsets: Sequence[float]) -> None:
        """Convert the stored past, since later samples come multiplied by `factor` and shifted.
        Each plane's offset is a share of the whole range."""


Inner = TypeVar("Inner", bound=Adaptive)


class AdaptiveWrapper(Wrapper[Inner], Adaptive):
    @property
    def features(self) -> Plane:
        return self.inner.features

    @property
    def sees_specks(self) -> bool:
        return self.inner.sees_specks

    def rescale(self, factor: float, offsets: Sequence[float]) -> None:
        self.inner.rescale(factor, offsets)
