"""A noisy part of a clean picture, such as a webcam in a recording of a screen.

The controller judges the noise by the whole picture, and would leave it. So such a rectangle first
goes through a denoiser of its own, whose meter also decides whether it really is noisy.

Setting a denoiser up takes several frames' time. So the picture must first look like a screen, much
of which is flat or stays as it was, and the rectangle must have calm surroundings and be restless
again, in the same place, a moment later.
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

_CLEAN_SIGMA, _NOISY_SIGMA = 5, 1.8
"""In 8-bit steps: the most chroma noise in a picture that may have an inset, and the least noise in
an inset. Luma's meter is of no use here, since beside scrolling text it reads the inset."""
_REMOVED_SHARE = 0.4
"""An inset passes its trial if its denoiser removes this share of the noise that it measures."""
_OCTAVE = 1 << VALUE_BITS - 1
_LEAST_ENERGY, _ABOVE_THE_USUAL = round(-1.7 * _OCTAVE), round(1.3 * _OCTAVE)
"""In the features' logarithmic units. A restless block has more energy than 0.5 steps, and more
than the median block by the second value."""
_CALM = round(-0.7 * _OCTAVE)
"""This is 1.1 steps. The median block of a clean picture has less energy."""
_SMALLEST, _DENSE, _LARGEST_SHARE, _MOST = 48, 0.85, 0.6, 4
"""An inset holds a square with sides of this many pixels, in which this share of the blocks is
restless. It covers at most the third value's share of the picture. The last is the most insets."""
_FILLED, _CALM_RIM = 0.75, 0.8
"""The least share of an inset's blocks that are restless, and of those round it that are calm."""
_SAMPLED_ROWS, _RUN, _SCREEN_SHARE = 24, 8, 0.35
"""On a screen, at least this share of the runs of so many samples is flat or unchanged."""
_CONFIRMING_FRAMES, _MOST_UNCHANGED = 4, 0.6
"""A webcam may give fewer frames than the screen's recorder, so it gets a few to change in."""
_TRIAL_FRAMES, _FRAMES_APART, _MOST_APART = 3, 13, 255
"""The intervals between looks are odd, or each could meet a repeat of a webcam at half rate."""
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

    def is_near(self, other: "Box", pixels: int) -> bool:
        return all(abs(a - b) <= pixels for a, b in zip(self, other, strict=True))

    def union(self, other: "Box") -> "Box":
        (top, _), (_, bottom), (left, _), (_, right) = map(sorted, zip(self, other, strict=True))
        return Box(top, bottom, left, right)


def _energies(features: Plane) -> tuple[Plane, int]:
    """Each block's fine detail that the warped past does not explain, and the median of that."""
    side = features.shape[-1]
    energy = np.minimum(*(features[k // side, ..., k % side] for k in FINE_DETAIL))
    ranked = np.sort(energy[::3, ::3], None)
    return energy, int(ranked[len(ranked) // 2])


def _boxes(is_restless: Plane, block: int) -> Iterator[Box]:
    """The boxes, in pixels, in which nearly every block is restless. `block` is a block's side."""
    n = _SMALLEST // block
    if np.count_nonzero(is_restless) < _DENSE * n * n:
        return
    sums = np.pad(is_restless, (1, 0)).cumsum(0, np.int32).cumsum(1)
    is_dense = sums[n:, n:] - sums[:-n, n:] - sums[n:, :-n] + sums[:-n, :-n] >= _DENSE * n * n
    for top, bottom in runs_in(is_dense.any(1)):
        for left, right in runs_in(is_dense[top:bottom].any(0)):
            rows = top + np.flatnonzero(is_dense[top:bottom, left:right].any(1))
            box = _trimmed(is_restless, Box(int(rows[0]), int(rows[-1]) + n, left, right + n - 1))
            if _stands_out(is_restless, box):
                yield Box(*(block * int(side) for side in box))


def _trimmed(is_restless: Plane, box: Box) -> Box:
    """The box without its calm edges. Clean text there would make the inset's controller take the
    whole inset for clean."""
    inside = is_restless[box.top : box.bottom, box.left : box.right]
    rows, columns = (np.flatnonzero(s > s.max() / 2) for s in (inside.mean(1), inside.mean(0)))
    sides = rows[0], rows[-1] + 1, columns[0], columns[-1] + 1
    return Box(*map(int, np.add(sides, (box.top, box.top, box.left, box.left))))


def _stands_out(is_restless: Plane, box: Box) -> bool:
    """Whether the box is filled and its rim is calm. Leaves or a person have a ragged outline."""
    top, bottom, left, right = box
    inside = is_restless[top:bottom, left:right]
    # The rim lies one block off, since the blocks next to the box may hold the inset's edge.
    near, far = (
        is_restless[max(top - k, 0) : bottom + k, max(left - k, 0) : right + k] for k in (1, 3)
    )
    restless_rim = np.count_nonzero(far) - np.count_nonzero(near)
    return bool(
        inside.mean() > _FILLED and restless_rim <= (1 - _CALM_RIM) * (far.size - near.size)
    )


def _sampled_runs(luma: Plane) -> Plane:
    rows = luma[:: max(len(luma) // _SAMPLED_ROWS, 1), : luma.shape[1] // _RUN * _RUN]
    return rows.copy().reshape(-1, _RUN)


@dataclass(eq=False)
class _Inset:
    box: Box
    denoiser: PlaneFilter
    trial: Sequence[Plane] | None
    """The planes that take its results during its trial. None once it has proved noisy."""
    frames: int = 0


class WithInsets(Wrapper[Adaptive]):
    """Takes pictures of whole cells. `build` makes the denoiser of an inset."""

    def __init__(
        self, inner: Adaptive, picture: FrameFormat, build: Callable[[FrameFormat], PlaneFilter]
    ) -> None:
        super().__init__(inner)
        self._picture, self._build = picture, build
        self._tuning: dict[str, float] = {}
        self._frames = self._with_insets = 0
        self._noise = 0.0
        self._forget()

    def _forget(self) -> None:
        self._insets: list[_Inset] = []
        self._suspects: dict[Box, Plane] = {}
        """The boxes that the last look found, each with samples of its content."""
        self._confirming = 0
        self._found: deque[Box] = deque()
        self._until_look, self._apart, self._noisy_looks = 2, _FRAMES_APART, 0
        self._runs: Plane | None = None
        """Samples of the picture at the last look."""

    def reset(self) -> None:
        super().reset()
        self._forget()

    def tune(self, values: Mapping[str, float]) -> None:
        self._tuning |= values
        for denoiser in (self.inner, *(inset.denoiser for inset in self._insets)):
            denoiser.tune(values)

    def notes(self) -> list[str]:
        if not self._with_insets:
            return self.inner.notes()
        sigma, frames = self._noise / self._with_insets, f"{self._with_insets} of {self._frames}"
        return [
            *self.inner.notes(),
            f"cleaned an inset with grain of sigma {sigma:.1f} in {frames} frames",
        ]

    def push(self, source: Sequence[Plane], target: Sequence[Plane], threads: int) -> int:
        cleaned = self._cleaned(source, threads) if self._insets else ()
        finished = self._pass_on(cleaned or source, target, threads, cleaned)
        self._frames, self._until_look = self._frames + 1, self._until_look - 1
        if self._runs is None:
            self._runs = _sampled_runs(source[0])
        if not self._until_look:
            self._until_look = self._apart
            if self._is_screen(source[0]) or self._insets:
                self._suspects = {box: self._content(source, box) for box in self._look()}
                self._confirming = _CONFIRMING_FRAMES
        elif self._suspects and self._confirming:
            self._confirm(source)
        # Setting a denoiser up is slow, so several in one frame would make a live run drop some.
        while self._found and not self._add_inset(self._found.popleft()):
            pass
        return finished

    def _cleaned(self, source: Sequence[Plane], threads: int) -> Sequence[Plane]:
        """Run the insets' denoisers. The result is empty while no inset has passed its trial."""
        result: Sequence[Plane] = ()
        if proven := [inset for inset in self._insets if not inset.trial]:
            result = self._backlog.borrow(self._picture.shapes, self._picture.dtype)
            for old, new in zip(source, result, strict=True):
                np.copyto(new, old)
            self._with_insets += 1
            self._noise += max(inset.denoiser.sigmas[0] for inset in proven)
        for inset in self._insets[:]:
            given = self._within(source, inset.box)
            inset.denoiser.apply(given, inset.trial or self._within(result, inset.box), threads)
            inset.frames += 1
            sigma = inset.denoiser.sigmas[0]
            if inset.frames < _TRIAL_FRAMES:
                continue
            if inset.trial and sigma > _NOISY_SIGMA:
                # The meter can take fine detail for noise, where the controller does not.
                removed = np.subtract(given[0][::3], inset.trial[0][::3], dtype=np.float32).std()
                if removed > _REMOVED_SHARE * sigma * self._picture.level:
                    inset.trial, self._apart = None, _FRAMES_APART
            if inset.trial or 2 * sigma < _NOISY_SIGMA:
                self._insets.remove(inset)
                self._apart = min(2 * self._apart + 1, _MOST_APART)
        return result

    def _is_screen(self, luma: Plane) -> bool:
        before, self._runs = self._runs, _sampled_runs(luma)
        is_flat, is_unchanged = (
            (self._runs == other).all(1) for other in (self._runs[:, :1], before)
        )
        return bool(np.count_nonzero(is_flat | is_unchanged) > _SCREEN_SHARE * len(self._runs))

    def _content(self, source: Sequence[Plane], box: Box) -> Plane:
        return _sampled_runs(self._within(source, box)[0])

    def _confirm(self, source: Sequence[Plane]) -> None:
        self._confirming -= 1
        boxes, block = self._look(), 2 * self.inner.features.shape[-1]
        for box, before in list(self._suspects.items()):
            has_changed = (before == self._content(source, box)).all(1).mean() < _MOST_UNCHANGED
            if has_changed and any(box.is_near(other, block) for other in boxes):
                self._found.append(box)
                del self._suspects[box]

    def _look(self) -> list[Box]:
        """The restless rectangles of a clean picture, the largest first."""
        features = self.inner.features
        energy, usual = _energies(features)
        is_clean = usual <= _CALM and max(self.sigmas[1:], default=0) < _CLEAN_SIGMA
        self._noisy_looks = (self._noisy_looks + 1) * (not is_clean)
        if self._noisy_looks >= _MOST_NOISY_LOOKS:  # one may be a page that turns
            self._insets.clear()
        if not is_clean:
            return []
        is_restless = energy > max(usual + _ABOVE_THE_USUAL, _LEAST_ENERGY)
        boxes = _boxes(is_restless, 2 * features.shape[-1])
        return sorted(boxes, key=lambda box: -box.area)

    def _add_inset(self, box: Box) -> bool:
        """Give the box a denoiser if it is new and small and there is room. True if it got one."""
        picture = self._picture
        box = box._replace(
            bottom=min(box.bottom, picture.height), right=min(box.right, picture.width)
        )
        met = [inset for inset in self._insets if inset.box.meets(box)]
        for inset in met:
            box = box.union(inset.box)
        is_new = not met or box.area > 1.1 * max(inset.box.area for inset in met)
        is_small = box.area <= _LARGEST_SHARE * picture.width * picture.height
        has_room = len(self._insets) - len(met) < _MOST
        if not (is_new and is_small and has_room):
            return False
        width, height = box.right - box.left, box.bottom - box.top
        part = replace(picture, width=width, height=height, chroma_height=None)
        (denoiser := self._build(part)).tune(self._tuning)
        denoiser.skip_notes()
        trial = part.allocate() if all(inset.trial for inset in met) else None
        self._insets = [inset for inset in self._insets if inset not in met]
        self._insets.append(_Inset(box, denoiser, trial))
        return True

    def _within(self, planes: Sequence[Plane], box: Box) -> list[Plane]:
        return [
            plane[box.top >> down : box.bottom >> down, box.left >> across : box.right >> across]
            for plane, (across, down) in zip(planes, self._picture.shifts, strict=False)
        ]
