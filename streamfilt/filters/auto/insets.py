"""A noisy part of a clean picture, such as a webcam in a recording of a screen.

The controller judges the noise by the whole picture, and would leave it. So such a rectangle first
goes through a denoiser of its own, whose meter also decides whether it really is noisy.
"""

from collections import deque
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from streamfilt.filters.auto.adaptive import Adaptive
from streamfilt.filters.auto.grain.features import FINE_DETAIL
from streamfilt.filters.core.planes.runs import runs_in
from streamfilt.filters.core.registry import PlaneFilter
from streamfilt.filters.core.wrapper import Wrapper
from streamfilt.frame import FrameFormat, Plane
from streamfilt.simd.codegen.dense import VALUE_BITS

_CLEAN_SIGMA, _NOISY_SIGMA, _CONTRAST = 5, 1.8, 1.5
"""In 8-bit steps: the most noise of a picture that may have an inset, and the least of an inset,
which also has this many times the picture's."""
_REMOVED_SHARE = 0.4
_OCTAVE = 1 << VALUE_BITS - 1
_LEAST_ENERGY, _ABOVE_THE_USUAL = round(-1.7 * _OCTAVE), round(1.3 * _OCTAVE)
"""As features. The first is 0.5 steps."""
_CALM = round(-0.7 * _OCTAVE)
"""1.1 steps. The usual block of a clean picture has less."""
_SMALLEST, _DENSE, _LARGEST_SHARE, _MOST = 48, 0.85, 0.6, 4
"""An inset holds a square of so many pixels, in which this share of the blocks is restless."""
_TRIAL_FRAMES, _FRAMES_APART, _MOST_APART = 3, 16, 256
_MOST_NOISY_LOOKS = 2


class Box(NamedTuple):
    top: int
    bottom: int
    left: int
    right: int

    @property
    def area(self) -> int:
        return (self.bottom - self.top) * (self.right - self.left)

    def meets(self, other: "Box") -> bool:
        is_level = self.top < other.bottom and other.top < self.bottom
        return is_level and self.left < other.right and other.left < self.right

    def with_(self, other: "Box") -> "Box":
        (top, _), (_, bottom), (left, _), (_, right) = map(sorted, zip(self, other, strict=True))
        return Box(top, bottom, left, right)


def _energies(features: Plane) -> tuple[Plane, int]:
    """Each block's fine detail that the moved past does not explain, and the usual block's."""
    side = features.shape[-1]
    energy = np.minimum(*(features[k // side, ..., k % side] for k in FINE_DETAIL))
    some = np.sort(energy[::3, ::3], None)
    return energy, int(some[len(some) // 2])


def _boxes(is_restless: Plane, block: int) -> Iterator[Box]:
    """In pixels: where nearly every block is restless. `block` is a block's side."""
    n = _SMALLEST // block
    if np.count_nonzero(is_restless) < _DENSE * n * n:
        return
    sums = np.pad(is_restless, (1, 0)).cumsum(0, np.int32).cumsum(1)
    is_dense = sums[n:, n:] - sums[:-n, n:] - sums[n:, :-n] + sums[:-n, :-n] >= _DENSE * n * n
    for top, bottom in runs_in(is_dense.any(1)):
        for left, right in runs_in(is_dense[top:bottom].any(0)):
            rows = top + np.flatnonzero(is_dense[top:bottom, left:right].any(1))
            yield Box(*(block * int(own) for own in (rows[0], rows[-1] + n, left, right + n - 1)))


@dataclass(eq=False)
class _Inset:
    box: Box
    denoiser: PlaneFilter
    trial: Sequence[Plane] | None
    """Where its results go until it has proved noisy."""
    frames: int = 0


class WithInsets(Wrapper[PlaneFilter]):
    """Takes pictures of whole cells."""

    def __init__(
        self,
        inner: PlaneFilter,
        denoiser: Adaptive,
        picture: FrameFormat,
        build: Callable[[FrameFormat], PlaneFilter],
    ) -> None:
        """`denoiser` is `inner`, or within it."""
        super().__init__(inner)
        self._denoiser, self._picture, self._build = denoiser, picture, build
        self._tuning: dict[str, float] = {}
        self._frames = self._with_insets = 0
        self._noise = 0.0
        self._spare: list[Sequence[Plane]] = []
        self._forget()

    def _forget(self) -> None:
        self._insets: list[_Inset] = []
        self._found: deque[Box] = deque()
        self._held: deque[Sequence[Plane] | None] = deque()
        self._until_look, self._apart, self._noisy_looks = 2, _FRAMES_APART, 0

    def reset(self) -> None:
        self.inner.reset()
        self._forget()

    def tune(self, values: Mapping[str, float]) -> None:
        self._tuning |= values
        for own in (self.inner, *(inset.denoiser for inset in self._insets)):
            own.tune(values)

    def notes(self) -> list[str]:
        if not self._with_insets:
            return self.inner.notes()
        sigma, frames = self._noise / self._with_insets, f"{self._with_insets} of {self._frames}"
        return [
            *self.inner.notes(),
            f"cleaned an inset with grain of sigma {sigma:.1f} in {frames} frames",
        ]

    def push(self, source: Sequence[Plane], target: Sequence[Plane], threads: int) -> int:
        cleaned = self._cleaned(source, threads) if self._insets else None
        self._held.append(cleaned)
        finished = self._released(self.inner.push(cleaned or source, target, threads))
        self._frames, self._until_look = self._frames + 1, self._until_look - 1
        if not self._until_look:
            self._until_look = self._apart
            self._look()
        # Setting a denoiser up is slow, so several in one frame would make a live run drop some.
        while self._found and not self._try(self._found.popleft()):
            pass
        return finished

    def flush(self, threads: int) -> int:
        return self._released(self.inner.flush(threads))

    def _released(self, count: int) -> int:
        self._spare += filter(None, (self._held.popleft() for _ in range(count)))
        return count

    def _cleaned(self, source: Sequence[Plane], threads: int) -> Sequence[Plane] | None:
        result = None
        if proven := [inset for inset in self._insets if not inset.trial]:
            result = self._spare.pop() if self._spare else self._picture.allocate()
            for old, new in zip(source, result, strict=True):
                np.copyto(new, old)
            self._with_insets += 1
            self._noise += max(inset.denoiser.sigmas[0] for inset in proven)
        least = max(_NOISY_SIGMA, _CONTRAST * self.sigmas[0])
        for inset in self._insets[:]:
            given = self._within(source, inset.box)
            inset.denoiser.apply(
                given, inset.trial or self._within(result or (), inset.box), threads
            )
            inset.frames += 1
            sigma = inset.denoiser.sigmas[0]
            if inset.frames < _TRIAL_FRAMES:
                continue
            if inset.trial and sigma > least:
                # The meter can take fine detail for noise, where the controller does not.
                removed = np.subtract(given[0][::3], inset.trial[0][::3], dtype=np.float32).std()
                if removed > _REMOVED_SHARE * sigma * self._picture.level:
                    inset.trial, self._apart = None, _FRAMES_APART
            if inset.trial or 2 * sigma < least:
                self._insets.remove(inset)
                self._apart = min(2 * self._apart, _MOST_APART)
        return result

    def _look(self) -> None:
        features = self._denoiser.features
        energy, usual = _energies(features)
        is_clean = usual <= _CALM and max(self.sigmas) < _CLEAN_SIGMA
        self._noisy_looks = (self._noisy_looks + 1) * (not is_clean)
        if self._noisy_looks >= _MOST_NOISY_LOOKS:  # one may be a page that turns
            self._insets.clear()
        if not is_clean:
            return
        is_restless = energy > max(usual + _ABOVE_THE_USUAL, _LEAST_ENERGY)
        boxes = _boxes(is_restless, 2 * features.shape[-1])
        self._found = deque(sorted(boxes, key=lambda own: -own.area))

    def _try(self, box: Box) -> bool:
        """Whether it got a denoiser."""
        picture = self._picture
        box = box._replace(
            bottom=min(box.bottom, picture.height), right=min(box.right, picture.width)
        )
        met = [inset for inset in self._insets if inset.box.meets(box)]
        for inset in met:
            box = box.with_(inset.box)
        is_new = not met or box.area > 1.1 * max(inset.box.area for inset in met)
        is_small = box.area <= _LARGEST_SHARE * picture.width * picture.height
        has_room = len(self._insets) - len(met) < _MOST
        if not (is_new and is_small and has_room and max(self.sigmas) < _CLEAN_SIGMA):
            return False
        width, height = box.right - box.left, box.bottom - box.top
        part = replace(picture, width=width, height=height, chroma_height=None)
        (denoiser := self._build(part)).tune(self._tuning)
        trial = part.allocate() if all(inset.trial for inset in met) else None
        self._insets = [own for own in self._insets if own not in met]
        self._insets.append(_Inset(box, denoiser, trial))
        return True

    def _within(self, planes: Sequence[Plane], box: Box) -> list[Plane]:
        shifts = [(0, 0), *[self._picture.chroma_shift] * 2]
        return [
            plane[box.top >> down : box.bottom >> down, box.left >> across : box.right >> across]
            for plane, (across, down) in zip(planes, shifts, strict=False)
        ]
