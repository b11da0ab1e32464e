"""Small generated scenes whose truth is known."""

import numpy as np

from streamfilt.filters.auto.denoiser import Denoiser
from streamfilt.frame import FrameFormat

HEIGHT, WIDTH = 144, 192
STAGES = ("despeckle", "temporal", "spatial")


def landscape(seed=0, shift=(0.0, 0.0), shape=(HEIGHT, WIDTH), everywhere=False):
    """Shapes and patches of texture on a smooth ground. It can be moved by any amount."""
    rng = np.random.default_rng(seed)
    y, x = np.indices(shape) - np.reshape(shift, (2, 1, 1))

    def waves(count, frequency):
        parts = rng.normal(0, frequency, (count, 2)), rng.uniform(0, 7, count)
        total = sum(np.cos(a * y + b * x + phase) for (a, b), phase in zip(*parts, strict=True))
        return total / np.sqrt(count / 2)

    textured = np.maximum((1 + np.tanh(4 * waves(4, 0.03))) / 2, 2 * everywhere)
    return (
        120 + 12 * waves(6, 0.02) + 25 * np.tanh(3 * waves(8, 0.07)) + 9 * textured * waves(20, 0.6)
    )


def pan(frames, speed=(0.3, 0.8), seed=0):
    return [landscape(seed, (speed[0] * k, speed[1] * k)) for k in range(frames)]


def quantised(picture):
    return np.clip(np.rint(picture), 0, 255).astype(np.uint8)


def grainy(pictures, sigma, seed=1):
    rng = np.random.default_rng(seed)
    return [quantised(picture + sigma * rng.normal(size=picture.shape)) for picture in pictures]


def struck(pictures, share, values=256, seed=2):
    rng = np.random.default_rng(seed)
    return [
        np.where(rng.random(p.shape) < share, rng.choice(values, p.shape), p).astype(np.uint8)
        for p in map(quantised, pictures)
    ]


def psnr(result, truth):
    return 10 * np.log10(255**2 / max(np.mean((np.asarray(result, float) - truth) ** 2), 1e-9))


class Rig:
    """A denoiser for grey pictures, with its meters in reach."""

    def __init__(self, effort="normal", shape=(HEIGHT, WIDTH)):
        self.denoiser = Denoiser(FrameFormat(shape[1], shape[0], "grey"), STAGES, 1, effort)

    def __call__(self, picture):
        result = np.empty_like(picture)
        self.denoiser.apply([picture], [result], 1)
        return result

    def after(self, pictures):
        for picture in pictures:
            self(picture)
        return self

    @property
    def grain(self):
        return self.denoiser._grain.meters[0].grain

    @property
    def impulses(self):
        return self.denoiser._impulses.worst
