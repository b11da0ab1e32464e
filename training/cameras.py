"""A wide family of noises. Each property is drawn apart from the others."""

import cv2
import numpy as np

from streamfilt.frame import Plane
from streamfilt.measure.sensor import Floats, NoiseField, Spectrum, by_brightness
from training.chance import Chance

Video = list[Plane]
"""Y, Cb and Cr of 4:2:0, each as (frames, rows, columns)."""


def subsampled(frames: Floats) -> Video:
    return [frames[..., 0], halved(frames[..., 1]), halved(frames[..., 2])]


def halved(planes: Floats) -> Floats:
    rows = planes[..., ::2, :] + planes[..., 1::2, :]
    return (rows[..., ::2] + rows[..., 1::2]) / 4


def quantised(video: Video) -> Video:
    return [np.rint(planes).clip(0, 255).astype(np.uint8) for planes in video]


def white(video: Video, chance: Chance) -> Video:
    sigma = chance.between(2.5, 32)
    chroma = sigma if chance.happens(0.7) else sigma * chance.uniform(0.4, 1)
    return [
        planes + level * chance.standard_normal(planes.shape, np.float32)
        for planes, level in zip(video, (sigma, chroma, chroma), strict=True)
    ]


def camera(video: Video, chance: Chance, is_watching: bool) -> Video:
    length, side = video[0].shape[:2]
    sigma = chance.between(1.4, 18) if chance.happens(0.5) else chance.between(3.5, 12)
    memory = chance.uniform(0.1, 0.75) if chance.happens(0.4) else 0
    memory = chance.uniform(0.75, 0.93) if chance.happens(0.05) else memory
    if is_watching:  # such cameras have a denoiser of their own
        sigma, memory = chance.between(1.5, 8), chance.uniform(0, 0.9) * chance.happens(0.6)
    level = sigma * _unevenness(video[0], chance)
    luma = NoiseField((side, side), _spectrum(chance, 1.1, 2.2), memory)
    mosaic = chance.pick([None, None, cv2.COLOR_BayerRG2BGR, cv2.COLOR_BayerGR2BGR_EA])
    noise = np.array([luma.shaped(_sensed(chance, side, mosaic)) for _ in range(length)])
    noise /= noise.std()
    if chance.happens(0.1):  # a camera's own denoiser lets the large values through
        noise = np.sign(noise) * np.abs(noise) ** chance.uniform(1, 1.6)
        noise /= noise.std()
    if chance.happens(0.15):
        noise += chance.between(0.08, 0.6) * chance.standard_normal((length, side, 1), np.float32)
    result = [video[0] + level * noise]
    if chance.happens(0.08):
        result[0] += sigma * chance.between(0.3, 1.5) * _interference(chance, length, side)
    if chance.happens(0.06):
        result[0] += _fixed_pattern(chance, side, sigma)
    blotches = _spectrum(chance, 3, 8)
    level = halved(level) * chance.between(0.25, 1.15) * chance.happens(0.95)
    for planes in video[1:]:
        field = NoiseField(planes.shape[1:], blotches, memory)
        noise = np.array([field.draw(chance) for _ in range(length)])
        result.append(planes + level * chance.between(0.85, 1.2) * noise)
    return result


def _spectrum(chance: Chance, usual: float, most: float) -> Spectrum:
    blur = chance.uniform(0, most / 1.3 if chance.happens(0.12) else usual)
    across, down = blur, blur
    if chance.happens(0.22):  # tape and analogue links smear along the line
        across, down = chance.uniform(0.3, most), chance.uniform(0, usual / 2)
    sharpening = chance.uniform(0.3, 3) * chance.happens(0.25)
    return Spectrum((down, across), sharpening, chance.uniform(0, 0.6) * chance.happens(0.2))


def _sensed(chance: Chance, side: int, mosaic: int | None) -> Floats:
    """White noise, or the brightness of white noise that was demosaiced."""
    noise = chance.standard_normal((side, side), np.float32)
    if mosaic is None:
        return noise
    colours = cv2.cvtColor((noise * 4000 + 30000).clip(0, 65535).astype(np.uint16), mosaic)
    return (cv2.cvtColor(colours, cv2.COLOR_BGR2GRAY).astype(np.float32) - 30000) / 4000


def _unevenness(luma: Floats, chance: Chance) -> Floats:
    """How the noise varies with brightness, over the picture, and as the gain changes."""
    length, side = luma.shape[:2]
    slope = chance.uniform(-0.5, 0.5) * np.linspace(-1, 1, 6)
    curve = np.exp(slope + chance.normal(0, 0.18, 6)) if chance.happens(0.8) else np.ones(6)
    level = by_brightness(luma / 255, curve.tolist())
    if chance.happens(0.12):
        level *= np.exp(0.25 * chance.smooth(side, 2))
    if chance.happens(0.08):
        level[chance.whole(1, length - 1) :] *= chance.between(0.35, 2.5)
    return level


def _interference(chance: Chance, length: int, side: int) -> Floats:
    """Herringbone and hum: a wave that drifts, and whose phase wanders from line to line."""
    down, across = chance.uniform(-np.pi, np.pi, 2) * chance.pick([1, 1, 0.3])
    frame, y, x = np.ogrid[:length, :side, :side]
    jitter = chance.normal(0, chance.between(0.02, 1), (length, side, 1)).cumsum(1)
    phase = down * y + across * x + chance.between(0.3, np.pi) * frame + jitter
    return np.asarray(np.sin(phase.astype(np.float32)) * 2**0.5)


def _fixed_pattern(chance: Chance, side: int, sigma: float) -> Floats:
    def amount(probability: float) -> float:
        return min(sigma * chance.between(0.3, 1.8), 9) * chance.happens(probability)

    pattern = amount(0.7) * chance.normal(size=(side, side))
    pattern += amount(1) * chance.normal(size=side) + amount(0.1) * chance.normal(size=(side, 1))
    hot = chance.random((side, side)) < chance.between(5e-5, 1e-3) * chance.happens(0.5)
    return np.asarray(pattern + hot * chance.uniform(30, 220, hot.shape), np.float32)


def struck(video: Video, chance: Chance) -> Video:
    """Impulses in each plane alone, or sparkles of random colour."""
    share, kind = chance.between(0.002, 0.12), chance.pick(["extremes", "any", "any", "sparkles"])
    if kind != "sparkles" and chance.happens(0.7):
        values = [0, 255] if kind == "extremes" else range(256)
        return [
            np.where(chance.random(p.shape) < share, chance.choice(values, p.shape), p)
            for p in video
        ]
    hit = chance.random(video[0].shape) < share / 2
    colours = chance.integers(0, 256, (hit.size, 1, 3), np.uint8)
    sparkles = cv2.cvtColor(colours, cv2.COLOR_RGB2YCrCb).reshape(*hit.shape, 3)
    covered = halved(hit.astype(np.float32))
    return [np.where(hit, sparkles[..., 0], video[0])] + [
        planes * (1 - covered) + halved(sparkles[..., k].astype(np.float32) * hit)
        for planes, k in zip(video[1:], (2, 1), strict=True)
    ]
