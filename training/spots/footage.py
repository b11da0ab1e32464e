"""Short damaged sequences, each with its truth."""

from dataclasses import dataclass

import cv2
import numpy as np

from streamfilt.filters.repair.spots.design import Kind
from streamfilt.frame import Frame, FrameFormat, Plane
from streamfilt.measure.noise import Noise
from streamfilt.measure.sensor import Floats
from training import cameras, lookalikes
from training.cameras import Video
from training.chance import Chance
from training.codecs import through_a_codec
from training.scenes import scene
from training.sources import Library
from training.spots.shapes import soiled

SIDE = 256
PICTURE = FrameFormat(SIDE, SIDE, "yuv", 8, (1, 1))
_FLYING = {
    "dropouts": {lookalikes.keys: 0.15, lookalikes.snow: 0.17, lookalikes.balls: 0.22},
    "dirt": {lookalikes.line_art: 0.15, lookalikes.snow: 0.15, lookalikes.balls: 0.15},
}
_STANDING = {lookalikes.wires: 0.2, lookalikes.titles: 0.2}
_SEEN = 12
"""Steps of contrast."""


@dataclass(frozen=True)
class Sequence:
    given: Video
    clean: Video
    damage: Video
    """How far the damage alone moved each sample."""
    is_flying: Plane
    """Where luma shows something small that moves, such as snow or a drawn limb."""
    scale: int
    """As for `Design`: the picture is taken for a part of one that is 2**scale times 352x288."""


def clean_frames(
    library: Library,
    chance: Chance,
    length: int,
    zoom: float,
    flickers: bool = True,
    has_lookalikes: bool = True,
    kind: Kind = "dirt",
) -> tuple[Floats, Plane]:
    """And where something flies in them."""
    softness = chance.uniform(1, zoom) if chance.happens(0.7) else 1
    drawn, step = 2 * round(SIDE / softness / 2), chance.pick([1] * 7 + [2])
    step = step if kind == "dropouts" else 1  # a radio link's grabber skips frames
    frames = scene(library, chance, drawn, False, length * step, 0.35, flickers).frames[::step]
    if drawn != SIDE:
        frames = np.array(
            [cv2.resize(own, (SIDE, SIDE), interpolation=cv2.INTER_CUBIC) for own in frames]
        )
    if chance.happens(0.18):  # fog, a wall or a faded tape, where faint marks show
        tone = np.array([chance.uniform(25, 170), 128, 128], np.float32)
        frames = tone + np.float32(chance.between(0.04, 0.5)) * (frames - frames.mean((0, 1, 2)))
    if chance.happens(0.15):  # the scene's own edge, as of a pillarbox
        np.moveaxis(frames, chance.pick([1, 2]), 0)[: chance.whole(4, 50)] = (16, 128, 128)
    for group in (_STANDING, _FLYING[kind]):
        before = frames[..., 0].copy()
        for draw, share in group.items():
            if chance.happens(share) and has_lookalikes:
                draw(frames, chance, zoom)
    if chance.happens(0.25):
        frames[..., 1:] = 128
    return frames, np.abs(frames[..., 0] - before) > _SEEN


def damaged(clean: Video, model: str, chance: Chance) -> Video:
    noise = Noise(model, chance.whole(0, 1 << 30))
    rows, columns = clean[0].shape[1:]
    form = FrameFormat(columns, rows, "yuv", 8, (1, 1), full_range=chance.happens(0.3))
    frames = [noise.process(Frame(planes, form)).planes for planes in zip(*clean, strict=True)]
    return [np.array(planes) for planes in zip(*frames, strict=True)]


def softened(struck: Video, clean: Video, chance: Chance) -> Video:
    """Marks as a soft player, a scaler or a change of frame rate leaves them."""
    down = chance.between(0.3, 1.8) if chance.happens(0.75) else 0.1
    across = down * chance.between(1, 2.5)
    # A blurred mark keeps some contrast, since it was more than one row high.
    opacity = chance.between(0.3, 1) * max(down, 1)
    blended = chance.uniform(0.15, 0.5) * chance.happens(0.15)
    video = []
    for index, (marked, plain) in enumerate(zip(struck, clean, strict=True)):
        marks, size = marked - plain.astype(np.float32), 2 if index else 1
        marks = np.array(
            [cv2.GaussianBlur(m, (0, 0), across / size, None, down / size) for m in marks]
        )
        marks[1:] += blended * (marks[:-1] - marks[1:])
        video.append(plain + opacity * marks)
    return cameras.quantised(video)


def filmed(video: Video, chance: Chance) -> Video:
    """With grain, mostly light, and through a codec."""
    if chance.happens(0.85):
        noisy, share = cameras.camera(video, chance, False), chance.between(0.25, 1)
        video = [own + share * (other - own) for own, other in zip(video, noisy, strict=True)]
    video = cameras.quantised(video)
    return through_a_codec(video, chance, fine=True) if chance.happens(0.8) else video


def model_of(kind: Kind, chance: Chance, zoom: float) -> str:
    if kind == "dirt":
        size = chance.between(4, 10) * zoom * chance.pick([1, 1, 1 / zoom])
        return f"blotches:count={chance.between(1.5, 16) / zoom}:size={size}"
    rows = chance.pick([1, 1, 2, 2]) if zoom == 1 else chance.uniform(1.2, 5)
    colour, wide = chance.uniform(0.3, 1.3) * chance.happens(0.55), max(rows / 2, 1)
    length, speck = chance.between(20, 90) * wide, chance.between(3, 10) * wide
    height = (chance.between(20, 120) if chance.happens(0.2) else chance.between(7, 22)) * wide
    bursts = f"bursts:count={chance.between(1, 6)}:height={height}:colour={colour}"
    models = [
        *[f"dropouts:count={chance.between(2, 25) / rows}:length={length}"] * 3,
        *[f"sparklies:p={chance.between(0.001, 0.05)}:length={speck}:colour={colour}"] * 3,
        *[f"{bursts}:length={speck}"] * 4,
        f"{bursts}:length={length / 2}",
        *[f"tracking:height={chance.between(5, 25) * wide}:length={length / 2.5}"] * 2,
    ]
    chosen = dict.fromkeys(chance.pick(models) for _ in range(chance.pick([1, 1, 1, 2])))
    return ",".join(f"{model}:rows={rows}" for model in chosen)


def retimed(video: Video, rate: float, blends: bool, phase: float = 0) -> Video:
    """Shown at 1 / `rate` times its own rate, by repeating frames or by blending them."""
    times = np.arange(phase, len(video[0]) - 1, rate)
    first = times.astype(int)
    share = ((times % 1 + rate - 1) / rate).clip(0, 1)[:, None, None] * blends
    return cameras.quantised([own[first] * (1 - share) + own[first + 1] * share for own in video])


def with_dirt(clean: Video, chance: Chance, zoom: float) -> Video:
    has_blotches, has_others = chance.pick([(1, 0), (0, 1), (0, 1), (1, 1)])
    struck = damaged(clean, model_of("dirt", chance, zoom), chance) if has_blotches else clean
    return soiled(struck, chance, zoom) if has_others else struck


def sequence(library: Library, kind: Kind, chance: Chance, length: int = 6) -> Sequence:
    scale = chance.pick([0, 0, 0, 0, 1, 1, 2])
    zoom = 2**scale * chance.between(0.8, 1.3) if scale else 1
    frames, is_flying = clean_frames(library, chance, length, zoom, kind=kind)
    clean = struck = cameras.quantised(cameras.subsampled(frames))
    if chance.happens(0.3 if kind == "dirt" else 0.25):  # a receiver's gain jumps too
        sigma = chance.between(0.01, 0.08) * (1 if kind == "dirt" else 2)
        clean = struck = damaged(clean, f"flicker:sigma={sigma}", chance)
    if kind == "dirt" and chance.happens(0.7):
        struck = with_dirt(clean, chance, zoom)
    elif kind == "dropouts" and chance.happens(0.7):
        struck = damaged(clean, model := model_of(kind, chance, zoom), chance)
        if chance.happens(0.25 if "colour" in model else 0.55):
            struck = softened(struck, clean, chance)
    if kind == "dirt" and chance.happens(0.15):
        timing = chance.uniform(0.5, 0.9), chance.happens(0.8), chance.random()
        clean, struck, (flying,) = (
            retimed(own, *timing) for own in (clean, struck, [9 * is_flying])
        )
        is_flying = flying > 0
    damage = [np.abs(a.astype(np.int16) - b) for a, b in zip(struck, clean, strict=True)]
    return Sequence(filmed(struck, chance), clean, damage, is_flying, scale * (kind == "dirt"))
