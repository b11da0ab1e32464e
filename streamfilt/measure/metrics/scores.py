"""How far a test picture lies from the clean one.

`mae`, `mse`, `nmse`, `snr`, `psnr` and `ncd` follow Smolka, "Nonlinear Techniques of Noise
Reduction in Digital Color Images", 1.14 to 1.18. `noise_reduction`, `mr_mse` and `spoiled` follow
Meher, "Development of Some Novel Nonlinear and Adaptive Digital Image Filters for Efficient Noise
Suppression", 1.10 to 1.14.
"""

import math
from collections.abc import Iterable, Iterator
from dataclasses import astuple, dataclass
from itertools import repeat

import numpy as np
from numpy.typing import NDArray

from streamfilt.frame import Frame, Plane
from streamfilt.measure.colour import Channels, to_luv, to_unit_rgb
from streamfilt.measure.metrics.ssim import ssim

Scores = dict[str, float]
"""Each metric's value. A ratio with nothing to divide by is infinite, or NaN if it is 0/0."""

_BAND_PIXELS = 1 << 15


@dataclass
class Tally:
    """Sums over any number of frames. Tallies add up; their scores do not."""

    samples: int = 0
    absolute_error: float = 0
    squared_error: float = 0
    restored_error: float = 0
    clean_energy: float = 0
    peak_energy: float = 0
    similarity: float = 0

    colour_pixels: int = 0
    colour_error: float = 0
    colour_length: float = 0

    pixels: int = 0
    noise_energy: float = 0
    struck: int = 0
    """The pixels in which the noisy frame differs from the clean one."""
    changed: int = 0
    """The pixels in which the filter's output differs from its input."""
    struck_and_changed: int = 0

    def __add__(self, other: "Tally") -> "Tally":
        return Tally(*(a + b for a, b in zip(astuple(self), astuple(other), strict=True)))

    def scores(self) -> Scores:
        scores = {
            "psnr": _decibels(self.peak_energy, self.squared_error),
            "ssim": _ratio(self.similarity, self.samples),
            "mae": _ratio(self.absolute_error, self.samples),
            "mse": _ratio(self.squared_error, self.samples),
            "nmse": _ratio(self.squared_error, self.clean_energy),
            "snr": _decibels(self.clean_energy, self.squared_error),
            "mr_mse": _ratio(self.restored_error, self.samples),
        }
        if self.colour_pixels:
            scores["ncd"] = _ratio(self.colour_error, self.colour_length)
        if self.pixels:
            spoiled = self.changed - self.struck_and_changed
            scores["noise_reduction"] = _decibels(self.noise_energy, self.squared_error)
            scores["spoiled"] = _ratio(spoiled, self.pixels - self.struck)
            scores["precision"] = _ratio(self.struck_and_changed, self.changed)
            scores["recall"] = _ratio(self.struck_and_changed, self.struck)
        return scores


def score(
    clean: Iterable[Frame], test: Iterable[Frame], noisy: Iterable[Frame] | None = None
) -> Scores:
    """Every metric over a clip. `noisy` is what the filter that made `test` was given."""
    pairs = zip(clean, test, strict=True)
    inputs: Iterable[Frame | None] = repeat(None) if noisy is None else noisy
    tallies = (tally(*pair, given) for pair, given in zip(pairs, inputs, strict=noisy is not None))
    return sum(tallies, Tally()).scores()


def psnr(clean: Iterable[Frame], test: Iterable[Frame]) -> float:
    """`score(clean, test)["psnr"]`, many times faster."""
    peak_energy = squared_error = 0.0
    for truth, result in zip(clean, test, strict=True):
        for a, b in _plane_pairs(truth, result):
            peak_energy += a.size * truth.format.peak**2
            squared_error += _squared_error(a, b)
    return _decibels(peak_energy, squared_error)


def linear_ncd(clean: Frame, test: Frame) -> float:
    """NCD with the samples taken as linear light, which is what reproduces Smolka's tables."""
    return _colour_tally(clean, test, linear=True).scores()["ncd"]


def tally(clean: Frame, test: Frame, noisy: Frame | None = None, *, ncd: bool = True) -> Tally:
    """One frame's sums. `ncd` takes longer than all the rest together."""
    peak = clean.format.peak
    total = sum((_plane_tally(a, b, peak) for a, b in _plane_pairs(clean, test)), Tally())
    if ncd:
        total += _colour_tally(clean, test)
    if noisy is not None:
        total += _detector_tally(clean, test, noisy)
    return total


def differences(first: Frame, second: Frame) -> NDArray[np.bool_]:
    """For each pixel, whether any of its samples differs.

    A subsampled Cb, Cr pair counts as one more pixel, as it is one more decision for a filter.
    """
    masks = (
        np.logical_or.reduce([first.planes[p] != second.planes[p] for p in group]).ravel()
        for group in first.format.groups
    )
    return np.concatenate(list(masks))


def _plane_pairs(clean: Frame, test: Frame) -> Iterator[tuple[Plane, Plane]]:
    """Alpha counts where both frames have it, as it does in FFmpeg's PSNR."""
    a, b = clean.format, test.format
    if (a.colour, a.bits, a.shapes[: a.channels]) != (b.colour, b.bits, b.shapes[: b.channels]):
        raise ValueError(f"cannot compare {a} with {b}")
    return zip(clean.planes, test.planes, strict=False)


def _plane_tally(clean: Plane, test: Plane, peak: int) -> Tally:
    absolute = squared = energy = cross = clean_sum = offset = 0.0
    for rows in _bands(*clean.shape):
        truth = clean[rows].astype(float)
        error = test[rows] - truth
        absolute += np.abs(error).sum()
        squared += _dot(error, error)
        energy += _dot(truth, truth)
        cross += _dot(error, truth)
        clean_sum += truth.sum()
        offset += error.sum()
    # gain * test - clean, written as gain * error + (gain - 1) * clean so that nothing cancels.
    gain = clean_sum / (clean_sum + offset) if clean_sum + offset else 1.0
    restored = gain**2 * squared + 2 * gain * (gain - 1) * cross + (gain - 1) ** 2 * energy
    return Tally(
        samples=clean.size,
        absolute_error=absolute,
        squared_error=squared,
        restored_error=max(restored, 0),
        clean_energy=energy,
        peak_energy=clean.size * peak**2,
        similarity=clean.size * ssim(clean, test, peak),
    )


def _colour_tally(clean: Frame, test: Frame, linear: bool = False) -> Tally:
    form = clean.format
    total = Tally(colour_pixels=form.height * form.width)
    # Read as `clean` is: a container that loses the colour tags has changed no sample.
    test = Frame(test.planes, form)
    for rows in _bands(form.height, form.width):
        truth = to_luv(to_unit_rgb(clean, rows), linear)
        total.colour_error += _summed_length(to_luv(to_unit_rgb(test, rows), linear) - truth)
        total.colour_length += _summed_length(truth)
    return total


def _detector_tally(clean: Frame, test: Frame, noisy: Frame) -> Tally:
    struck, changed = differences(clean, noisy), differences(noisy, test)
    return Tally(
        pixels=struck.size,
        noise_energy=sum(_squared_error(a, b) for a, b in _plane_pairs(clean, noisy)),
        struck=int(np.count_nonzero(struck)),
        changed=int(np.count_nonzero(changed)),
        struck_and_changed=int(np.count_nonzero(struck & changed)),
    )


def _bands(height: int, width: int) -> Iterator[slice]:
    """A few rows at a time keep the temporaries in cache, whatever the frame's size."""
    rows = max(_BAND_PIXELS // width, 1)
    return (slice(top, top + rows) for top in range(0, height, rows))


def _squared_error(clean: Plane, test: Plane) -> float:
    errors = (test[rows] - clean[rows].astype(float) for rows in _bands(*clean.shape))
    return sum(_dot(error, error) for error in errors)


def _dot(first: Plane, second: Plane) -> float:
    # np.vdot would call BLAS, which leaves threads spinning and so disturbs a profile's timings.
    return float(np.einsum("ij,ij", first, second))


def _summed_length(vectors: Channels) -> float:
    return float(np.sqrt(np.square(vectors).sum(0)).sum())


def _ratio(part: float, whole: float) -> float:
    if whole:
        return float(part / whole)
    return math.inf if part else math.nan


def _decibels(signal: float, noise: float) -> float:
    ratio = _ratio(signal, noise)
    return 10 * math.log10(ratio) if ratio else -math.inf
