"""A filter that prepares pictures for another, which may hold them back."""

from collections.abc import Callable, Mapping
from typing import Generic, TypeVar

from streamfilt.filters.core.backlog import Backlog, Finish, Planes
from streamfilt.filters.core.registry import HoldingFilter, PlaneFilter
from streamfilt.frame import FrameFormat
from streamfilt.interface import VideoInfo, Watcher

Inner = TypeVar("Inner", bound=PlaneFilter)


class Wrapper(HoldingFilter, Generic[Inner]):
    def __init__(self, inner: Inner) -> None:
        self.inner, self.delay, self.search = inner, inner.delay, inner.search
        self._backlog = Backlog()

    def _pass_on(
        self,
        source: Planes,
        target: Planes,
        threads: int,
        borrowed: Planes = (),
        finish: Finish = None,
    ) -> int:
        """Push a picture into the inner filter. The last two arguments are for `Backlog.add`."""
        self._backlog.add(borrowed, finish)
        return self._backlog.finish(self.inner.push(source, target, threads))

    def flush(self, threads: int) -> int:
        return self._backlog.finish(self.inner.flush(threads))

    def tune(self, values: Mapping[str, float]) -> None:
        self.inner.tune(values)

    def expect(self, video: VideoInfo) -> None:
        self.inner.expect(video)

    def follow_field(self, first: PlaneFilter) -> None:
        self.inner.follow_field(first)

    def reset(self) -> None:
        self.inner.reset()
        self._backlog.clear()

    @property
    def sigmas(self) -> list[float]:
        return self.inner.sigmas

    def notes(self) -> list[str]:
        return self.inner.notes()

    def measures(self) -> dict[str, float]:
        return self.inner.measures()

    def watch(self, start: Callable[[FrameFormat], Watcher]) -> None:
        self.inner.watch(start)

    def skip_notes(self) -> None:
        self.inner.skip_notes()
