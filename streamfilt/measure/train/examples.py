"""Windows drawn from a noisy clip, each with the value that its centre should have."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from streamfilt.errors import StreamfiltError
from streamfilt.frame import Frame, Plane
from streamfilt.measure.colour import to_unit_rgb

COUNT = 200_000


@dataclass(frozen=True)
class Examples:
    """The samples are in 8-bit units, and the examples in random order."""

    windows: Plane
    """Shape (count, 9, channels), in raster order."""
    truth: Plane
    """Shape (count, channels)."""
    frames: int
    last: tuple[Frame, Frame]
    """A clean and a noisy frame to try the result on."""


def draw_examples(pairs: Iterable[Sequence[Frame]], *, in_rgb: bool) -> Examples:
    """Draw RGB pixels, or samples of the native planes, from pairs of (clean, noisy) frames.

    Every frame has an equal share, and the memory taken does not grow with their number.
    """
    random, channels = np.random.default_rng(0), 3 if in_rgb else 1
    windows = np.zeros((COUNT, 9, channels), np.float32)
    truth = np.zeros((COUNT, channels), np.float32)
    frames = 0
    for frames, (clean, noisy) in enumerate(pairs, 1):
        slots = random.choice(COUNT, random.binomial(COUNT, 1 / frames), replace=False)
        pictures = list(zip(_pictures(clean, in_rgb), _pictures(noisy, in_rgb), strict=True))
        sizes = np.cumsum([picture.size for picture, _ in pictures])
        shares = np.split(slots, sizes[:-1] * len(slots) // sizes[-1])
        row_step = 2 if noisy.format.interlaced else 1
        for (wanted, given), share in zip(pictures, shares, strict=True):
            windows[share], truth[share] = _draw(wanted, given, len(share), row_step, random)
    if not frames:
        raise StreamfiltError("there are no frames to learn from: check --start")
    return Examples(windows, truth, frames, (clean, noisy))


def _pictures(frame: Frame, in_rgb: bool) -> list[Plane]:
    """What a filter takes at once, as arrays of shape (rows, columns, channels)."""
    if in_rgb:
        return [np.moveaxis(to_unit_rgb(frame).clip(0, 1) * 255, 0, -1)]
    planes = frame.planes[: frame.format.channels]
    return [plane[..., None] / np.float32(frame.format.level) for plane in planes]


def _draw(
    clean: Plane, noisy: Plane, count: int, row_step: int, random: Generator
) -> tuple[Plane, Plane]:
    height, width = clean.shape[:2]
    y, x = random.integers(height, size=count), random.integers(width, size=count)
    dy, dx = np.mgrid[-1:2, -1:2].reshape(2, 9)
    rows = np.pad(np.arange(height), row_step, "reflect")[y[:, None] + (dy + 1) * row_step]
    columns = np.pad(np.arange(width), 1, "reflect")[x[:, None] + dx + 1]
    return noisy[rows, columns], clean[y, x]
