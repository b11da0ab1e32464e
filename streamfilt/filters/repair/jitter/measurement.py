"""Where each line of a frame belongs: by the last frame, by the line above, and by the border.

Kokaram treats line jitter in "Motion Picture Restoration".
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from streamfilt.filters.core.planes.brightness import level_shapes, pyramid
from streamfilt.filters.core.planes.margins import extend, with_margin
from streamfilt.filters.motion.compensation import FRACTION_BITS, MotionField
from streamfilt.filters.motion.resampling import RowMover
from streamfilt.filters.motion.search import Search
from streamfilt.filters.repair.tuning import JITTER
from streamfilt.frame import FrameFormat, Plane
from streamfilt.simd.codegen.blocks import run_distance_parts
from streamfilt.simd.layouts import MARGIN, Loop, record
from streamfilt.simd.runtime.pool import Schedules
from streamfilt.simd.runtime.routine import Routine

REACH = 5
"""How many samples to each side a line is sought. The outermost serve only to interpolate."""
_MATCH = Loop(f"{__package__}.line_loops", "match", record("rows_down", "lines other found"))
_BORDERS = Loop(f"{__package__}.line_loops", "borders", record(planes="lines found"))
_LEAST_BORDER = 0.6
"""The share of the lines that must show a border."""
_RATE, _STEADY_RATE = 0.3, 0.1
_SLOW_ROWS = 30
"""Jitter is stronger in waves that are longer than this."""


class LineMeter:
    """Measures each line's shift in frames of 8-bit luma, forwards or backwards in time."""

    def __init__(self, shape: tuple[int, int], run: Schedules) -> None:
        self._run = run
        self._now, self._past, self._moved = (with_margin(shape, np.uint8) for _ in range(3))
        self._search = search = Search(shape, of_pixels=False)
        depth = len(level_shapes(shape)) - 1
        (now, halving), (past, past_halving) = (
            pyramid(plane, depth) for plane in (self._now, self._past)
        )
        search.set_noise(turn := search.between(now, past), JITTER.grain)
        extensions = [extend(plane, MARGIN) for plane in (self._now, self._past)]
        extensions += search.extensions(now, False) + search.extensions(past, True)
        self._searching = [
            *map(list, zip(halving, past_halving, strict=True)),
            extensions,
            *turn.phases,
        ]
        self._vectors = np.zeros_like(search.vectors)
        warp = MotionField(self._vectors, search.side, (0, 0)).warp(self._past, self._moved, 4)
        self._found = np.zeros((3, shape[0], 4), np.float32)
        matching = Routine(_MATCH, generate=run_distance_parts)
        self._matching = [
            [warp, Routine(_BORDERS).bind(lines=self._now, found=self._found[2])],
            [
                matching.bind(
                    lines=self._now, other=other, found=found, rows_down=down, scratch_bytes=256
                )
                for other, found, down in zip(
                    (self._moved, self._now), self._found, (0, -1), strict=False
                )
            ],
        ]
        self._mover = RowMover(FrameFormat(*shape[::-1], "grey"), run)
        self._frequencies = np.fft.rfftfreq(2 * shape[0])
        rows, reach = len(search.vectors), round(JITTER.smooth_rows / search.side)
        padded = np.pad(np.arange(rows), reach, "reflect")
        self._near_rows = sliding_window_view(padded, 2 * reach + 1)
        self.reset()

    def reset(self) -> None:
        self._search.reset()
        self._usual = np.zeros(self._vectors.shape[:2])
        self._border, self._unrest = np.full(len(self._now), np.nan), 0.0
        """Where each line usually starts, and how far from that it has been of late."""
        self._error: Plane | None = None
        """The variance of the jitter left in the last frame, at each vertical frequency."""
        self._frames, self._variance, self._steady = 0, 0.0, np.zeros(len(self._now))

    def shifts(self, luma: Plane, strength: float) -> Plane:
        """How far right each line lies. All are 0 if the video shows no jitter."""
        np.copyto(self._now, luma)
        self._run(*self._searching)
        self._vectors[..., :2] = self._without_jitter(self._search.vectors[..., :2])
        self._run(*self._matching)
        self._frames += 1
        shifts = self._with_border(self._from_the_picture(strength), strength)
        if shifts.any():
            self._mover.move([luma], [self._past], shifts)
        else:
            np.copyto(self._past, luma)
        return shifts

    def _without_jitter(self, vectors: Plane) -> Plane:
        """Jitter misleads a block's vector, but not those above and below it, nor earlier ones."""
        near = np.sort(vectors[self._near_rows], 1)[:, self._near_rows.shape[1] // 2]
        change = near[..., 0] - self._usual
        self._usual += max(JITTER.motion_rate, 1 / max(self._frames, 1)) * change
        rows = np.sort(change)[:, change.shape[1] // 2]
        rows -= np.sort(rows)[len(rows) // 2]
        swerves = rows * np.exp(-np.square(rows / (JITTER.swerve * (1 << FRACTION_BITS))) / 2)
        near[..., 0] -= np.rint(swerves * (self._frames > 1)).astype(np.int16)[:, None]
        return near

    def _from_the_picture(self, strength: float) -> Plane:
        (in_time, time_noise, shared), (downwards, line_noise, _) = map(
            _both_halves, self._found[:2]
        )
        if has_past := self._frames > 1 and time_noise < JITTER.lost:
            self._variance += max(_RATE, 1 / (self._frames - 1)) * (shared - self._variance)
        frequencies = self._frequencies
        prior = max(self._variance, 1e-3) * (
            1 + JITTER.slow / (1 + (frequencies * _SLOW_ROWS) ** 2)
        )
        if self._variance * strength**2 < JITTER.unseen**2:
            self._error = None
            return np.zeros(len(in_time))
        # A band that keeps moving one way, such as a ticker, is no jitter.
        steady = self._steady - self._steady.clip(-JITTER.steady, JITTER.steady)
        self._steady += _STEADY_RATE * (in_time - self._steady) * has_past
        in_time, downwards[0] = in_time - 2 * steady, 0
        # This is Kalman's filter for each vertical frequency: every measurement counts by its
        # precision. Motion disturbs the one in time most at low frequencies, and a slanted edge
        # does that to the one downwards.
        drift = JITTER.drift + JITTER.motion / (1 + (frequencies * JITTER.motion_rows) ** 2)
        past_error = prior if self._error is None else self._error
        by_time = has_past / (past_error + (time_noise + JITTER.least_noise) * drift)
        step = 1 - np.exp(-2j * np.pi * frequencies)
        by_line = 1 / (line_noise * JITTER.line_doubt + JITTER.slant / (np.abs(step) ** 2 + 1e-4))
        spectra = np.fft.rfft(
            [np.r_[in_time, in_time[::-1]], np.r_[downwards, 0, -downwards[:0:-1]]]
        )
        self._error = 1 / (by_time + by_line * np.abs(step) ** 2 + 1 / prior)
        wanted = by_time * spectra[0] + by_line * step.conj() * spectra[1]
        return np.fft.irfft(wanted * self._error)[: len(in_time)]

    def _with_border(self, shifts: Plane, strength: float) -> Plane:
        """A black border shows where each line starts, however slowly that changes."""
        widths = self._found[2, :, :2].T
        is_seen = widths > 0
        if not (sides := np.flatnonzero(is_seen.mean(1) > _LEAST_BORDER)).size:
            return shifts
        places = np.array(
            [(widths[k] - np.median(widths[k, is_seen[k]])) * (1 - 2 * k) for k in sides]
        )
        is_seen = is_seen[sides] & (np.abs(places) < 0.03 * self._now.shape[1])
        if len(sides) == 2:  # a line moves whole, so its two ends must agree
            is_seen &= ~is_seen.all(0) | (np.abs(places[0] - places[1]) < JITTER.ends_apart)
        if len(rows := np.flatnonzero(is_seen.any(0))) < _LEAST_BORDER * len(shifts):
            return shifts
        places = (places * is_seen).sum(0)[rows] / is_seen.sum(0)[rows]
        # The edge of a film's gate is ragged too, but it stays as it is.
        usual = self._border[rows]
        usual = np.where(np.isnan(usual), places, usual)
        self._border[rows] = usual + _STEADY_RATE * (places - usual)
        self._unrest += _RATE * (float(np.median(np.abs(places - usual))) - self._unrest)
        if self._unrest * strength < JITTER.restless:
            return shifts
        # Something dark beside the border widens it for a few lines, unlike the picture.
        extra = places - shifts[rows]
        usual = np.sort(sliding_window_view(np.pad(extra, 7, "edge"), 15))[:, 7]
        extra = np.where(np.abs(extra - usual) < JITTER.ends_apart, extra, usual)
        return np.asarray(shifts + np.interp(np.arange(len(shifts)), rows, extra))


def _both_halves(found: Plane) -> tuple[Plane, float, float]:
    """Each line's shift, the variance of its error, and the variance that its halves share.

    Jitter moves a whole line, and differs from line to line. Noise and motion do not do both.
    """
    (left, right), sharpness = found[:, :2].T, found[:, 2:].T
    weights = sharpness / (sharpness + JITTER.sharp)
    shifts = (weights * (left, right)).sum(0) / (weights.sum(0) + 0.05)
    if np.count_nonzero(is_clear := weights.min(0) > 0.3) < 8:
        return shifts, 0.3, 0.0
    apart, together = (
        _variance(values)
        for values in ((left - right)[is_clear], np.diff((left + right)[is_clear]))
    )
    return shifts, apart / 4, max(together - _variance(np.diff((left - right)[is_clear])), 0) / 8


def _variance(values: Plane) -> float:
    """The variance, from the median square, which a few wild lines do not change."""
    return float(np.partition(np.square(values), len(values) // 2)[len(values) // 2]) / 0.455
