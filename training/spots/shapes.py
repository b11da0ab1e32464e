"""Marks of dirt beyond those of `streamfilt noise`.

A shape takes points round its centre, as complex numbers in units of its radius, and says how much
of each it covers.
"""

from collections.abc import Callable, Sequence

import cv2
import numpy as np

from streamfilt.frame import Plane
from training import cameras
from training.cameras import Video
from training.chance import Chance

Shape = Callable[[Plane, Chance], Plane]
_REACH = 3.5


def _bent(points: Plane, chance: Chance) -> Plane:
    """The distance from the centre, in a space that is stretched and dented."""
    turned, stretch = points * np.exp(7j * chance.random()), chance.between(1, 1.7)
    turned, rough = turned.real * stretch + 1j * turned.imag / stretch, chance.uniform(0, 0.25)
    dents = sum(
        chance.normal(0, rough) * np.sin(k * np.angle(turned) + 7 * chance.random())
        for k in (1, 2, 3)
    )
    return np.asarray(np.abs(turned) / np.exp(dents))


def soft(points: Plane, chance: Chance) -> Plane:
    """Dust that lay out of focus."""
    return np.asarray(np.exp(-(_bent(points, chance) ** chance.between(1.6, 5))))


def stain(points: Plane, chance: Chance) -> Plane:
    """A drop that dried, which the picture shows through."""
    outline = ((1 - _bent(points, chance)) * chance.between(2, 12) + 0.5).clip(0, 1)
    slope = (points * np.exp(7j * chance.random())).real * chance.uniform(0, 0.5)
    return np.asarray(outline * (chance.uniform(0.25, 0.7) * (1 + slope)).clip(0, 1))


def ring(points: Plane, chance: Chance) -> Plane:
    distance = _bent(points, chance)
    wall = np.exp(-(((distance - 1) / chance.between(0.15, 0.45)) ** 2))
    gap = np.cos(np.angle(points) + 7 * chance.random()) * chance.uniform(0, 0.6)
    return np.asarray(np.maximum(wall * (1 + gap), (distance < 1) * chance.uniform(0, 0.3)))


def smear(points: Plane, chance: Chance) -> Plane:
    """Something that was wiped along the film, or across it."""
    angle = chance.normal(np.pi / 2, 0.1) if chance.happens(0.5) else 7 * chance.random()
    turned = points * np.exp(1j * angle)
    across = turned.imag + chance.normal(0, 0.12) * turned.real**2
    length = np.where(turned.real > 0, 1.8, chance.uniform(0.4, 1.8))
    return np.asarray(
        np.exp(-((turned.real / length) ** 2) - (across / chance.between(0.15, 0.6)) ** 2)
    )


def clump(points: Plane, chance: Chance) -> Plane:
    centres = chance.normal(0, 0.7, (chance.whole(2, 5), 2)) @ np.array([1, 1j])
    return np.asarray(
        np.max([soft((points - own) * chance.uniform(1.2, 2.5), chance) for own in centres], 0)
    )


def ragged(points: Plane, chance: Chance) -> Plane:
    """A frayed flake with holes."""
    side = len(points)
    grain = cv2.GaussianBlur(chance.normal(size=(side, side)), (0, 0), max(side / 30, 0.7))
    depth = 1.5 * (1 - np.abs(points)) + 0.8 * grain / grain.std()
    return np.asarray(depth.clip(0, 1) * (np.abs(points) < 2))


TRAINED: Sequence[Shape] = (soft, soft, stain, ring, smear, clump)
HELD_OUT: Sequence[Shape] = (ragged,)
"""No network sees these, so they show what carries over to other dirt."""


def soiled(clean: Video, chance: Chance, zoom: float, shapes: Sequence[Shape] = TRAINED) -> Video:
    """From a few large marks to a crowd of specks, new in each frame."""
    video, side = [own.astype(np.float32) for own in clean], clean[0].shape[1]
    usual = chance.between(0.9, 6) * zoom ** chance.random()
    count = min(chance.between(2, 70), 400 / usual**2) / zoom
    shapes = [chance.pick(shapes) for _ in range(chance.whole(1, 4))]
    whites, density = chance.pick([0, 0.2, 0.5, 0.8, 1]), chance.between(0.45, 1.6)
    for number in range(len(video[0])):
        for _ in range(chance.poisson(count * chance.between(0.5, 2))):
            radius = min(max(usual * chance.lognormal(0, 0.45), 0.7), 12 * zoom)
            half = 2 * int(_REACH * radius / 2 + 1)
            axis = np.arange(-half, half) / radius
            points = axis + 1j * axis[:, None] + complex(*chance.random(2)) / radius
            cover = chance.pick(shapes)(points, chance) * density * chance.between(0.6, 1.3)
            ink = abs(255 * chance.happens(whites) - chance.uniform(10, 60))
            tints = 128 + chance.normal(0, 15, 2) * chance.happens(0.12)
            corner = 2 * chance.integers(0, side // 2, 2) - half
            _lay([own[number] for own in video], cover.clip(0, 1), corner, (ink, *tints))
    return cameras.quantised(video)


def _lay(planes: Sequence[Plane], cover: Plane, corner: Plane, inks: Sequence[float]) -> None:
    top, left = np.maximum(-corner, 0)
    cover, (y, x) = cover[top:, left:], np.maximum(corner, 0)
    for plane, ink, step in zip(planes, inks, (1, 2, 2), strict=True):
        own = cover.reshape(len(cover) // step, step, -1, step).mean((1, 3))
        window = plane[y // step :, x // step :][: own.shape[0], : own.shape[1]]
        window += own[: window.shape[0], : window.shape[1]] * (ink - window)
