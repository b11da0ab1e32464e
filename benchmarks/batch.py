"""How `streamfilt batch` scales: two workers against one, each with one thread for each job.

python benchmarks/batch.py [CLIP] [--filters CHAIN] [--preset NAME] [--files N] [--seconds S]
"""

import argparse
import resource
import shutil
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from footage import SAMPLE, read_clip, with_noise
from whole_run import FFMPEG, STREAMFILT, seconds, write_clip


def timed(command):
    """Seconds on the clock, and how many cores were busy on average."""
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    wall = seconds(command)
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return wall, (after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime) / wall


def floor(clip, preset):
    """The same ratio for the ffmpeg program: 0.5 only if the cores share nothing."""
    command = [*FFMPEG, "-threads", 1, "-i", clip, "-c:v", "libx264", "-preset", preset]
    command += ["-crf", 18, "-threads", 1, "-f", "null", "-"]
    alone = seconds(command)
    with ThreadPoolExecutor(2) as pool:
        together = max(pool.map(seconds, [command, command]))
    return together / (2 * alone)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("clip", nargs="?", type=Path, default=SAMPLE)
    parser.add_argument("--filters", default="auto")
    parser.add_argument("--preset", default="fast", help="x264's")
    parser.add_argument("--files", type=int, default=2)
    parser.add_argument("--seconds", type=float, default=4, help="the length of each file")
    arguments = parser.parse_args()
    frames = with_noise(read_clip(arguments.clip, 50, (1280, 720)))
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (source := folder / "in").mkdir()
        encoding = "-preset", "veryfast", "-b:v", "10M"
        first = write_clip(frames, source / "0.mp4", arguments.seconds, *encoding)
        for number in range(1, arguments.files):
            shutil.copy(first, source / f"{number}.mp4")
        options = ["-f", arguments.filters, "--preset", arguments.preset]
        options += ["--threads", 1, "--encoder-threads", 1]
        seconds([*STREAMFILT, "run", first, "-f", arguments.filters, "--frames", 2])  # compiles
        print(f"{arguments.files} files of 720p, -f {arguments.filters}, x264 {arguments.preset}")
        taken = {}
        for workers in (1, 2):
            command = [*STREAMFILT, "batch", source, folder / f"out{workers}", "--workers", workers]
            taken[workers], cores = timed([*command, *options])
            print(f"--workers {workers}: {taken[workers]:.1f} s, {cores:.2f} cores busy")
        peer = floor(first, arguments.preset)
    print(f"ratio {taken[2] / taken[1]:.2f}; two ffmpeg processes against one: {peer:.2f}")


if __name__ == "__main__":
    main()
