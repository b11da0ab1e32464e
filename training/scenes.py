"""Clean sequences: clips or layers in motion, with light, overlays, fades and cuts."""

from dataclasses import dataclass
from functools import partial

import cv2
import numpy as np

from streamfilt.measure.sensor import Floats, NoiseField, Spectrum
from training.chance import Chance
from training.sources import Library, resized
from training.surfaces import colour, surface, words, write

_ROOM = 2
"""A surface is this many times as wide as the view of it."""


@dataclass(frozen=True)
class Scene:
    frames: Floats
    """YCbCr 4:4:4 in 8-bit steps, as (frames, rows, columns, 3)."""
    cuts: list[int]


def scene(
    library: Library,
    chance: Chance,
    side: int,
    is_watched: bool,
    length: int | None = None,
    clip_share: float = 0.17,
    flickers: bool = True,
) -> Scene:
    """A watched scene is long, and the camera stands still."""
    is_long = not length and (chance.happens(0.08) or is_watched)
    length = length or (chance.whole(64, 128) if is_long else chance.whole(16, 32))
    cuts = []
    if not is_long and chance.happens(0.14):
        cuts = sorted({chance.whole(2, length - 2) for _ in range(chance.whole(1, 3))})
    shot = partial(_shot, library, chance, side, clip_share)
    frames = np.concatenate([shot(n, is_long, is_watched) for n in np.diff([0, *cuts, length])])
    if not cuts and chance.happens(0.03):
        fade = np.linspace(-0.3, 1.3, length, dtype=np.float32).clip(0, 1)[:, None, None, None]
        frames += fade * (shot(length, False, False) - frames)
    _light(frames, chance, flickers)
    if chance.happens(0.2):
        _particles(frames, chance)
    if chance.happens(0.12):
        _clock(frames, chance)
    if chance.happens(0.2) and not is_watched:
        _own_grain(frames, chance)
    return Scene(frames.clip(0, 255), cuts)


def _shot(
    library: Library,
    chance: Chance,
    side: int,
    clip_share: float,
    length: int,
    is_long: bool,
    is_watched: bool,
) -> Floats:
    if library.clips and not is_long and chance.happens(clip_share):
        frames = _excerpt(library, chance, side, length)
    else:
        still = chance.happens(0.85 if is_long else 0.35) or is_watched
        frames = _moving(surface(library, chance, _ROOM * side), chance, side, length, still)
        for _ in range(chance.pick([0, 0, 1] if is_watched else [0, 0, 1, 1, 1, 2, 3])):
            _overlay(frames, library, chance)
    contrast = chance.between(0.12, 0.7) if chance.happens(0.18) else chance.uniform(0.75, 1.1)
    saturation = contrast * chance.between(0.5, 1.5)
    lift = chance.uniform(0, 1) ** 2 * max(1 - contrast, 0.05) * 240
    gains = np.array([contrast, saturation, saturation], np.float32)
    frames *= gains
    frames += np.array([lift, *(128 - 128 * gains[1:])], np.float32)
    return frames


def _excerpt(library: Library, chance: Chance, side: int, length: int) -> Floats:
    clip = chance.pick(library.clips)
    span = min(int(chance.between(side, 3 * side)), *clip[0].shape[:2])
    top, left = (chance.whole(0, room - span) for room in clip[0].shape[:2])
    first, turns, last = chance.whole(0, 2 * len(clip)), chance.whole(0, 3), len(clip) - 1
    numbers = last - np.abs(np.arange(first, first + length) % (2 * last) - last)
    patches = (clip[n][top : top + span, left : left + span] for n in numbers)
    return np.array([np.rot90(resized(p, side / span), turns) for p in patches], np.float32)


def _moving(picture: Floats, chance: Chance, side: int, length: int, still: bool) -> Floats:
    """Views of a picture that pans, shakes, turns, zooms and bends."""
    if still:
        return np.repeat(picture[None, side // 2 :, side // 2 :][:, :side, :side], length, 0)
    speed = chance.between(0.03, 1.5) if chance.happens(0.6) else chance.between(1, 12)
    steps = speed * chance.drift(length, 2, chance.pick([0.6, 0.9, 0.99]))
    path = steps.cumsum(0) - steps.sum(0) / 2 + len(picture) / 2
    # Zoom and rotation, as one complex factor.
    spin = chance.between(0.0005, 0.015) * chance.happens(0.5)
    turns = np.exp(spin * chance.drift(length, 2, 0.95).cumsum(0) @ np.array([1, 1j]))
    knots, suppleness = chance.whole(3, 14), chance.between(0.05, 1.5) * chance.happens(0.45)
    bends = np.array([chance.smooth(side, knots) + 1j * chance.smooth(side, knots) for _ in "ab"])
    bending = (suppleness * chance.drift(length, 2, 0.7).cumsum(0)).clip(-9, 9)
    axis = np.arange(side, dtype=np.float32) - side / 2
    grid, shutter = axis + 1j * axis[:, None], chance.pick([0, 0.3, 0.6, 1])
    # Sampling an enlarged copy keeps the sharpness from changing with the fraction of a pixel.
    fine = cv2.resize(picture, None, fx=2, fy=2, interpolation=cv2.INTER_LANCZOS4)
    if chance.happens(0.45):
        fine += chance.uniform(0.3, 1.5) * (fine - cv2.blur(fine, (3, 3)))  # it aliases
    views = []
    for centre, step, turn, (a, b) in zip(path, steps, turns, bending, strict=True):
        places = 2 * (grid * complex(turn) + complex(*centre) + a * bends[0] + b * bends[1])
        maps = places.astype(np.complex64).view(np.float32).reshape(side, side, 2)
        view = cv2.remap(fine, maps, None, cv2.INTER_LINEAR, borderMode=cv2.BORDER_REFLECT)
        views.append(_smeared(np.asarray(view), step * shutter))
    return np.array(views)


def _smeared(view: Floats, travel: Floats) -> Floats:
    across, down = (min(round(abs(float(length))), 9) | 1 for length in travel)
    return view if across == down == 1 else np.asarray(cv2.blur(view, (across, down)))


def _overlay(frames: Floats, library: Library, chance: Chance) -> None:
    length, side = frames.shape[:2]
    outline = chance.smooth(_ROOM * side, chance.whole(4, 18)) - chance.uniform(0.2, 1.2)
    slope = np.hypot(*np.gradient(outline)) + 1e-4
    alpha = (outline / slope / chance.between(0.8, 3) + 0.5).clip(0, 1)
    picture = np.dstack([surface(library, chance, _ROOM * side), alpha])
    layer = _moving(picture, chance, side, length, chance.happens(0.12))
    frames += layer[..., 3:].clip(0, 1) * (layer[..., :3] - frames)


def _light(frames: Floats, chance: Chance, flickers: bool) -> None:
    """Flicker, exposure that hunts, passing shadows, fades and flashes."""
    length, side = frames.shape[:2]
    gain: Floats = np.ones((length, 1, 1), np.float32)
    if chance.happens(0.2) and flickers:
        wander = chance.drift(length, 1, chance.pick([0, 0.8, 0.97]))[..., None]
        gain = gain + chance.between(0.003, 0.06) * wander
    if chance.happens(0.15) and flickers:
        shadows = np.array([chance.smooth(side, chance.whole(2, 12)) for _ in range(3)])
        wander = chance.drift(length, 3, chance.pick([0.7, 0.95]))
        gain = gain + chance.between(0.003, 0.05) * np.tensordot(wander, shadows, 1)
    if chance.happens(0.04):
        gain = gain * np.linspace(1, chance.random(), length)[:: chance.pick([1, -1]), None, None]
    if chance.happens(0.08):
        start = chance.whole(1, length - 1)
        gain[start : start + chance.pick([1, 1, 2, length])] *= chance.between(0.5, 3)
    frames[..., 0] *= gain


def _particles(frames: Floats, chance: Chance) -> None:
    """Stars, distant lights, insects, rain and meteors: small, and real."""
    side = frames.shape[1]
    for _ in range(int(chance.between(1, 12))):
        place, width = chance.uniform(0, side, 2), chance.whole(1, 4)
        velocity = chance.normal(0, chance.between(1, 12), 2) * chance.happens(0.8)
        contrast = chance.between(15, 200) * chance.pick([1, 1, -1])
        tail = velocity * chance.pick([0, 0, 0.5, 1])
        for frame in frames:
            place = (place + velocity) % side
            mark = np.zeros((side, side), np.uint8)
            for share in np.linspace(0, 1, int(np.abs(tail).max()) + 1):
                x, y = (place + share * tail).astype(int).clip(0)
                mark[y : y + width, x : x + width] = 1
            frame[..., 0] += np.float32(contrast) * mark


def _clock(frames: Floats, chance: Chance) -> None:
    side = frames.shape[1]
    origin, size = (chance.whole(0, side // 2), chance.whole(16, side)), chance.between(0.3, 0.8)
    label, period = words(chance, 3), chance.pick([1, 2, 5, 12])
    ink = np.array(colour(chance, 3), np.float32)
    for number, frame in enumerate(frames):
        mask = np.zeros((side, side), np.uint8)
        write(mask, f"{label}:{37 * (number // period):03}", origin, size, (255,))
        frame += mask[..., None] * np.float32(1 / 255) * (ink - frame)


def _own_grain(frames: Floats, chance: Chance) -> None:
    """Footage that people call clean has faint grain of its own, and should be left as it is."""
    sigma, blur = chance.between(0.3, 1.3), chance.uniform(0, 0.7)
    field = NoiseField(frames.shape[1:3], Spectrum((blur, blur)), 0)
    for frame in frames:
        frame[..., 0] += sigma * field.draw(chance)
        frame[..., 1:] += sigma * chance.standard_normal(frame[..., 1:].shape, np.float32)
