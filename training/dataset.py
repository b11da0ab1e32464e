"""Sequences as the controller meets them: with the product's own vectors and impulse repair."""

from functools import cache
from pathlib import Path

import cv2
import numpy as np

from streamfilt.filters.auto.front_end import FrontEnd
from streamfilt.filters.core.effort import Effort
from streamfilt.filters.core.planes import q14
from streamfilt.filters.core.planes.history import History
from streamfilt.frame import FrameFormat, Plane
from streamfilt.simd.runtime.pool import Schedules
from training import cameras
from training.cameras import Video
from training.chance import Chance
from training.codecs import through_a_codec
from training.scenes import scene
from training.sources import Library

SIDE, VECTOR_SIDE = 128, 8
ORDINARY, WATCHING = 6000, 600
"""The sequences of any kind, and after them those of surveillance cameras."""
_RENDERED_SIDE = SIDE + 16
FRAME = np.dtype(
    [
        ("luma", np.uint8, (2, SIDE, SIDE)),  # noisy, then clean
        ("chroma", np.uint8, (2, 2, SIDE // 2, SIDE // 2)),
        ("vectors", np.int16, (2, SIDE // VECTOR_SIDE, SIDE // VECTOR_SIDE)),  # x, then y
    ]
)
_PICTURE = FrameFormat(SIDE, SIDE, "yuv", 8, (1, 1))


def footage(
    library: Library, chance: Chance, side: int, is_watching: bool = False
) -> tuple[Video, Video, list[int]]:
    """A noisy video, its truth, and its cuts."""
    shot = scene(library, chance, side, is_watching)
    clean = noisy = cameras.quantised(cameras.subsampled(shot.frames))
    kind = 0 if is_watching else chance.random()
    if kind < 0.66:
        noisy, coded = cameras.camera(clean, chance, is_watching), 0.95 if is_watching else 0.76
    elif kind < 0.79:
        noisy, coded = cameras.white(clean, chance), 0.2
    else:
        coded = 0.25
    if chance.happens(0.06 if kind < 0.66 else 0.3):
        noisy = cameras.struck(noisy, chance)
    noisy = cameras.quantised(noisy)
    if chance.happens(0.1):  # a monochrome or infrared camera
        for planes in (*clean[1:], *noisy[1:]):
            planes[:] = 128
    if chance.happens(0.04):
        bar, black = 2 * chance.whole(4, side // 5), chance.pick([0, 16])
        for video in (clean, noisy):
            video[0][:, :bar], video[1][:, : bar // 2], video[2][:, : bar // 2] = black, 128, 128
    return through_a_codec(noisy, chance) if chance.happens(coded) else noisy, clean, shot.cuts


def sequence(library: Library, seed: int, number: int) -> Plane:
    chance = Chance(seed, number)
    noisy, clean, _ = footage(library, chance, _RENDERED_SIDE, number >= ORDINARY)
    # A picture that was cropped no longer lies on its codec's grid.
    top, left = (2 * chance.whole(0, 7) for _ in "yx") if chance.happens(0.2) else (0, 0)
    frames = np.zeros(len(clean[0]), FRAME)
    for which, video in enumerate((noisy, clean)):
        frames["luma"][:, which] = video[0][:, top:, left:][:, :SIDE, :SIDE]
        chroma = np.stack(video[1:], 1)[:, :, top // 2 :, left // 2 :]
        frames["chroma"][:, which] = chroma[:, :, : SIDE // 2, : SIDE // 2]
    analyse(frames, "normal" if chance.happens(0.75) else "fast")
    return frames


@cache
def _front_end(effort: Effort) -> tuple[FrontEnd, list[History], Schedules]:
    history, run = [History(shape) for shape in _PICTURE.shapes], Schedules()
    return FrontEnd(_PICTURE, history, effort, run), history, run


def analyse(frames: Plane, effort: Effort) -> None:
    """Find the vectors and repair the impulses, in place.

    The truth with part of the noise stands in for the estimate, so no weights are needed.
    """
    front, history, run = _front_end(effort)
    front.reset()
    sigmas: list[float] | None = None
    for age, frame in enumerate(frames):
        noisy, clean = ([frame["luma"][k], *frame["chroma"][k]] for k in (0, 1))
        front.connect(noisy)
        if sigmas:
            run(*front.tracking(sigmas[0]), front.counting(age))
            run(*front.update(age, despeckles=True))
        else:
            front.start(despeckles=True)
        run(front.repairs(age, sigmas, 1))
        repeat = front.motion.side // VECTOR_SIDE
        vectors = front.motion.vectors[..., :2].repeat(repeat, 0).repeat(repeat, 1)
        frame["vectors"], sigmas = vectors.transpose(2, 0, 1), []
        for plane, repaired, truth, past in zip(noisy, front.repaired, clean, history, strict=True):
            plane[:] = repaired
            noise = plane.astype(np.float32) - truth
            past.estimate[:] = (truth + max((age + 1) ** -0.5, 0.45) * noise) * q14.LEVEL
            sigmas.append(float(noise.std()))


def build(library: Library, folder: Path, seed: int, numbers: range) -> None:
    """Each sequence is a file of its own, so a build that was stopped goes on where it was."""
    cv2.setNumThreads(1)
    folder.mkdir(parents=True, exist_ok=True)
    for number in numbers:
        path = folder / f"{number:05}.npy"
        if not path.exists():
            with path.with_suffix(".part").open("wb") as partial:
                np.save(partial, sequence(library, seed, number))
            path.with_suffix(".part").rename(path)
