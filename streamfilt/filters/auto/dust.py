"""Dust in `auto`: once specks keep appearing, `dirt` removes the small marks."""

from collections import deque
from collections.abc import Mapping, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from typing import TYPE_CHECKING

from streamfilt.filters.auto.adaptive import Adaptive
from streamfilt.filters.auto.tuning import DUST
from streamfilt.filters.core.registry import PlaneFilter
from streamfilt.filters.core.wrapper import Wrapper
from streamfilt.frame import FrameFormat, Plane
from streamfilt.interface import VideoInfo

if TYPE_CHECKING:
    from streamfilt.filters.repair.spots.finder import Finder

Planes = Sequence[Plane]

_TRIAL_FRAMES, _LONGEST_PAUSE = 6, 512
"""`dirt` looks at so many frames. Each time that it finds no dust, it rests twice as long."""
_RATE, _HYSTERESIS = 0.25, 5
"""Specks are averaged over about four frames. Removal goes on until they are five times rarer."""


class Dusted(Wrapper[Adaptive], Adaptive):
    """Most videos have no dust, so `dirt` is set up only when the denoiser first sees specks."""

    def __init__(self, inner: Adaptive, picture: FrameFormat, strength: float) -> None:
        super().__init__(inner)
        self._picture, self._strength, self._is_live = picture, strength, False
        self._building: Future[tuple[PlaneFilter, Finder]] | None = None
        self._spare: list[Planes] = []
        self._frames = self.dusty_frames = 0
        self._restart()

    def _restart(self) -> None:
        self._is_removing, self._specks = False, 0.0
        self._trial = self._pause = self._next_pause = 0
        self._held: deque[tuple[Planes, Planes, Planes | None]] = deque()
        """For each unfinished frame: its source, its target, and the planes lent to it."""
        self._can_start_again = bool(self.delay)

    def push(self, source: Planes, target: Planes, threads: int) -> int:
        self._frames += 1
        if not (dirt := self._awake()):
            self._held.append((source, target, None))
            return self._released(self.inner.push(source, target, threads))
        dirt[0].apply(source, cleaned := self._lent(), threads)
        self._weigh(dirt[1])
        self._held.append((source, target, cleaned))
        self.dusty_frames += self._is_removing
        if self._is_removing and self._can_start_again:
            return self._start_again(dirt[0], threads)
        return self._released(
            self.inner.push(cleaned if self._is_removing else source, target, threads)
        )

    def _awake(self) -> tuple[PlaneFilter, "Finder"] | None:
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

    def _weigh(self, finder: "Finder") -> None:
        """It takes many specks, few of which fly: a lone bird is no dust, and nor is snow."""
        self._specks += _RATE * (finder.speck_density - self._specks)
        margin = _HYSTERESIS if self._is_removing else 1
        is_frequent = self._specks * self._strength * margin > DUST.least_density
        self._is_removing = is_frequent and finder.marks.flying_shares.max() < DUST.most_flying
        if self._is_removing:
            self._pause = self._next_pause = 0

    def _start_again(self, dirt: PlaneFilter, threads: int) -> int:
        """No frame has left yet, so the first ones can lose their dust too, from last to first."""
        self._can_start_again, (*earlier, last) = False, self._held
        self._spare += [lent for *_, lent in earlier if lent]
        self._held = deque(
            [*((source, target, self._lent()) for source, target, _ in earlier), last]
        )
        for source, _, lent in reversed(list(self._held)[:-1]):
            dirt.apply(source, lent or (), threads)
        dirt.apply(last[0], scrap := self._lent(), threads)  # the next frame's past
        self._spare.append(scrap)
        self.dusty_frames += len(earlier)
        self.inner.reset()
        return self._released(
            sum(
                self.inner.push(lent or (), target, threads) for _, target, lent in list(self._held)
            )
        )

    def _lent(self) -> Planes:
        return self._spare.pop() if self._spare else self._picture.allocate()

    def _released(self, count: int) -> int:
        for _ in range(count):
            self._can_start_again = False
            if lent := self._held.popleft()[2]:
                self._spare.append(lent)
        return count

    def flush(self, threads: int) -> int:
        return self._released(self.inner.flush(threads))

    def reset(self) -> None:
        self.inner.reset()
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

    @property
    def features(self) -> Plane:
        return self.inner.features

    @property
    def sees_specks(self) -> bool:
        return self.inner.sees_specks

    def rescale(self, factor: float, offsets: Sequence[float]) -> None:
        self.inner.rescale(factor, offsets)
        self._can_start_again &= not self._held
