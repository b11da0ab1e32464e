"""Still pictures for a scene's layers: photos, shapes, print, shading and grain-like texture."""

import string

import cv2
import numpy as np

from streamfilt.frame import Plane
from streamfilt.measure.sensor import Floats, Spectrum
from training.chance import Chance
from training.sources import Library, resized


def surface(library: Library, chance: Chance, side: int) -> Floats:
    kind = chance.random()
    if kind < 0.68:
        picture = _photo(library, chance, side)
    elif kind < 0.76:
        picture = _shapes(chance, side)
    elif kind < 0.83:
        picture = _lattice(chance, side)
    elif kind < 0.88:
        picture = _print(chance, side)
    else:
        picture = _shading(chance, side)
    if chance.happens(0.85 if kind >= 0.88 else 0.2):
        picture = _textured(picture, chance)
    if chance.happens(0.1):
        picture = np.asarray(cv2.GaussianBlur(picture, (0, 0), chance.between(0.5, 2.5)))
    elif chance.happens(0.3):
        picture = picture + chance.uniform(0.2, 1) * (picture - cv2.blur(picture, (3, 3)))
    return picture


def colour(chance: Chance, saturation: float = 25) -> tuple[float, ...]:
    return (chance.uniform(0, 255), *chance.normal(128, saturation, 2).clip(16, 240).tolist())


def _photo(library: Library, chance: Chance, side: int) -> Floats:
    photo = chance.pick(library.photos)
    widest = min(photo.shape[:2])
    span = min(int(chance.uniform(0.8 * side, max(1.25 * widest, side))), widest)
    top, left = (chance.whole(0, length - span) for length in photo.shape[:2])
    patch = resized(photo[top : top + span, left : left + span], side / span)
    return np.ascontiguousarray(np.rot90(patch, chance.whole(0, 3)), np.float32)


def _shapes(chance: Chance, side: int) -> Floats:
    """Lee, Mumford and Huang, "Occlusion Models for Natural Images": the dead leaves model."""
    canvas = np.full((2 * side, 2 * side, 3), colour(chance), np.uint8)
    saturation = chance.between(4, 45)
    for _ in range(int(chance.between(20, 1500))):
        x, y = (chance.whole(0, 2 * side) for _ in range(2))
        size, ink = int(min(4 / chance.uniform(0.01, 1), side)), colour(chance, saturation)
        corner = (x + chance.whole(-3 * size, 3 * size), y + chance.whole(-3 * size, 3 * size))
        if chance.happens(0.5):
            cv2.circle(canvas, (x, y), size, ink, -1)
        elif chance.happens(0.5):
            cv2.rectangle(canvas, (x, y), corner, ink, -1)
        else:
            cv2.line(canvas, (x, y), corner, ink, chance.whole(1, 6))
    return resized(canvas, 0.5).astype(np.float32)


def _lattice(chance: Chance, side: int) -> Floats:
    """Windows, tiles or a fence, in perspective."""
    count = side // chance.whole(3, 12)
    inks = np.array([colour(chance, 15) for _ in range(chance.whole(3, 6))], np.uint8)
    tiles = inks[chance.integers(1, len(inks), (count, count))].repeat(8, 0).repeat(8, 1)
    tiles[np.arange(len(tiles)) % 8 < chance.whole(1, 4)] = inks[0]
    tiles[:, np.arange(len(tiles)) % 8 < chance.whole(0, 3)] = inks[0]
    view = np.eye(3) + chance.normal(0, 1, (3, 3)) * [[0.2, 0.2, 0], [0.2, 0.2, 0], [2e-4, 2e-4, 0]]
    view[:2] *= 2 * side / len(tiles)
    seen = cv2.warpPerspective(tiles, view, (2 * side, 2 * side), borderMode=cv2.BORDER_WRAP)
    return resized(seen, 0.5).astype(np.float32)


def _print(chance: Chance, side: int) -> Floats:
    canvas = np.full((side, side, 3), colour(chance, 6), np.uint8)
    ink, size = colour(chance, 10), chance.between(0.28, 0.9)
    for row in range(0, side, int(size * chance.uniform(32, 60))):
        write(canvas, words(chance, side // 3), (0, row), size, ink)
    return canvas.astype(np.float32)


def words(chance: Chance, length: int) -> str:
    return "".join(chance.choice(list(string.ascii_letters + "0123456789.,:" + " " * 12), length))


def write(
    canvas: Plane, text: str, origin: tuple[int, int], size: float, ink: tuple[float, ...]
) -> None:
    cv2.putText(canvas, text, origin, cv2.FONT_HERSHEY_SIMPLEX, size, ink, 1, cv2.LINE_AA)


def _shading(chance: Chance, side: int) -> Floats:
    knots, depth = chance.whole(2, 6), chance.between(0.5, 35)
    waves = np.dstack([chance.smooth(side, knots) * depth * share for share in (1, 0.3, 0.3)])
    return np.asarray(waves + np.array(colour(chance, 12), np.float32))


def _textured(picture: Floats, chance: Chance) -> Floats:
    """Wallpaper, cloth or asphalt: it looks like grain, but belongs to the scene."""
    side, blur = len(picture), chance.uniform(0, 1.3)
    blur *= chance.happens(0.7)
    spectrum = Spectrum((blur, blur * chance.between(0.6, 1.6)), 2 * chance.random() ** 3)
    texture = chance.grain(side, spectrum)
    for _ in range(chance.pick([0, 0, 1, 2])):  # threads, or the grain of wood
        streaks = chance.grain(side, Spectrum((chance.between(1.5, 25), chance.uniform(0, 0.7))))
        texture = (texture + chance.between(0.3, 1.5) * streaks).T
    texture /= texture.std()
    if chance.happens(0.4):
        texture = np.sign(texture) * np.abs(texture) ** chance.uniform(0.6, 1.6)
    if chance.happens(0.5):
        texture *= (3 * chance.smooth(side, 5) + 1).clip(0, 1)
    tint = np.array([1, *chance.normal(0, 0.1, 2)], np.float32)
    textured: Floats = picture + texture[..., None] * tint * chance.between(2, 24)
    return textured
