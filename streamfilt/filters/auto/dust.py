"""Dust in `auto`: once specks keep appearing, `dirt` removes the small marks."""

from collections.abc import Mapping, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from typing import TYPE_CHECKING

from streamfilt.filters.auto.adaptive import Adaptive, AdaptiveWrapper
from streamfilt.filters.auto.tuning import DUST
from streamfilt.filters.core.backlog import Planes
from streamfilt.filters.core.registry import PlaneFilter
from streamfilt.frame import FrameFormat
from streamfilt.interface import VideoInfo

if TYPE_CHECKING:
    from streamfilt.filters.repair.spots.finder import Finder

_TRIAL_FRAMES, _LONGEST_PAUSE = 6, 512
"""`dirt` is tried on this many frames. Each trial that finds no dust doubles the next pause."""
_RATE, _HYSTERESIS = 0.25, 5
"""Specks are averaged over about four frames. Removal goes on until they are five times rarer."""


class Dusted(AdaptiveWrapper[Adaptive]):
    """Most videos have no dust, so `dirt` is set up only when the denoiser first sees specks."""

    def __init__(self, inner: Adaptive, picture: FrameFormat, strength: float) -> None:
        super().__init__(inner)
        self._picture, self._strength, self._is_live = picture, strength, False
        self._building: Future[tuple[PlaneFilter, Finder]] | None = None
        self._frames = self.dusty_frames = 0
        self._restart()

    def _restart(self) -> None:
        self._is_removing, self._specks = False, 0.0
        self._trial = self._pause = self._next_pause = 0
        self._opening: list[tuple[Planes, Planes]] | None = [] if self.delay else None
        """The source and the target of each frame so far, while all can still be done again."""

    def push(self, source: Planes, target: Planes, threads: int) -> int:
        self._frames += 1
        cleaned: Planes = ()
        if dirt_and_finder := self._dirt_if_due():
            dirt, finder = dirt_and_finder
            cleaned = self._backlog.borrow(self._picture.shapes, self._picture.dtype)
            dirt.apply(source, cleaned, threads)
            self._decide(finder)
            self.dusty_frames += self._is_removing
            if self._is_removing and self._opening is not None:
                earlier = self._clean_opening(dirt, self._opening, source, threads)
                return earlier + self._pass_on(cleaned, target, threads, cleaned)
        finished = self._pass_on(cleaned if self._is_removing else source, target, threads, cleaned)
        if finished:
            self._opening = None
        elif self._opening is not None:
            self._opening.append((source, target))
        return finished

    def _dirt_if_due(self) -> tuple[PlaneFilter, "Finder"] | None:
        """`dirt` and its finder, during a trial or while dust is being removed."""
        if not (self._is_removing or self._trial):
            self._pause = max(self._pause - 1, 0)
            if self._pause or not self.inner.sees_specks:
                return None
            if not self._building:
                self._building = (pool := ThreadPoolExecutor(1)).submit(self._built)
                pool.shutdown(wait=False)
            # Its first use on a machine takes seconds to compile, which a camera cannot wait for.
            if self._is_live and not self._building.done():
                return None
            self._building.result()[0].reset()
            self._trial, self._specks = _TRIAL_FRAMES, 0.0
            self._pause = self._next_pause = min(2 * self._next_pause + 8, _LONGEST_PAUSE)
        assert self._building
        self._trial = max(self._trial - 1, 0)
        self._building.result()[0].tune({"strength": self._strength})
        return self._building.result()

    def _built(self) -> tuple[PlaneFilter, "Finder"]:
        from streamfilt.filters.repair.spots.remover import spot_remover

        return spot_remover(self._picture, "dirt", self._strength, False, takes_only_specks=True)

    def _decide(self, finder: "Finder") -> None:
        """Remove dust only if specks are many and few of them fly: birds and snow are no dust."""
        self._specks += _RATE * (finder.speck_density - self._specks)
        margin = _HYSTERESIS if self._is_removing else 1
        is_frequent = self._specks * self._strength * margin > DUST.least_density
        self._is_removing = is_frequent and finder.marks.flying_shares.max() < DUST.most_flying
        if self._is_removing:
            self._pause = self._next_pause = 0

    def _clean_opening(
        self, dirt: PlaneFilter, frames: list[tuple[Planes, Planes]], latest: Planes, threads: int
    ) -> int:
        """Filter the frames before the `latest` again, without dust, and count those finished.

        `dirt` runs backwards over them, so that the first frame has a neighbour to compare with.
        """
        self._opening = None
        super().reset()
        cleaned = [self._backlog.borrow(self._picture.shapes, self._picture.dtype) for _ in frames]
        for (source, _), planes in zip(frames[::-1], cleaned[::-1], strict=True):
            dirt.apply(source, planes, threads)
        dirt.apply(latest, self._picture.allocate(), threads)  # so that it is the next frame's past
        self.dusty_frames += len(frames)
        pairs = zip(cleaned, frames, strict=True)
        return sum(self._pass_on(planes, target, threads, planes) for planes, (_, target) in pairs)

    def flush(self, threads: int) -> int:
        if self._opening:
            self._opening = None
        return super().flush(threads)

    def reset(self) -> None:
        super().reset()
        self._restart()

    def expect(self, video: VideoInfo) -> None:
        self.inner.expect(video)
        self._is_live = video.is_live

    def tune(self, values: Mapping[str, float]) -> None:
        self.inner.tune(values)
        self._strength = values.get("strength", self._strength)

    def notes(self) -> list[str]:
        dust = [f"removed dust in {self.dusty_frames} of {self._frames} frames"]
        return self.inner.notes() + dust * bool(self.dusty_frames)

    def rescale(self, factor: float, offsets: Sequence[float]) -> None:
        super().rescale(factor, offsets)
        if self._opening:  # their samples are on the old scale
            self._opening = None
