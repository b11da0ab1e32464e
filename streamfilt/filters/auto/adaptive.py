"""What the filters round a denoiser need of it, whether it looks ahead or not."""

from abc import abstractmethod
from collections.abc import Sequence

from streamfilt.filters.core.registry import PlaneFilter
from streamfilt.frame import Plane


class Adaptive(PlaneFilter):
    @property
    @abstractmethod
    def features(self) -> Plane:
        """Those of the latest frame's luma, as `BlockPlanes.grids`."""

    @property
    @abstractmethod
    def sees_specks(self) -> bool:
        """Whether the latest frames look dusty, if it was asked to watch for that."""

    @abstractmethod
    def rescale(self, factor: float, offsets: Sequence[float]) -> None:
        """From now on each plane's samples are times `factor`, plus a share of their range."""
