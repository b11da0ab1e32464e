"""PSNR of auto beside FFmpeg's denoisers and MDegrain, on clean clips with noise added.

    python benchmarks/quality.py [CLIP ...] [--vapoursynth PYTHON] [--only camera] [--frames 30]

A peer's figure is the best of its settings for that clip and noise, picked with the clean clip
in hand. auto is told nothing. Needs the ffmpeg program, and for MDegrain what mdegrain.py names.
"""

import argparse
import re
import subprocess
from collections.abc import Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import partial
from math import isnan, nan
from pathlib import Path

import numpy as np
from footage import SAMPLE, raw_bytes, raw_input, read_clip, with_noise

from streamfilt.engine.filtering.chain import FrameChain
from streamfilt.frame import Frame
from streamfilt.measure.metrics.scores import psnr
from streamfilt.media.ffmpeg.filter import FFmpegFilter

JPEG = ["-c:v", "mjpeg", "-q:v", "4", "-strict", "-1", "-color_range", "tv", "-f", "nut"]
H264 = ["-c:v", "libx264", "-crf", "25", "-bf", "0", "-threads", "1", "-f", "nut"]
HEVC = ["-c:v", "libx265", "-crf", "22", "-x265-params", "log-level=0:pools=none", "-f", "nut"]
VP9 = ["-c:v", "libvpx-vp9", "-crf", "30", "-b:v", "0", "-cpu-used", "4", "-f", "nut"]
THEORA = ["-c:v", "libtheora", "-q:v", "7", "-f", "nut"]
# name: (noise model, codec afterwards, sigma of the grain, whether there are impulses)
NOISES = {
    "camera": ("camera", None, 6, False),
    "camera, then JPEG": ("camera", JPEG, 6, False),
    "camera, then H.264": ("camera", H264, 6, False),
    "camera, then HEVC": ("camera", HEVC, 6, False),
    "camera, then VP9": ("camera", VP9, 6, False),
    "camera, then Theora": ("camera", THEORA, 6, False),
    "grain, sigma 5": ("gaussian:sigma=5", None, 5, False),
    "grain, sigma 10": ("gaussian:sigma=10", None, 10, False),
    "grain, sigma 20": ("gaussian:sigma=20", None, 20, False),
    "grain 8, then JPEG": ("gaussian:sigma=8", JPEG, 8, False),
    "grain 8, then H.264": ("gaussian:sigma=8", H264, 6, False),
    "salt and pepper 5%": ("saltpepper:p=0.05", None, 3, True),
    "random impulses 5%": ("random:p=0.05", None, 3, True),
    "sparkles 3%": ("nm4:p=0.03", None, 3, True),
    "grain 10, impulses 2%": ("gaussian:sigma=10,random:p=0.02", None, 10, True),
    "none": (None, None, 0, False),
}
OURS = ("auto:effort=fast", "auto", "auto:effort=best")
# MDegrain's threshold and BM3D's sigma, in units of the grain.
MDEGRAIN = ((35, 0), (80, 0), (250, 0), (80, 0.6), (250, 1.2))


def peers(sigma: float, impulses: bool) -> tuple[list[str], list[tuple[int, str]]]:
    """Settings round the best for a noise: those fast enough for live 1080p, and the others.

    Each starts with a mode of removegrain, of which 0 does nothing.
    """
    live = [
        f"{removegrain(mode)},hqdn3d={s * sigma}:{s * sigma}:{t * sigma}:{t * sigma}"
        for mode in ((1, 2, 3) if impulses else (0, 1))
        for s, t in ((0.1, 0.2), (0.6, 1.4), (1.5, 2.5), *[(0.2, 2.5), (1.2, 4)] * (not impulses))
    ]
    modes = [(1, 3), (2, 1.4), (2, 3)] if impulses else [(0, 2), (1, 1.2), (1, 3)]
    slow = [(mode, f"fftdnoiz=sigma={k * sigma}:prev=1:next=1") for mode, k in modes]
    return live, slow if impulses else [*slow, (0, f"nlmeans=s={0.8 * sigma}")]


def removegrain(mode: int) -> str:
    return f"removegrain={mode}:{mode}:{mode}"


def through_pyav(frames: list[Frame], text: str) -> list[Frame]:
    """PyAV's fftdnoiz is newer than Debian's, and five times as fast."""
    return list(FFmpegFilter(text, threads=1).stream(frames))


def ffmpeg(arguments: Sequence[str], data: bytes) -> bytes:
    command = ["ffmpeg", "-v", "error", "-filter_threads", "1", *arguments, "-"]
    return subprocess.run(command, input=data, stdout=subprocess.PIPE, check=True).stdout


def through_ffmpeg(frames: list[Frame], graph: str, codec: list[str] | None = None) -> list[Frame]:
    source, data = [*raw_input(frames[0].format), "-i", "-"], raw_bytes(frames)
    if codec:
        source, data = ["-i", "-"], ffmpeg([*source, *codec], data)
    raw = ffmpeg([*source, "-vf", graph, "-fps_mode", "passthrough", "-f", "rawvideo"], data)
    return as_frames(raw, frames)


def as_frames(raw: bytes, like: list[Frame]) -> list[Frame]:
    shapes = like[0].format.shapes
    ends = np.cumsum([rows * columns for rows, columns in shapes])
    return [
        replace(like[0], planes=tuple(map(np.reshape, np.split(samples, ends[:-1]), shapes)))
        for samples in np.frombuffer(raw, np.uint8).reshape(-1, ends[-1])
    ]


def through_mdegrain(frames: list[Frame], sigma: float, python: str) -> list[list[Frame]]:
    form, script = frames[0].format, Path(__file__).with_name("mdegrain.py")
    settings = [f"{a * sigma},{b * sigma}" for a, b in MDEGRAIN]
    command = [python, script, str(form.width), str(form.height), *settings]
    raw = subprocess.run(command, input=raw_bytes(frames), stdout=subprocess.PIPE, check=True)
    results = as_frames(raw.stdout, frames)
    return [results[start : start + len(frames)] for start in range(0, len(results), len(frames))]


def scores(noise: str, vapoursynth: str | None, clean: list[Frame]) -> list[float]:
    model, codec, sigma, impulses = NOISES[noise]
    noisy = with_noise(clean, model) if model else clean
    noisy = through_ffmpeg(noisy, "null", codec) if codec else noisy

    def score(frames: Iterable[Frame]) -> float:
        return min(psnr(clean, frames), 60)

    ours = [score(FrameChain(chain, 1).stream(noisy)) for chain in OURS]
    if not model:
        return [nan] * 4 + ours
    live, slow = peers(sigma, impulses)
    best = [max(score(through_ffmpeg(noisy, graph)) for graph in live)]
    best += [score(through_pyav(through_ffmpeg(noisy, removegrain(m)), text)) for m, text in slow]
    scripts = through_mdegrain(noisy, sigma, vapoursynth) if vapoursynth and not impulses else []
    return [score(noisy), best[0], max(best), max(map(score, scripts), default=nan), *ours]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("clips", type=Path, nargs="*", default=[SAMPLE])
    parser.add_argument("--vapoursynth", metavar="PYTHON", help="an interpreter that has it")
    parser.add_argument("--only", default="", help="a pattern for the names of the noises")
    parser.add_argument("--frames", type=int, default=30)
    parser.add_argument("--each", action="store_true", help="also a row for each clip")
    args = parser.parse_args()
    clips = [read_clip(path, args.frames) for path in args.clips]
    peer_names = "FFmpeg, live | FFmpeg, any speed | MDegrain and BM3D"
    print(f"| Noise | Noisy | {peer_names} | `effort=fast` | `auto` | `effort=best` |")
    print("|---" * 8 + "|")
    with ThreadPoolExecutor(2) as pool:
        for noise in filter(re.compile(args.only).search, NOISES):
            each = list(pool.map(partial(scores, noise, args.vapoursynth), clips))
            rows = {noise: np.mean(each, 0)}
            rows |= {
                clip.stem: own for clip, own in zip(args.clips, each, strict=True) if args.each
            }
            for name, row in rows.items():
                cells = ("" if isnan(value) else f"{value:.1f}" for value in row)
                print(f"| {name} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
