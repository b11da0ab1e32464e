"""Measure every filter on the project's sample, and update docs/choosing.md and its gallery.

    python benchmarks/choosing.py

Needs the ffmpeg program, and about a minute on an otherwise idle machine.
"""

import math
from collections.abc import Sequence

import cv2
import numpy as np
from catalogue import beside_hqdn3d, beside_opencv, noisy_footage, opencv_table
from footage import SAMPLE, read_clip, with_noise
from pages import DOCS, replace_measured, table

from streamfilt.engine.filtering.chain import FrameChain
from streamfilt.filters.core.registry import catalogue
from streamfilt.frame import Frame
from streamfilt.measure.colour import to_unit_rgb
from streamfilt.measure.metrics.scores import psnr

FRAMES = 25
# Each noise, with the filters that the gallery shows on it.
NOISES = {
    "Grain": ("gaussian:sigma=10", ["auto", "diffusion", "bilateral", "median"]),
    "Salt and pepper": ("saltpepper:p=0.05", ["auto", "pind", "sdrom", "median"]),
    "Sparkles": ("nm4:p=0.03", ["auto", "fnp", "svmf", "median"]),
    "Both": ("gaussian:sigma=10,nm4:p=0.02", ["auto", "dpaf", "lum", "median"]),
}
# The stages of auto, a filter for another kind of noise, and one whose default is the median.
LEFT_OUT = ("despeckle", "temporal", "spatial", "estimate", "motion", "fixedpattern", "rank")
CROP, ZOOM, CAPTION = np.s_[170:236, 270:358], 2, 22


def filtered(chain: str, frames: Sequence[Frame]) -> list[Frame]:
    return list(map(FrameChain(chain).process, frames))


def figures(
    clean: Sequence[Frame], inputs: dict[str, list[Frame]], names: list[str]
) -> list[list[str]]:
    """A row of PSNRs for each filter. The three best on each noise are bold."""
    scores = np.array([[psnr(clean, filtered(n, clip)) for clip in inputs.values()] for n in names])
    third_best = np.sort(scores, 0)[-3]

    def cell(score: float, column: int) -> str:
        text = f"{score:.1f}" if math.isfinite(score) else "same"
        return f"**{text}**" if score >= third_best[column] and column < len(inputs) - 1 else text

    return [[cell(score, column) for column, score in enumerate(row)] for row in scores]


def tile(frame: Frame, caption: str) -> np.ndarray:
    rgb = np.moveaxis(to_unit_rgb(frame), 0, -1)[CROP]
    bgr = np.rint(rgb[..., ::-1].clip(0, 1) * 255).astype(np.uint8).repeat(ZOOM, 0).repeat(ZOOM, 1)
    framed = np.pad(bgr, ((CAPTION, 4), (2, 2), (0, 0)), constant_values=255)
    cv2.putText(framed, caption, (3, 16), cv2.FONT_HERSHEY_SIMPLEX, 0.5, (0, 0, 0), 1, cv2.LINE_AA)
    return framed


def gallery(inputs: dict[str, list[Frame]]) -> np.ndarray:
    rows = []
    for noise, (_, names) in NOISES.items():
        results = [tile(filtered(n, inputs[noise])[-1], n) for n in names if n in catalogue()]
        rows.append(np.hstack([tile(inputs[noise][-1], noise), *results]))
    return np.vstack(rows)


def main() -> None:
    clean = read_clip(SAMPLE, FRAMES)
    inputs = {noise: with_noise(clean, model) for noise, (model, _) in NOISES.items()}
    inputs["No noise"] = clean
    (DOCS / "images" / "gallery.png").write_bytes(
        cv2.imencode(".png", gallery(inputs), [cv2.IMWRITE_PNG_COMPRESSION, 9])[1]
    )
    names = [
        name for name, spec in catalogue().items() if spec.family not in ("Repairs", "Enhancement")
    ]
    names = sorted((name for name in names if name not in LEFT_OUT), key=lambda n: n != "copy")
    footage = noisy_footage(SAMPLE)
    peer, times = beside_hqdn3d(names, footage)
    rows = [
        [f"`{name}`", *scores, f"{times[name] / peer:.2f}"]
        for name, scores in zip(names, figures(clean, inputs, names), strict=True)
    ]
    parts = table(["Filter", *inputs, "Time"], rows), opencv_table(beside_opencv(footage))
    replace_measured(DOCS / "choosing.md", *parts)
    print(*parts, sep="\n\n")


if __name__ == "__main__":
    main()
