"""The mean and the slowest frame on real footage, to which no noise is added.

    python benchmarks/slowest_frame.py [CLIP ...] [--fetch FOLDER] [-f CHAIN ...]

Even noise hides what a filter does only now and then. --fetch downloads the freely licensed clips
of training/sources.toml into FOLDER, and needs Debian. With neither, it takes the sample.
"""

import argparse
import sys
import time
from pathlib import Path

import numpy as np
from footage import SAMPLE, ffmpeg_ms, read_clip
from pages import table

from streamfilt.engine.filtering.chain import FrameChain
from streamfilt.interface import VideoInfo

FRAMES, ROUNDS, SETTLING = 100, 3, 5


def milliseconds(text, frames):
    """Each frame's least time in some rounds: our own slow frames recur, and the host's do not."""
    times = np.zeros((ROUNDS, len(frames)))
    for row in times:
        (chain := FrameChain(text, 1)).prepare(VideoInfo(frames[0].format))
        for index, frame in enumerate(frames):
            start = time.thread_time()
            list(chain.push(frame))
            row[index] = time.thread_time() - start
    return 1e3 * times.min(0)[SETTLING:]


def free_clips(folder):
    sys.path.append(str(Path(__file__).parents[1]))
    from training.sources import fetch

    return [path for path in fetch(folder) if path.suffix == ".mp4"]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("clips", type=Path, nargs="*")
    parser.add_argument("--fetch", type=Path, metavar="FOLDER")
    parser.add_argument("-f", "--filters", action="append")
    args = parser.parse_args()
    chains, rows = args.filters or ["auto", "auto:effort=fast"], []
    for clip in [*args.clips, *(free_clips(args.fetch) if args.fetch else [])] or [SAMPLE]:
        frames = read_clip(clip, FRAMES)
        peer, size = ffmpeg_ms("hqdn3d", frames), frames[0].format
        rows.append([clip.name, f"{size.width}x{size.height}"])
        for times in (milliseconds(text, frames) for text in chains):
            rows[-1] += [f"{times.mean() / peer:.2f}", f"{times.max() / np.median(times):.1f}"]
    header = [cell for text in chains for cell in (f"`{text}` / hqdn3d", "Slowest / median")]
    print(table(["Clip", "Size", *header], rows))


if __name__ == "__main__":
    main()
