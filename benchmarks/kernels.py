"""Time filters beside FFmpeg's hqdn3d and OpenCV's median, on a clip with noise added.

    python benchmarks/kernels.py [CLIP] [-f CHAIN ...] [--size 1920x1080]

Needs the ffmpeg program, since PyAV's wheel lacks hqdn3d.
"""

import argparse
from collections.abc import Callable, Sequence
from pathlib import Path
from statistics import median

import cv2
from footage import SAMPLE, ffmpeg_ms, median_ms, read_clip, with_noise

from streamfilt.filters.chain import FrameChain
from streamfilt.filters.registry import catalogue
from streamfilt.frame import Frame

# (chain, colour, the side of cv2.medianBlur's window)
BESIDE_OPENCV = [("pind", "yuv", 3), ("dind", "yuv", 5), ("svmf", "rgb", 3), ("fnp", "rgb", 3)]


def ours(chain: str, frames: Sequence[Frame], threads: int = 1) -> Callable[[Frame], object]:
    """Like the peers, it writes into planes that already exist."""
    filters, target = FrameChain(chain, threads), frames[0].format.allocate()
    filters.prepare(frames[0].format)
    return lambda frame: filters.fill(frame.format, frame.planes, target)


def opencv_median(size: int, frames: Sequence[Frame]) -> Callable[[Frame], object]:
    target = frames[0].format.allocate()
    return lambda frame: [
        cv2.medianBlur(old, size, new) for old, new in zip(frame.planes, target, strict=True)
    ]


def real_time_chains() -> list[str]:
    names = [name for name, spec in catalogue().items() if spec.family == "Switching"]
    return [*names, "auto:effort=fast", "auto"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("clip", type=Path, nargs="?", default=SAMPLE)
    parser.add_argument("-f", "--filters", action="append", help="default: the real-time ones")
    parser.add_argument("--size", default="1920x1080")
    parser.add_argument("--frames", type=int, default=16)
    parser.add_argument("--rounds", type=int, default=9)
    args = parser.parse_args()
    width, height = map(int, args.size.split("x"))
    cv2.setNumThreads(1)

    def footage(colour: str) -> list[Frame]:
        return with_noise(read_clip(args.clip, args.frames, (width, height), colour))

    clips = {"yuv": footage("yuv")}
    chains, frames = args.filters or real_time_chains(), clips["yuv"]
    candidates = {(chain, n): ours(chain, frames, n) for chain in chains for n in (1, 2)}
    # There and back, so that a filter with a memory never meets a cut.
    frames = frames + frames[-2:0:-1]
    rounds = [
        (ffmpeg_ms("hqdn3d", frames[:12], rounds=1), median_ms(candidates, frames, rounds=1))
        for _ in range(args.rounds)
    ]
    peer = median(taken for taken, _ in rounds)
    print(f"{args.size} yuv420p; hqdn3d takes {peer:.2f} ms a frame\n")
    print("| Filter | ms, one thread | x hqdn3d | Two threads, x one |\n|---|---|---|---|")
    for chain in chains:
        one = median(times[chain, 1] for _, times in rounds)
        two = median(times[chain, 2] / times[chain, 1] for _, times in rounds)
        print(f"| `{chain}` | {one:.2f} | {one / peer:.2f} | {two:.2f} |", flush=True)

    print("\n| Filter | Planes | ms | `cv2.medianBlur` | ms | Ratio |\n|---|---|---|---|---|---|")
    for chain, colour, size in (row for row in BESIDE_OPENCV if row[0] in chains):
        frames = clips[colour] = clips.get(colour) or footage(colour)
        candidates = {"ours": ours(chain, frames), "peer": opencv_median(size, frames)}
        own, other = median_ms(candidates, frames, args.rounds).values()
        cells = [f"`{chain}`", colour, f"{own:.2f}", f"{size}x{size}", f"{other:.2f}"]
        print(f"| {' | '.join(cells)} | {own / other:.2f} |")


if __name__ == "__main__":
    main()
