"""Time every filter beside FFmpeg's hqdn3d, and two beside OpenCV's own, on one thread.

    python benchmarks/catalogue.py [CLIP] [-f CHAIN ...]

Needs the ffmpeg program. The exit status is 1 if a filter misses its limit: 2 x hqdn3d for one
pass over 3x3, 6 x if it takes angles, and 1 x OpenCV.
"""

import argparse
import math
import statistics
import sys
from collections import defaultdict
from collections.abc import Callable, Sequence
from pathlib import Path

import cv2
from footage import SAMPLE, ffmpeg_ms, median_ms, read_clip, with_noise
from kernels import opencv_median, ours
from pages import table

from streamfilt.filters.core.registry import catalogue
from streamfilt.filters.core.syntax import parse_chain
from streamfilt.frame import Frame

ROUNDS = 5
NOT_ONE_PASS_3X3 = ("sodmf", "dpaf", "dpal", "dind")


def limit(chain: str) -> int | None:
    """How many times hqdn3d's time a filter may take. Others are only reported."""
    step, *more = parse_chain(chain, catalogue())
    larger = step.values.get("passes", 1) > 1 or step.values.get("size", 3) > 3
    is_over_time = step.entry.family in ("Automatic", "Repairs", "Enhancement")
    if more or larger or step.name in NOT_ONE_PASS_3X3 or is_over_time:
        return None
    return 6 if step.entry.needs_rgb else 2


def beside_hqdn3d(chains: Sequence[str], frames: Sequence[Frame]) -> tuple[float, dict[str, float]]:
    """Median milliseconds a frame. All take turns, so that the machine's drift hits them alike."""
    candidates = {chain: ours(chain, frames) for chain in chains}
    peer, times = [], defaultdict(list)
    for _ in range(ROUNDS):
        peer.append(ffmpeg_ms("hqdn3d", frames, rounds=1))
        for chain, taken in median_ms(candidates, frames[:5], rounds=1).items():
            times[chain].append(taken)
    return statistics.median(peer), {chain: statistics.median(times[chain]) for chain in chains}


def opencv_bilateral(size: int, frames: Sequence[Frame]) -> Callable[[Frame], object]:
    """OpenCV's window is round: 5 samples at size 3 and 13 at size 5, against our 9 and 25."""
    target = frames[0].format.allocate()
    return lambda frame: [
        cv2.bilateralFilter(old, size, 30, 1.5, new)
        for old, new in zip(frame.planes, target, strict=True)
    ]


def beside_opencv(frames: Sequence[Frame]) -> dict[str, tuple[float, float]]:
    """Our median milliseconds a frame, and OpenCV's."""
    cv2.setNumThreads(1)
    times = {}
    for name, rival in (("median", opencv_median), ("bilateral", opencv_bilateral)):
        for size in (3, 5):
            chain = f"{name}:size={size}"
            pair = {"ours": ours(chain, frames), "peer": rival(size, frames)}
            own, other = median_ms(pair, frames[:5], 4 * ROUNDS).values()
            times[chain] = own, other
    return times


def opencv_table(times: dict[str, tuple[float, float]]) -> str:
    rows = [[f"`{name}`", f"{a:.2f}", f"{b:.2f}", f"{a / b:.2f}"] for name, (a, b) in times.items()]
    return table(["Filter", "ms", "OpenCV's ms", "Ratio"], rows)


def noisy_footage(clip: Path, size: tuple[int, int] = (1920, 1080)) -> list[Frame]:
    return with_noise(read_clip(clip, 20, size))


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("clip", type=Path, nargs="?", default=SAMPLE)
    parser.add_argument("-f", "--filters", action="append", help="default: all of them")
    args = parser.parse_args()
    frames = noisy_footage(args.clip)

    names = [name for name, spec in catalogue().items() if not spec.takes_frames]
    peer, times = beside_hqdn3d(args.filters or names, frames)
    print(f"1080p yuv420p; hqdn3d takes {peer:.1f} ms a frame\n")
    rows = [
        [f"`{c}`", f"{ms:.1f}", f"{ms / peer:.2f}", f"{limit(c) or ''}"] for c, ms in times.items()
    ]
    print(table(["Filter", "ms", "x hqdn3d", "Limit"], rows))
    missed = [chain for chain, ms in times.items() if ms / peer > (limit(chain) or math.inf)]
    if not args.filters:
        pairs = beside_opencv(frames)
        print(f"\n{opencv_table(pairs)}")
        missed += [chain for chain, (own, other) in pairs.items() if own > other]
    print(f"\nOver the limit: {', '.join(missed) or 'none'}")
    return 1 if missed else 0


if __name__ == "__main__":
    sys.exit(main())
