"""Small generated scenes whose truth is known."""

from fractions import Fraction

import av
import numpy as np

from streamfilt.filters.auto.denoiser import STAGES, Denoiser
from streamfilt.frame import FrameFormat

HEIGHT, WIDTH = 144, 192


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


def coded(pictures, codec="libx264", **options):
    """Grey pictures after a real encoder."""
    encoder = av.CodecContext.create(codec, "w")
    decoder = av.CodecContext.create(encoder.codec.canonical_name, "r")
    (encoder.height, encoder.width), encoder.pix_fmt = pictures[0].shape, "yuv420p"
    encoder.time_base = Fraction(1, 25)
    encoder.options = {"threads": "1", **{name: str(value) for name, value in options.items()}}
    packets = []
    for number, picture in enumerate(pictures):
        samples = np.vstack([picture, np.full_like(picture[::2], 128)])
        frame = av.VideoFrame.from_ndarray(samples, "yuv420p")
        frame.pts = number
        packets += encoder.encode(frame)
    packets += [*encoder.encode(None), None]
    return [f.to_ndarray()[: f.height].copy() for packet in packets for f in decoder.decode(packet)]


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
    def sigma(self):
        return self.denoiser.sigmas[0]

    @property
    def impulses(self):
        return self.denoiser.front_end.impulses.worst
