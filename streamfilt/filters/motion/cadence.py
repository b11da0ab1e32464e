"""Which frames show the same picture.

Film reaches a video's rate by repeating frames or by blending them, and a codec then makes the
copies differ. Pulldown repeats fields. Since fields are filtered apart, each sees plain repeats.
"""

from collections import deque
from dataclasses import dataclass

import numpy as np

from streamfilt.filters.motion.tuning import CADENCE
from streamfilt.frame import Plane

MOST_REPEATS = 3
"""Film is shown up to four times a frame. What stays longer is a still scene."""
FURTHEST = 3
"""The most frames, repeats aside, from one to the nearest that shares no picture with it."""
_COMPARED_ROWS, _REMEMBERED = 30, 12
_CODEC_PEAKS, _CODEC_CREST = (8, 16), 14
"""A codec changes no sample of a repeat by more than `_CODEC_CREST` times the RMS change. That
limit is kept within `_CODEC_PEAKS`, in 8-bit steps."""
_LEAST_STEP = 0.8
"""The usual RMS change between frames counts as at least this, which grain alone gives."""
_MEAN_SHIFT = 0.05
"""A repeat may be brighter or darker by this share of the usual change."""
_TRACE = 0.15
"""A picture counts as part of a blend from this share up."""


class ExactRepeats:
    """Recognises repeats that are bit-exact copies, cheaply, from a few rows."""

    def __init__(self) -> None:
        self._rows = b""

    def add(self, luma: Plane) -> bool:
        # A copy by NumPy would release the GIL just as the reader thread wakes and wants it.
        rows = luma[:: len(luma) // _COMPARED_ROWS | 1].data.tobytes()
        last, self._rows = self._rows, rows
        return rows == last


@dataclass
class _Step:
    """The change from one frame to the next, leaving out repeats."""

    change: Plane
    energy: float
    is_shared: bool = False
    """The two frames have a picture in common."""
    starts_at_blend: bool = False


class Cadence:
    """Takes thumbnails of 8 bits, in which each sample is the mean of about 16 pixels or more."""

    def __init__(self, seeks_blends: bool = False) -> None:
        self._seeks_blends = seeks_blends
        self._last: Plane | None = None
        self._steps: deque[_Step] = deque(maxlen=_REMEMBERED)
        self._repeats = 0

    def add(self, thumbnail: Plane) -> bool:
        """Take in a frame, and say whether it repeats the previous one."""
        picture = thumbnail.astype(np.float32).ravel()
        if self._last is not None:
            change = picture - self._last
            step = _Step(change, float(change @ change))
            if self._repeats < MOST_REPEATS and self._is_repeat(step):
                self._repeats += 1
                return True
            self._steps.append(step)
            if self._seeks_blends:
                self._find_blends()
        self._last, self._repeats = picture, 0
        return False

    def _is_repeat(self, step: _Step) -> bool:
        # The median of three steps, since one may be a cut, or a repeat that was missed.
        energies, count = (
            sorted(recent.energy for recent in list(self._steps)[-3:]),
            len(step.change),
        )
        usual = max(energies[len(energies) // 2] if energies else 0, _LEAST_STEP**2 * count)
        if step.energy > CADENCE.repeat**2 * usual:
            return False
        most = np.clip(_CODEC_CREST * (step.energy / count) ** 0.5, *_CODEC_PEAKS)
        is_as_bright = abs(step.change.mean()) <= _MEAN_SHIFT * (usual / count) ** 0.5
        return bool(is_as_bright and np.abs(step.change).max() <= most)

    def _find_blends(self) -> None:
        *earlier, last = list(self._steps)[-3:]
        if earlier and (share := _blended_share(earlier[-1], last)) is not None:
            earlier[-1].is_shared |= share < 1 - _TRACE
            last.is_shared = share > _TRACE
            last.starts_at_blend = _TRACE < share < 1 - _TRACE
        if len(earlier) == 2:
            # A change that one step makes and the step after next undoes is a picture that was in
            # both frames between them.
            undone = -float(earlier[0].change @ last.change)
            earlier[1].is_shared |= (
                undone > CADENCE.undone * (earlier[0].energy * last.energy) ** 0.5
            )

    def distance(self, age: int, is_forward: bool) -> int:
        """The number of frames, repeats aside, from a frame to the nearest with another picture.

        The frame is `age` frames before the latest.
        """
        steps = list(self._steps)
        place = len(steps) - age
        near, far, *_ = [*(steps[place:] if is_forward else steps[:place][::-1]), None, None]
        if near is None:
            return 1
        # Only the next frame can show that the latest is a blend, so go by how common blends are.
        is_likely = not age and 2 * sum(step.is_shared for step in steps) > _REMEMBERED // 2
        if not (near.is_shared or is_likely):
            return 1
        # Beyond a blend comes its other picture. A whole picture goes on into the next blend.
        if far and far.is_shared and not (far if is_forward else near).starts_at_blend:
            return FURTHEST
        return 2


def _blended_share(before: _Step, after: _Step) -> float | None:
    """The next frame's share in the frame between two steps, if that is a mix of its neighbours.

    Slow motion is much like a blend. But then any mark of one frame tells the two apart, and
    without such a mark the mistake does no harm.
    """
    both = float(before.change @ after.change)
    whole = before.energy + 2 * both + after.energy + 1e-3
    share = (before.energy + both) / whole
    if before.energy - share**2 * whole > CADENCE.blend_misfit**2 * whole:
        return None
    outer = before.change + after.change
    rest = np.abs(before.change - np.float32(share) * outer).max()
    return share if rest < CADENCE.blend_peak * np.abs(outer).max() else None
