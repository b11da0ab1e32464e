"""Real things that can be taken for damage. Each is drawn onto a scene's frames, in place."""

from collections.abc import Iterator, Sequence
from itertools import pairwise

import cv2
import numpy as np

from streamfilt.frame import Plane
from streamfilt.measure.sensor import Floats
from training.chance import Chance
from training.surfaces import colour, words

_FINE = 4
"""OpenCV draws to a 16th of a pixel with this shift."""
_FONTS = (cv2.FONT_HERSHEY_SIMPLEX, cv2.FONT_HERSHEY_DUPLEX, cv2.FONT_HERSHEY_TRIPLEX)


def _masks(frames: Floats, ink: Sequence[float], blur: float = 0) -> Iterator[Plane]:
    """A mask to draw on for each frame, which is then laid over that frame."""
    for frame in frames:
        yield (mask := np.zeros(frame.shape[:2], np.uint8))
        cover = cv2.GaussianBlur(mask, (0, 0), blur) if blur else mask
        frame += cover[..., None] * np.float32(1 / 255) * (np.array(ink, np.float32) - frame)


def _stroke(mask: Plane, start: complex, end: complex, width: float, opacity: float) -> None:
    ends = [(round(own.real * 2**_FINE), round(own.imag * 2**_FINE)) for own in (start, end)]
    ink = (255 * opacity * min(width, 1),)
    cv2.line(mask, ends[0], ends[1], ink, max(round(width), 1), cv2.LINE_AA, _FINE)


def _grey(chance: Chance, white: float) -> tuple[float, ...]:
    return (chance.uniform(190, 255) if chance.happens(white) else chance.uniform(0, 60), 128, 128)


def _flying(
    frames: Floats, chance: Chance, things: Plane, ink: Sequence[float], zoom: float
) -> None:
    """A thing is a row of its velocity, its width and its opacity. The shutter draws it out."""
    room = 1.3 * frames.shape[1]
    places = chance.uniform(0, room, (len(things), 2)) @ np.array([1, 1j])
    shutter, velocities = chance.pick([0, 0.1, 0.3, 0.5, 1]), things[:, 0].copy()
    for mask in _masks(frames, ink, chance.between(0.3, 1) * zoom):
        velocities += chance.normal(0, 0.04, (len(things), 2)) @ np.array([1, 1j]) * velocities
        places += velocities
        for place, velocity, (width, opacity) in zip(
            places, velocities, things[:, 1:].real, strict=True
        ):
            start = complex(place.real % room, place.imag % room) - room * (0.1 + 0.1j)
            travel = shutter * velocity
            _stroke(
                mask,
                start,
                start + travel,
                width,
                opacity * min(3 * width / (abs(travel) + 1), 1) ** 0.5,
            )


def snow(frames: Floats, chance: Chance, zoom: float) -> None:
    """Or rain, if the drops are thin and fast. Near ones are larger and faster."""
    count = int(frames[0].size / 3 * chance.between(4e-4, 1.2e-2) / zoom**2) + 4
    fall = 1j * np.exp(1j * chance.normal(0, 0.35)) * chance.between(1.5, 25) * zoom
    nearness = np.minimum(1 / chance.uniform(0.1, 1, count) ** 0.7, 4)
    velocities = fall * nearness * np.exp(1j * chance.normal(0, chance.between(0.02, 0.4), count))
    widths, opacities = chance.between(0.6, 2.2) * zoom * nearness, chance.uniform(0.3, 1, count)
    _flying(frames, chance, np.c_[velocities, widths, opacities], _grey(chance, 1), zoom)


def balls(frames: Floats, chance: Chance, zoom: float) -> None:
    for _ in range(chance.whole(1, 3)):
        velocities = [chance.between(2, 40) * zoom * np.exp(7j * chance.random()) for _ in "abc"]
        velocities[0] = (
            abs(velocities[0]) * np.exp(1j * chance.normal(0, 0.2)) * chance.pick([1, -1])
        )
        things = np.array([(own, chance.between(3, 24) * zoom, 1) for own in velocities])
        _flying(
            frames,
            chance,
            things,
            _grey(chance, 0.7) if chance.happens(0.6) else colour(chance),
            zoom,
        )


def wires(frames: Floats, chance: Chance, zoom: float, upright: bool = False) -> None:
    """Or blinds, or poles. They are nearer than the scene, and so move otherwise."""
    side, count = frames.shape[1], int(chance.between(1, 14))
    along = np.exp(1j * chance.normal(0, chance.pick([0, 0.01, 0.05, 0.3]))) * (
        1j if upright else 1
    )
    places = chance.uniform(0, side, (count, 2)) @ np.array([1, 1j])
    if chance.happens(0.4):
        places = places[0] + 1j * along * chance.between(3, 14) * zoom * np.arange(count)
    lengths = side * (chance.uniform(0.03, 0.4, count) if chance.happens(0.3) else np.ones(count))
    speed, width = chance.between(0.1, 6) * chance.happens(0.8), chance.between(0.5, 3) * zoom
    path = (speed * chance.drift(len(frames), 2, 0.95)).cumsum(0) @ np.array([1, 1j])
    for mask, shift in zip(_masks(frames, _grey(chance, 0.4), 0.4 * zoom), path, strict=True):
        for place, length in zip(places + shift, lengths, strict=True):
            _stroke(mask, place - along * length, place + along * length, width, 1)


def line_art(frames: Floats, chance: Chance, zoom: float) -> None:
    """Figures that are drawn anew in each frame: outlines, with limbs, knobs and eyes."""
    if chance.happens(0.7):  # a painted background
        tone, blur = np.array(colour(chance, 25), np.float32), chance.between(1, 10)
        paint = cv2.GaussianBlur(frames[0], (0, 0), blur)
        frames[:] = tone + chance.uniform(0, 0.5) * (paint - paint.mean((0, 1)))
    ink = _grey(chance, 0.9 * (frames[..., 0].mean() < 90))
    for _ in range(chance.whole(1, 3)):
        size, width = chance.between(12, 50) * zoom, chance.between(1, 4) * zoom
        steps = chance.between(0.3, 16) * zoom * chance.drift(len(frames), 2, chance.random())
        path = (steps.cumsum(0) + chance.uniform(30, frames.shape[1] - 30, 2)) @ np.array([1, 1j])
        turns = np.exp(2j * np.pi * np.arange(25) / 24)
        body = size * (turns.real * chance.uniform(0.4, 1) + 1j * turns.imag)
        joints = chance.integers(0, 24, chance.whole(2, 6))
        lengths = size * chance.uniform(0.3, 2, len(joints))
        swing, knob, boil = chance.between(0.1, 1.2), chance.pick([0, 2, 4]), chance.uniform(0, 1)
        eyes = chance.normal(0, size / 4, (chance.whole(0, 3), 2)) @ np.array([1, 1j])
        for mask, place in zip(_masks(frames, ink, 0.3 * zoom), path, strict=True):
            outline = place + body + chance.normal(0, boil * zoom, (25, 2)) @ np.array([1, 1j])
            for start, end in pairwise(outline):
                _stroke(mask, start, end, width, 1)
            for joint, length in zip(joints, lengths, strict=True):
                start, heading = outline[joint], turns[joint]
                for bend in (1, chance.pick([0, 0.7])):
                    heading *= np.exp(1j * bend * chance.normal(0, swing))
                    _stroke(mask, start, start := start + heading * length / 2, width, 1)
                _stroke(mask, start, start, width * (1 + knob), 1)
            for eye in eyes:
                _stroke(mask, place + eye, place + eye, 2 * width, 1)


def keys(frames: Floats, chance: Chance, zoom: float) -> None:
    """Rows of small bright things, such as a keyboard's letters, seen from a shaking camera."""
    pitch, count = chance.between(5, 16) * zoom, chance.whole(4, 16)
    grid = (np.arange(count) + 1j * np.arange(count // 2)[:, None] * chance.uniform(0.5, 1)).ravel()
    points, centre = pitch * (grid - grid.mean()), complex(*chance.uniform(40, 216, 2))
    lengths = pitch * chance.uniform(0.1, 0.7, len(grid))
    moves = chance.between(1, 14) * chance.drift(len(frames), 2, 0.4).cumsum(0) @ np.array([1, 1j])
    spins = chance.between(0.005, 0.08) * chance.drift(len(frames), 2, 0.4).cumsum(0)
    width, masks = chance.between(1, 3) * zoom, _masks(frames, _grey(chance, 0.7), 0.5 * zoom)
    for mask, move, turn in zip(masks, moves, np.exp(spins @ np.array([1, 1j])), strict=True):
        for start, length in zip(centre + move + turn * points, lengths, strict=True):
            _stroke(mask, start, start + turn * length, width, 1)


def titles(frames: Floats, chance: Chance, zoom: float) -> None:
    """A subtitle that comes and goes, a ticker, or credits that roll."""
    side, size = frames.shape[1], chance.between(0.3, 1.1) * zoom
    font, weight = chance.pick(_FONTS), max(round(size * chance.uniform(1, 2.6)), 1)
    velocity = chance.pick([0, 0, 0, 1, 1j]) * chance.between(1, 9) * -zoom
    lasts, origin = (
        chance.whole(2, 5),
        complex(chance.whole(-20, side // 3), chance.whole(20, side)),
    )
    lines = [
        [words(chance, 60) * chance.happens(0.8) for _ in range(chance.whole(1, 3))] for _ in frames
    ]
    ink = _grey(chance, 0.85) if chance.happens(0.7) else colour(chance, 50)
    layers = [((16 if ink[0] > 100 else 235, 128, 128), weight + 2)] * chance.happens(0.5)
    style = chance.pick([cv2.LINE_AA, cv2.LINE_AA, cv2.LINE_8])
    for own_ink, own_weight in (*layers, (ink, weight)):
        for number, mask in enumerate(_masks(frames, own_ink, 0.3 * zoom)):
            for row, text in enumerate(lines[0 if velocity else (number + 1) // lasts]):
                place = origin + velocity * number + 36j * size * row
                at = (round(place.real), round(place.imag))
                cv2.putText(mask, text, at, font, size, (255,), own_weight, style)


def lamps(frames: Floats, chance: Chance, zoom: float) -> None:
    """Bulbs, signs and far windows, each of which blinks or twinkles in its own place."""
    frames[..., 0] *= chance.uniform(0.2, 1)
    count, side = int(chance.between(5, 300)), frames.shape[1]
    places = chance.uniform(0, side, (count, 2)) @ np.array([1, 1j])
    widths, drift = (
        chance.between(1, 5) * zoom * chance.uniform(0.6, 1.6, count),
        chance.normal(0, 0.2),
    )
    periods, phases = chance.between(2, 9) * chance.uniform(0.9, 1.1, count), chance.random(count)
    duty, twinkles = chance.uniform(0.2, 0.7), chance.happens(0.4)
    for number, mask in enumerate(_masks(frames, _grey(chance, 1), 0.6 * zoom)):
        is_on = (chance.random(count) if twinkles else (number / periods + phases) % 1) < duty
        for place, width in zip(places[is_on] + drift * number, widths[is_on], strict=True):
            _stroke(mask, place, place, width, 1)
