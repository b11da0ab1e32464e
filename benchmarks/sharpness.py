"""What sharpen gains after auto on softened, noisy clips, beside FFmpeg's unsharp and cas.

    python benchmarks/sharpness.py [CLIP ...]

The figures are dB of luma's PSNR against the sharp clip, over auto alone. A peer gets the best of
its settings for each clip and blur, picked with the sharp clip in hand. sharpen is told nothing.
"""

import argparse
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

import cv2
import numpy as np
from footage import SAMPLE, read_clip, with_noise
from pages import table
from quality import through_ffmpeg

from streamfilt.engine.filtering.chain import FrameChain
from streamfilt.frame import Frame

BLURS = (0, 0.7, 1, 1.4, 2)
CAS = [f"cas={strength}:planes=1" for strength in (0, 0.3, 0.6, 0.8, 0.9, 1)]
UNSHARP = [f"unsharp={n}:{n}:{gain}" for n in (3, 5, 7, 9) for gain in (0.3, 0.6, 1, 1.5, 2, 3)]


def gains(sharp: list[Frame], blur: float) -> list[float]:
    def softened(frame: Frame) -> Frame:
        luma, *colour = frame.planes
        return replace(frame, planes=(cv2.GaussianBlur(luma, (0, 0), blur), *colour))

    def error_db(frames: Iterable[Frame]) -> float:
        pairs = zip(frames, sharp, strict=True)
        errors = [cv2.norm(a.planes[0], b.planes[0], cv2.NORM_L2SQR) for a, b in pairs]
        return 10 * float(np.log10(sum(errors)))

    noisy = with_noise(list(map(softened, sharp)) if blur else sharp, "gaussian:sigma=5")
    denoised = list(FrameChain("auto").stream(noisy))
    peers = (
        min(error_db(through_ffmpeg(denoised, own)) for own in each) for each in (CAS, UNSHARP)
    )
    ours = error_db(FrameChain("sharpen").stream(denoised))
    return [error_db(denoised) - own for own in (*peers, ours)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("clips", type=Path, nargs="*", default=[SAMPLE])
    clips = [read_clip(path, 20) for path in parser.parse_args().clips]
    means = {blur: np.mean([gains(clip, blur) for clip in clips], 0) for blur in BLURS}
    rows = [[f"{blur:g}", *(f"{own:.1f}" for own in row)] for blur, row in means.items()]
    print(table(["Blur, sigma", "`cas`", "`unsharp`", "`sharpen`"], rows))


if __name__ == "__main__":
    main()
