"""Draw quality against time for our filters and for tuned peers, for docs/choosing.md.

    python benchmarks/tradeoff.py [NOISY CLEAN] [--output FILE.png]

FFmpeg's fast filters run in the ffmpeg program, since the build inside PyAV has no hqdn3d and only
a slow removegrain. The slow ones run in PyAV, whose fftdnoiz is six times as fast as FFmpeg 5.1's.
"""

import argparse
import subprocess
from collections.abc import Iterator
from io import BytesIO
from itertools import product
from math import inf, prod
from pathlib import Path
from statistics import median_low

import av
import numpy as np
from footage import SAMPLE, ffmpeg_ms, raw_bytes, raw_input, read_clip
from matplotlib.lines import Line2D

from streamfilt.engine.filtering.chain import FrameChain
from streamfilt.frame import Frame
from streamfilt.interface import VideoInfo
from streamfilt.measure.metrics.scores import psnr
from streamfilt.measure.profile.trial import Trial, TrialInput
from streamfilt.measure.report import plots
from streamfilt.measure.report.content import Tradeoff

AUTO = ["auto", "auto:effort=fast"]
SWITCHING = ["svmf", "fnp", "dind", "fwrom"]
DESPECKLE = [f"removegrain={mode}:{mode}:{mode}" for mode in (1, 2, 3, 4)]
HQDN3D = [f"hqdn3d={s}:{s}:{t}:{t}" for s, t in product((6, 12, 20), (8, 14, 24))]
FFTDNOIZ = [f"fftdnoiz=sigma={sigma}:prev=1:next=1" for sigma in (10, 16, 30)]
PROGRAM_PEERS = {
    "hqdn3d": HQDN3D,
    "removegrain": DESPECKLE,
    "removegrain + hqdn3d": [",".join(pair) for pair in product(DESPECKLE[:2], HQDN3D)],
}
PYAV_PEERS = {
    "removegrain + fftdnoiz": [",".join(pair) for pair in product(DESPECKLE[:2], FFTDNOIZ)],
    "nlmeans": [f"nlmeans=s={strength}" for strength in (3, 5, 8)],
}
GROUPS = {
    "auto, nothing tuned": (AUTO, "#d55e00"),
    "switching filters": (SWITCHING, "#0072b2"),
    "FFmpeg, tuned for this clip": ([*PROGRAM_PEERS, *PYAV_PEERS], "#57606a"),
}
TUNING_FRAMES = 8

Point = tuple[str, float, float]


def our_points(noisy: list[Frame], clean: list[Frame]) -> Iterator[Point]:
    for text in AUTO + SWITCHING:
        rounds = [in_process(text, noisy, clean) for _ in range(5)]
        yield text, *median_low(rounds)


def peer_points(noisy: list[Frame], clean: list[Frame]) -> Iterator[Point]:
    opening = noisy[:TUNING_FRAMES], clean[:TUNING_FRAMES]
    for label, graphs in PROGRAM_PEERS.items():
        best = max(graphs, key=lambda graph: ffmpeg_psnr(graph, *opening))
        print(f"best {label}: {best}")
        yield label, ffmpeg_ms(best, noisy * 3), ffmpeg_psnr(best, noisy, clean)
    for label, graphs in PYAV_PEERS.items():
        best = max(graphs, key=lambda graph: in_process(f"ffmpeg:{graph}", *opening)[1])
        print(f"best {label}: {best}")
        yield label, *in_process(f"ffmpeg:{best}", noisy, clean)


def in_process(text: str, noisy: list[Frame], clean: list[Frame]) -> tuple[float, float]:
    """Milliseconds a frame and PSNR, as `streamfilt profile` finds them."""
    video = VideoInfo(noisy[0].format)
    trial = Trial(text, FrameChain(text, threads=1), video, threads=1, budget_ms=inf)
    trial.warm_up(noisy[:1], None)
    for index, pair in enumerate(zip(noisy, clean, strict=True)):
        trial.run(TrialInput(index, *pair), None)
    trial.finish()
    return trial.times.histogram.percentile(50), trial.quality["psnr"]


def ffmpeg_psnr(graph: str, noisy: list[Frame], clean: list[Frame]) -> float:
    form = noisy[0].format
    command = ["ffmpeg", "-v", "error", *raw_input(form), "-i", "-", "-vf", graph]
    command += ["-f", "rawvideo", "-pix_fmt", "yuv420p", "-"]
    done = subprocess.run(command, input=raw_bytes(noisy), stdout=subprocess.PIPE, check=True)
    stream = BytesIO(done.stdout)

    def next_plane(shape: tuple[int, int]) -> np.ndarray:
        return np.frombuffer(stream.read(prod(shape)), np.uint8).reshape(shape)

    return psnr(clean, (Frame(tuple(map(next_plane, form.shapes)), form) for _ in clean))


def draw(tradeoff: Tradeoff, title: str, output: Path) -> None:
    colours = [colour for members, colour in GROUPS.values() for _ in members]
    with plots.new_figure(7.6, 4) as figure:
        keys = [Line2D([], [], ls="", marker="o", color=colour) for _, colour in GROUPS.values()]
        figure.legend(keys, GROUPS, loc="outside lower center", ncols=3, handletextpad=0)
        axes = figure.subplots()
        axes.set_title(title, loc="left", fontsize="medium")
        plots.draw_tradeoff(axes, tradeoff, colours)
        axes.set_xlabel("time per frame, ms")
        figure.savefig(output, dpi=130)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("noisy", nargs="?", type=Path, default=SAMPLE.with_name("noisy.mp4"))
    parser.add_argument("clean", nargs="?", type=Path, default=SAMPLE)
    parser.add_argument("--frames", type=int, default=30)
    parser.add_argument(
        "--output", type=Path, default=SAMPLE.parents[1] / "docs/images/tradeoff.png"
    )
    arguments = parser.parse_args()
    noisy, clean = (
        read_clip(path, arguments.frames) for path in (arguments.noisy, arguments.clean)
    )
    points = [*our_points(noisy, clean), *peer_points(noisy, clean)]
    for label, ms, quality in points:
        print(f"{ms:8.2f} ms  {quality:5.2f} dB  {label}")
    with av.open(str(arguments.noisy)) as file:
        budget_ms = float(1000 / file.streams.video[0].guessed_rate)
    tradeoff = Tradeoff(points, [("unfiltered", psnr(clean, noisy))], budget_ms)
    form = noisy[0].format
    draw(tradeoff, f"{form.width}x{form.height}, one thread", arguments.output)


if __name__ == "__main__":
    main()
