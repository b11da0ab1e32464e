"""Noise as a camera delivers it: coarse, uneven over brightness, and slow to change."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from streamfilt.frame import Frame, FrameFormat, Plane

Floats = NDArray[np.floating[Any]]
# After a camera's gamma, shot noise is strongest in the shadows. From black to white:
_SHADOWS_FIRST = (1.1, 1.25, 1, 0.8, 0.6)
_COLOUR_BLUR = 3
# What a unit of Cb and of Cr adds to R, G and B.
_COLOUR_AXES = ((0, 1.402), (-0.344, -0.714), (1.772, 0))


@dataclass(frozen=True)
class Spectrum:
    """What a camera's processing has made of white noise."""

    blur: tuple[float, float] = (0, 0)
    """The deviation of a Gaussian blur, down and across, in samples."""
    sharpening: float = 0
    """The amount of an unsharp mask."""
    white: float = 0
    """The share of the variance that stays white."""

    def response(self, shape: tuple[int, ...]) -> Floats:
        """The gain at each frequency of `rfft2`. It keeps the variance."""
        down = 2 * np.pi * np.fft.fftfreq(shape[0])[:, None]
        across = 2 * np.pi * np.fft.fftfreq(shape[1])
        gain = np.exp(-((self.blur[0] * down) ** 2 + (self.blur[1] * across) ** 2) / 2)
        radius = 1 + max(self.blur)
        gain *= 1 + self.sharpening * (1 - np.exp(-(radius**2) * (down**2 + across**2) / 2))
        power = (1 - self.white) * gain**2 / np.mean(gain**2) + self.white
        return np.asarray(np.sqrt(power[:, : shape[1] // 2 + 1]), np.float32)


class NoiseField:
    """One plane's noise from frame to frame, with a deviation of 1."""

    def __init__(self, shape: tuple[int, ...], spectrum: Spectrum, memory: float) -> None:
        """`memory` is the correlation between one frame's noise and the next's."""
        self._shape, self._response, self._memory = shape, spectrum.response(shape), memory
        self._last: Floats | None = None

    def draw(self, random: Generator) -> Floats:
        return self.shaped(random.standard_normal(self._shape, np.float32))

    def shaped(self, fresh: Floats) -> Floats:
        """The next frame's noise, made from the white noise `fresh`."""
        noise: Floats = np.fft.irfft2(np.fft.rfft2(fresh) * self._response, self._shape)
        if self._last is not None:
            noise = self._memory * self._last + math.sqrt(1 - self._memory**2) * noise
        self._last = noise
        return noise


def by_brightness(brightness: Floats, factors: Sequence[float]) -> Floats:
    """Interpolate between factors that are spaced evenly from black (0) to white (1)."""
    return np.interp(brightness, np.linspace(0, 1, len(factors)), factors).astype(np.float32)


def camera_noise(
    frame: Frame,
    random: Generator,
    state: dict[FrameFormat, list[NoiseField]],
    sigma: float,
    chroma: float,
    size: float,
    memory: float,
) -> list[Plane]:
    form = frame.format
    planes, (across, down) = frame.planes[: form.channels], form.chroma_shift
    if form not in state:
        chroma_blur = (_COLOUR_BLUR * size / (1 << down), _COLOUR_BLUR * size / (1 << across))
        blurs = [(size, size), chroma_blur, chroma_blur]
        state.clear()
        state[form] = [
            NoiseField(plane.shape, Spectrum(blur), memory)
            for plane, blur in zip(planes, blurs, strict=False)
        ]
    black, white = form.limits(0)
    luma = planes[form.luma_plane].astype(np.float32)
    level = sigma * form.level * by_brightness((luma - black) / (white - black), _SHADOWS_FIRST)
    grain, *colours = (field.draw(random) for field in state[form])
    noises = [grain * level]
    noises += [noise * level[:: 1 << down, :: 1 << across] * chroma for noise in colours]
    if form.colour == "rgb":
        noises = [noises[0] + blue * noises[1] + red * noises[2] for blue, red in _COLOUR_AXES]
    return [plane + noise for plane, noise in zip(planes, noises, strict=True)]
