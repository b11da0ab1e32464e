"""Train the meter of `sharpen`, and write its weights.

    python -m training.sharpen FOLDER

Scenes are softened and given noise, and most pass through `auto`. The network learns to choose the
unsharp mask that brings each closest to the sharp scene.
"""

import argparse
from collections.abc import Mapping
from functools import cache
from pathlib import Path
from typing import Any

import cv2
import jax
import jax.numpy as jnp
import numpy as np

from streamfilt.filters.auto.denoiser import STAGES, Denoiser
from streamfilt.filters.core.effort import Effort
from streamfilt.filters.enhance import sharpness, unsharp
from streamfilt.frame import FrameFormat, Plane
from streamfilt.simd.lang.lanes import source
from streamfilt.simd.runtime.kernel import Kernel
from streamfilt.simd.runtime.pool import Schedule
from training import cameras, export, soap, sources
from training.cameras import Video
from training.chance import Chance
from training.codecs import through_a_codec
from training.scenes import scene
from training.surfaces import words, write

_SIDE, _FRAMES, _PIXELS = 256, 8, 3000
_PICTURE = FrameFormat(_SIDE, _SIDE, "yuv", 8, (1, 1))
_SCENES, _VERSIONS = 1500, 6
_STEPS, _BATCH, _RATE, _DECAY = 8000, 48, 6e-3, 0.03
_WIDTH = 24
_CRISP = 1.1
"""The least ratio of the finest detail to the next, in a scene that can stand for a sharp one."""
_RAISED_NOISE = 0.5
"""The extra cost of any change where the scene is flat, as a factor on its square."""
_TOO_MUCH = 0.5
"""The factor on a loss. Someone who asks for sharpening minds too little more than too much."""


def _softened(luma: Plane, chance: Chance) -> Plane:
    """By a soft lens, by missing the focus, or by enlarging a smaller picture."""
    kind, sigma = chance.random(), chance.between(0.6, 2.2)
    if kind < 0.05:
        return luma
    if kind < 0.7:
        return np.array([cv2.GaussianBlur(frame, (0, 0), sigma) for frame in luma])
    if kind < 0.85:
        disc = (1.6 * sigma + 0.5 - np.hypot(*np.ogrid[-5:6, -5:6])).clip(0, 1)
        return np.array([cv2.filter2D(frame, -1, disc / disc.sum()) for frame in luma])
    method = chance.pick([cv2.INTER_LINEAR, cv2.INTER_CUBIC])
    smaller = (sources.resized(frame, 0.5 / sigma) for frame in luma)
    return np.array([cv2.resize(own, (_SIDE, _SIDE), interpolation=method) for own in smaller])


@cache
def _denoiser(effort: Effort) -> Denoiser:
    return Denoiser(_PICTURE, STAGES, 1, effort)


def _crisp_scene(library: sources.Library, chance: Chance) -> Video:
    while True:
        shot = scene(library, chance, _SIDE, False, _FRAMES, clip_share=0.3, flickers=False)
        luma = shot.frames[-1, ..., 0].copy()
        soft, softer = (cv2.GaussianBlur(luma, (0, 0), sigma) for sigma in (0.8, 1.6))
        if (luma - soft).std() > max(_CRISP * (soft - softer).std(), 1):
            return cameras.subsampled(shot.frames)


def _pair(clean: Video, chance: Chance) -> tuple[Plane, Plane]:
    """The luma that `sharpen` is given, and the sharp one."""
    sharp, *colour = clean
    video, kind = [_softened(sharp, chance), *colour], chance.random()
    if kind < 0.9:
        noisy = cameras.camera(video, chance, False) if kind < 0.4 else cameras.white(video, chance)
        # A picture that is worth sharpening has less noise than most that `auto` is trained on.
        share = chance.between(0.25, 1)
        video = [old + share * (new - old) for old, new in zip(video, noisy, strict=True)]
    video = cameras.quantised(video)
    video = through_a_codec(video, chance) if chance.happens(0.2) else video
    given, count = video[0][-1].copy(), chance.pick([1, 3, *[_FRAMES] * 5])
    if chance.happens(0.85):
        (denoiser := _denoiser(chance.pick(["fast", "normal", "normal"]))).reset()
        result = [given, *_PICTURE.allocate()[1:]]
        for index in range(-count, 0):
            denoiser.apply([planes[index] for planes in video], result, 1)
    pair = given, cameras.quantised([sharp[-1]])[0]
    # Bars and captions are added after the lens, and must not make a picture pass for sharp.
    bar, caption = chance.whole(4, 40) * chance.happens(0.15), words(chance, 8)
    origin, has_caption = (chance.whole(0, _SIDE), chance.whole(16, _SIDE)), chance.happens(0.15)
    for luma in pair:
        luma[:bar] = 16
        if has_caption:
            write(luma, caption, origin, 0.5, (235,))
    return pair


@cache
def _parts() -> tuple[Schedule, Plane, list[Plane]]:
    """The kernel's own bands and bounds, with the plane that they are made from."""
    luma, given = source("luma", 0, 255), np.zeros((_SIDE, _SIDE), np.uint8)
    kernel = Kernel(*unsharp.bands(luma, 8, False), *unsharp.bounds(luma, (0, 255), False))
    parts = [np.zeros_like(given, dtype) for dtype in [np.int16] * 3 + [np.uint8] * 2]
    return Schedule([kernel.bind(parts, {"luma": given})]), given, parts


def _example(clean: Video, chance: Chance) -> tuple[Plane, Plane]:
    """What the meter measures, and some pixels to score its mask on."""
    schedule, given, (*bands, lowest, highest) = _parts()
    given[:], sharp = _pair(clean, chance)
    schedule.run(1)
    spread = cv2.morphologyEx(sharp, cv2.MORPH_GRADIENT, np.ones((7, 7), np.uint8))
    changes = (own - given.astype(np.float32) for own in (lowest, highest, sharp))
    steps = np.array(bands) / (1 << unsharp.BAND_BITS - 8)
    pixels = np.array([*steps, *changes, spread < 6], np.float16)
    some = pixels.reshape(len(pixels), -1)[:, chance.integers(given.size, size=_PIXELS)]
    return sharpness.features(given, 1).astype(np.float16), some


def _loss(layers: Mapping[str, Any], measured: Any, pixels: Any) -> Any:
    """The error that is left, in dB of the error before."""
    *bands, lowest, highest, wanted, is_flat = pixels.astype(jnp.float32).swapaxes(0, 1)
    gains, threshold = (own[..., None] for own in sharpness.masks(layers, jnp.float32(measured)))
    detail = (gains * jnp.stack(bands, 1)).sum(1)
    change = (detail - detail.clip(-threshold, threshold)).clip(lowest, highest)
    errors = (change - wanted) ** 2 + _RAISED_NOISE * is_flat * change**2
    left = 10 * jnp.log10((errors.mean(1) + 2) / ((wanted**2).mean(1) + 2))
    return jnp.minimum(left, _TOO_MUCH * left).mean()


def _fitted(measured: Plane, pixels: Plane, steps: int, chance: Chance) -> dict[str, Plane]:
    shapes = {
        "first": (sharpness.FEATURES, _WIDTH),
        "second": (_WIDTH, _WIDTH),
        "attention": (_WIDTH, sharpness.VIEWS),
        "views": (sharpness.VIEWS * _WIDTH, _WIDTH),
        "mask": (_WIDTH, len(unsharp.Mask._fields)),
    }
    layers = {
        name: np.vstack([chance.normal(0, old**-0.5, (old, new)), np.zeros(new)], dtype=np.float32)
        for name, (old, new) in shapes.items()
    }
    gradient = jax.jit(jax.value_and_grad(_loss))

    def gradients() -> tuple[Any, list[Any]]:
        batch = chance.integers(len(measured), size=_BATCH)
        loss, slopes = gradient(layers, measured[batch], pixels[batch])
        return loss, [slopes[name] for name in layers]

    soap.minimise(list(layers.values()), gradients, steps, _RATE, _DECAY, "sharpen")
    return layers


def main() -> None:
    parser = argparse.ArgumentParser("python -m training.sharpen", description=__doc__)
    parser.add_argument("folder", type=Path, help="the one that training uses")
    parser.add_argument("--output", type=Path, default=sharpness.WEIGHTS)
    parser.add_argument("--share", type=float, default=1, help="of the examples and the steps")
    parser.add_argument("--sources", type=Path, nargs="+", help="pictures and clips of your own")
    args = parser.parse_args()
    if not (path := args.folder / "sharpen.npz").exists():
        library = sources.load(args.sources or sources.fetch(args.folder / "sources"))
        examples = []
        for number in range(round(_SCENES * args.share)):
            clean = _crisp_scene(library, chance := Chance(2, number))
            examples += [_example(clean, chance) for _ in range(_VERSIONS)]
        np.savez(path, *map(np.array, zip(*examples, strict=True)))
    measured, pixels = np.load(path).values()
    layers = _fitted(measured, pixels, round(_STEPS * args.share), Chance(2))
    export.write(args.output, {"sharpen": export.quantised(layers)})
    print(f"wrote {args.output}")


if __name__ == "__main__":
    main()
