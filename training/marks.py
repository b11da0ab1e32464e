"""Dust, and the real things that can be taken for it. Each is drawn onto luma, in place."""

from collections.abc import Iterator

import cv2
import numpy as np

from streamfilt.frame import Plane
from training import lookalikes
from training.chance import Chance


def _masks(luma: Plane, ink: float, opacity: float) -> Iterator[Plane]:
    """A mask to draw on for each frame, which is then laid over that frame."""
    for frame in luma:
        mask = np.zeros(frame.shape, np.uint8)
        yield mask
        cover = cv2.GaussianBlur(mask, (3, 3), 0.5) * (opacity / 255)
        frame[:] = np.rint(frame + cover * (ink - frame.astype(np.float32)))


def dust(luma: Plane, chance: Chance) -> None:
    side, count = luma.shape[1], luma[0].size * chance.between(3e-5, 4e-4)
    for mask in _masks(luma, chance.pick([10, 240]), chance.uniform(0.4, 1)):
        for x, y in chance.integers(0, side, (chance.poisson(count), 2)).tolist():
            axes = (chance.whole(1, 3), chance.whole(1, 2))
            cv2.ellipse(mask, (x, y), axes, chance.uniform(0, 180), 0, 360, (255,), -1)


def rain(luma: Plane, chance: Chance) -> None:
    side, count = luma.shape[1], luma[0].size * chance.between(1e-4, 3e-3)
    slant, length = chance.normal(0, 0.3), chance.between(7, 40)
    for mask in _masks(luma, 240, chance.uniform(0.2, 0.9)):
        for x, y in chance.integers(0, side, (chance.poisson(count), 2)).tolist():
            fall = length * chance.uniform(0.8, 1.3)
            end = (round(x + slant * fall), round(y + fall))
            cv2.line(mask, (x, y), end, (255,), chance.pick([1, 1, 2]), cv2.LINE_AA)


def snow(luma: Plane, chance: Chance) -> None:
    frames = np.repeat(luma[..., None].astype(np.float32), 3, 3)
    lookalikes.snow(frames, chance, 1)
    luma[:] = np.rint(frames[..., 0])


def event(shape: tuple[int, ...], chance: Chance) -> Plane:
    """A streak or a glow in one late frame, from 0 to 1."""
    frames = np.zeros(shape, np.uint8)
    start, end = chance.integers(20, shape[1] - 20, (2, 2)).tolist()
    frame, is_glow = frames[chance.whole(8, len(frames) - 2)], chance.happens(0.3)
    width = chance.whole(3, 7) if is_glow else chance.pick([1, 1, 2])
    cv2.line(frame, start, start if is_glow else end, (255,), width, cv2.LINE_AA)
    return frames / np.float32(255)


def soft_glow(shape: tuple[int, ...], chance: Chance) -> Plane:
    """Such as a cell or a far lamp that lights up for one late frame, from 0 to 1."""
    frames, (y, x) = np.zeros(shape, np.float32), np.indices(shape[1:])
    top, left = chance.uniform(20, shape[1] - 20, 2)
    distance = np.hypot(y - top, x - left) / chance.between(3.5, 6)
    frames[chance.whole(8, len(frames) - 2)] = np.exp(-(distance**2) / 2)
    return frames


def stars(luma: Plane, chance: Chance) -> None:
    """They twinkle, and a meteor crosses them."""
    side = luma.shape[1]
    places = chance.integers(0, side, (int(luma[0].size * chance.between(1e-4, 2e-3)), 2))
    start, velocity = chance.uniform(0, side, 2), chance.normal(0, 10, 2)
    for number, mask in enumerate(_masks(luma, 255, 1)):
        for index, (x, y) in enumerate(places.tolist()):
            cv2.circle(mask, (x, y), index % 2, (chance.between(20, 255),), -1)
        tail, head = (
            ((start + k * velocity) % side).astype(int).tolist() for k in (number, number + 1)
        )
        cv2.line(mask, tail, head, (255,), 2)
