"""Telling flicker from real changes of light: flicker comes back.

Each part of the gain is compared with a slow mean in time and with a quick one. Its distance from
such a mean is flicker if that is not large beside its steps from frame to frame. A fade, a lamp or
an error of measurement carries it further. The correction is limited by the usual jerk, which is
the change from one step to the next, because a lone change in a calm scene is real.
"""

from collections.abc import Sequence

import numpy as np

from streamfilt.filters.repair.tuning import FLICKER
from streamfilt.frame import Plane

AHEAD = 16
"""The frames that effort=best sees on each side."""
_ROWS = 2
"""The part that holds rolling bands."""
_QUICK_RATE, _QUICK_FRAMES = 0.3, 1.5
_QUICK_REACH = (1.5, 3)
"""As `reach`, for the quick mean. Light that wanders at random has about 1, and a fade 5."""
_POSTPONED = 0.4
"""The share of what is left of a step that waits for the next frame."""
_LASTING = 3
"""Frames after which a sudden change that has not come back is real."""
_FIRST_JERK = 0.01
"""A jerk of this size is accepted in a calm scene, since flicker may just have begun."""
_FADE, _FADE_STEPS = (0.2, 0.5), 6
"""Light that keeps changing one way is fading once it has gone `_FADE_STEPS` usual steps,
kept within `_FADE`. Flicker turns back sooner."""


def _is_fade(change: Plane | float, usual_step: float) -> Plane:
    return np.asarray(np.abs(change) > np.clip(_FADE_STEPS * usual_step, *_FADE))


def _ramp(value: Plane, zero_at: Plane | float, one_at: Plane | float) -> Plane:
    return np.asarray(((value - zero_at) / (one_at - zero_at)).clip(0, 1))


class GainParts:
    """Judges a step's parts, each as a whole."""

    def __init__(self, parts: Sequence[slice]) -> None:
        self._rows, sizes = parts[_ROWS], [part.stop - part.start for part in parts]
        self._part_of = np.repeat(np.arange(len(parts)), sizes)
        self._means = (np.eye(len(parts))[self._part_of] / sizes).astype(np.float32)
        self._taper = np.hanning(sizes[_ROWS] + 2)[1:-1] ** 0.5

    def energies(self, vectors: Plane) -> Plane:
        return np.asarray(np.square(vectors) @ self._means)

    def spectrum(self, vectors: Plane) -> Plane:
        """The power spectrum of the rows' gains, in half cycles per picture height."""
        rows = vectors[..., self._rows] * self._taper
        return np.asarray(np.abs(np.fft.rfft(rows, 2 * len(self._taper))) ** 2)

    def are_sudden(self, energies: Plane, usual: Plane) -> Plane:
        return np.asarray(
            energies.sum(-1) > FLICKER.sudden**2 + FLICKER.sudden_steps**2 * usual.sum()
        )

    def flicker(
        self,
        distances: Plane,
        energies: Plane,
        steps: Plane,
        jerks: Plane,
        spectrum: Plane,
        reach: float,
        strength: float,
    ) -> Plane:
        """The gain to undo.

        `distances` lead to the slow and the quick mean, and `energies` are their usual energies.
        `steps` and `jerks` are usual energies too.
        """
        slow, quick = energies / (steps + 1e-12)
        # Bands may roll slowly, but then they are plain to see: one wave down the picture.
        peak = np.convolve(spectrum[3:], np.ones(5), "same").max() if len(spectrum) > 8 else 0
        banded = _ramp(np.array(peak / (spectrum.sum() + 1e-12)), FLICKER.wave, FLICKER.wave + 0.1)
        banded *= _ramp(energies[0, _ROWS] ** 0.5, FLICKER.least_wave, 2 * FLICKER.least_wave)
        reaches = reach * (1 + banded * np.array([2, 8, 100, 0]))
        least = np.array(
            [FLICKER.least_level, FLICKER.least_tilt, FLICKER.least_rows, FLICKER.least_patches]
        )
        is_plain = _ramp(
            np.sqrt(energies[0] if banded else np.minimum(energies[0], steps)),
            least / strength,
            2 * least / strength,
        )
        first = _ramp(slow, 2 * reaches, reaches)
        second = (1 - first) * _ramp(quick, *_QUICK_REACH[::-1])
        shares = np.array([first, second]) * is_plain * min(strength, 1)
        flicker = (shares[:, self._part_of] * distances).sum(0)
        most = FLICKER.most_jerks**2 * jerks + banded * np.array([1, 1, 1, 0])
        return self.limited(flicker, most)

    def limited(self, vector: Plane, energies: Plane) -> Plane:
        shares = np.sqrt(np.minimum(energies / (self.energies(vector) + 1e-12), 1))
        return np.asarray(vector * shares[self._part_of])


class LiveFlicker:
    """Estimates each frame's flicker from earlier frames alone."""

    def __init__(self, parts: GainParts) -> None:
        self._parts, self._frames = parts, 1
        self._distances = self._energies = self._steps = self._spectrum = np.zeros(1)
        self._step = self._jerks = self._flicker = self._rest = self._undone = np.zeros(1)
        self._postponed = np.zeros(1)
        """The steps to repeated frames, which count with the next one."""
        self._one_way = self._step_before = 0.0
        """How far the light has gone since it last turned, and its usual step until then."""

    def flicker(self, step: Plane, is_repeated: bool, strength: float) -> Plane:
        self._postponed = self._postponed + step
        if not is_repeated or self._frames == 1:
            self._advance(self._postponed, strength)
            self._postponed = np.zeros(1)
        return self._flicker + self._rest

    def _advance(self, step: Plane, strength: float) -> None:
        parts, self._frames = self._parts, self._frames + 1
        if step[0] * self._one_way <= 0:  # the light turns
            self._one_way = 0
            self._step_before = float(self._steps[0]) ** 0.5 if self._frames > _LASTING else 1
        self._one_way += float(step[0])
        if _is_fade(self._one_way, self._step_before):
            step, self._distances = 0 * step, 0 * self._distances
        jerks, self._step = parts.energies(step - self._step), step
        if self._frames > _LASTING:
            jerks = np.minimum(jerks, 9 * self._jerks + _FIRST_JERK**2)
        if parts.are_sudden(parts.energies(step), self._steps) and self._frames > _LASTING:
            step = 0 * step
        rates = np.maximum([[FLICKER.rate], [_QUICK_RATE]], 1 / self._frames)
        self._distances = (1 - rates) * (self._distances + step)
        rate = max(FLICKER.judging_rate, 1 / (self._frames - 1))
        self._energies = self._energies + rate * (parts.energies(self._distances) - self._energies)
        self._steps = self._steps + rate * (parts.energies(step) - self._steps)
        self._spectrum = self._spectrum + rate * (
            parts.spectrum(self._distances[0]) - self._spectrum
        )
        self._jerks = self._jerks + rate * (jerks - self._jerks)
        known = self._energies, self._steps, self._jerks, self._spectrum
        flicker = parts.flicker(self._distances, *known, FLICKER.reach, strength)
        # A mean of the past still jerks with each frame, so what is left is smoothed once more.
        self._undone = self._undone + rate * (parts.energies(flicker) - self._undone)
        rest = (self._rest + step - (flicker - self._flicker)) * _POSTPONED
        self._flicker, self._rest = flicker, parts.limited(rest, self._undone / 4)


def flicker_within(parts: GainParts, steps: Plane, index: int, strength: float) -> Plane:
    """The flicker of frame `index` in a run of frames. `steps` lead from each to the next."""
    levels = steps[:, 0]
    runs = np.cumsum(np.diff(levels > 0, prepend=False))
    # Not the median step, which may be that of a repeated frame.
    in_fade = _is_fade(np.bincount(runs, levels), np.sort(np.abs(levels))[len(levels) * 3 // 4])
    steps = steps * ~(in_fade & (np.bincount(runs) > 2))[runs, None]
    energies, frames = parts.energies(steps), np.arange(len(steps) + 1)
    usual = np.median(energies, 0) * 2
    jerks = np.sort(parts.energies(np.diff(steps, axis=0, prepend=0)), 0)[len(steps) * 2 // 3]
    gains = np.cumsum([0 * steps[0], *steps], 0)
    around = (
        gains[np.minimum(frames[1:] + _LASTING - 1, len(steps))]
        - gains[np.maximum(frames[:-1] - _LASTING + 1, 0)]
    )
    is_real = parts.are_sudden(energies, usual) & (
        parts.energies(around).sum(1) > energies.sum(1) / 4
    )
    steps = steps * ~is_real[:, None]
    gains = np.cumsum([0 * steps[0], *steps], 0)
    spans = np.array([FLICKER.frames, _QUICK_FRAMES])[:, None, None]
    means = np.exp(-(((frames[:, None] - frames) / spans) ** 2) / 2)
    means /= means.sum(2, keepdims=True)
    distances, near = gains - means @ gains, means[0, index]
    known = near @ parts.energies(distances), (near[1:] + near[:-1]) / 2 @ parts.energies(steps)
    spectrum = near @ parts.spectrum(distances[0])
    return parts.flicker(
        distances[:, index], *known, jerks, spectrum, FLICKER.reach_ahead, strength
    )
