"""Noticing flicker, from short runs of thumbnails.

It does not follow motion, since a search finds a place as bright as the block and so hides it.
"""

import numpy as np

from streamfilt.frame import FrameFormat, Plane

_RUN, _FIRST_RUNS, _FRAMES_APART = 12, 4, 240
_ZONES, _SAMPLES = (16, 8), (4, 16)
"""Down and across: the zones of a picture, and the samples of each."""
_DARK = 4
"""Steps that are added to a brightness, so that black has a logarithm."""
_VISIBLE, _SHARE, _FEWEST = 0.01, 0.3, 5
"""The bend in the light's logarithm that counts, and the frames that must show it. A cut gives
two such frames, and a fade none."""


class FlickerHint:
    def __init__(self, picture: FrameFormat) -> None:
        self._level, self._run = picture.level, list[Plane]()
        self._rows, self._columns = (
            (2 * np.arange(zones * samples) + 1) * length // (2 * zones * samples)
            for zones, samples, length in zip(_ZONES, _SAMPLES, picture.shapes[0], strict=True)
        )
        self._frames = self._judged = self._flickering = 0

    def add(self, luma: Plane, past: Plane | None) -> None:
        if past is None or min(luma.shape) < 64:
            return
        if self._frames < _FIRST_RUNS * _RUN or self._frames % _FRAMES_APART < _RUN:
            self._run.append(luma[self._rows].take(self._columns, 1))
            if len(self._run) == _RUN:
                self._judge(np.array(self._run))
                self._run.clear()
        self._frames += 1

    def kinds(self) -> list[str]:
        return ["flicker"] * (self._flickering >= max(_FEWEST, _SHARE * self._judged))

    def _judge(self, run: Plane) -> None:
        rows = run.reshape(_RUN, _ZONES[0], _SAMPLES[0], -1).sum(2, np.float32)
        means = rows.reshape(_RUN, *_ZONES, -1) @ np.full(_SAMPLES[1], 1 / np.prod(_SAMPLES))
        bends = np.sort(np.diff(np.log(means / self._level + _DARK), 2, 0))
        # What three quarters of the zones side by side agree on, which motion seldom gives.
        agreed = np.maximum(bends[..., 2], 0) - np.minimum(bends[..., -3], 0)
        self._judged += len(agreed)
        self._flickering += int(np.sum((agreed > _VISIBLE).mean(1) > 0.4))
