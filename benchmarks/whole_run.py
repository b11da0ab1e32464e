"""Whole commands: a file against FFmpeg, the time to start, and peak memory.

python benchmarks/whole_run.py [CLIP] [--only file|start|memory|workers] [--filters CHAIN]
"""

import argparse
import os
import statistics
import subprocess
import sys
import tempfile
import time
from dataclasses import replace
from pathlib import Path

from footage import SAMPLE, raw_bytes, raw_input, read_clip, with_noise

STREAMFILT = [str(Path(sys.executable).with_name("streamfilt"))]
FFMPEG = ["ffmpeg", "-v", "error", "-y"]


def seconds(command, **more):
    start = time.perf_counter()
    subprocess.run(list(map(str, command)), check=True, capture_output=True, **more)
    return time.perf_counter() - start


def noisy_loop(clip, count, size):
    """`count` frames forwards and then backwards, so that they repeat without a scene cut."""
    frames = read_clip(clip, count, size)
    return with_noise([replace(f, index=i) for i, f in enumerate(frames + frames[::-1])])


def write_clip(frames, path, length, *options):
    """The frames, repeated for `length` seconds at 25 a second unless `options` say otherwise."""
    raw = path.with_suffix(".yuv")
    raw.write_bytes(raw_bytes(frames))
    source = ["-stream_loop", "-1", *raw_input(frames[0].format), "-i", raw]
    seconds([*FFMPEG, *source, *options, "-t", length, path])
    raw.unlink()
    return path


def at_rate(megabits):
    """x264's options for a rate that holds from the first frame on, as a camera's does."""
    rate = f"{megabits}M"
    return ["-preset", "veryfast", "-b:v", rate, "-maxrate", rate, "-bufsize", f"{megabits / 4}M"]


def noisy_mp4(frames, folder, length):
    """With sound. Two seconds are encoded and then repeated, which saves a minute."""
    piece = write_clip(frames, folder / "piece.mp4", 2, *at_rate(20))
    inputs = ["-stream_loop", "-1", "-i", piece, "-f", "lavfi", "-i", "sine"]
    seconds([*FFMPEG, *inputs, "-t", length, "-c:v", "copy", folder / "noisy.mp4"])
    return folder / "noisy.mp4"


def whole_file(frames, folder, arguments):
    clip, output = noisy_mp4(frames, folder, arguments.seconds), folder / "out.mp4"
    ours = [*STREAMFILT, "run", clip, output, "-y", "-f", arguments.filters]
    theirs = [*FFMPEG, "-i", clip, "-vf", "hqdn3d", "-c:a", "copy", "-crf", 18]
    seconds([*ours, "--frames", 1])
    for preset in arguments.preset or ["ultrafast", "veryfast"]:
        peer = seconds([*theirs, "-preset", preset, output])
        own = seconds([*ours, "--crf", 18, "--preset", preset])
        print(f"x264 {preset}: {own:.1f} s, ffmpeg {peer:.1f} s, ratio {own / peer:.2f}")


def first_frame(clip, filters, cache):
    """From starting the program until a whole frame has come out of its pipe."""
    command = [*STREAMFILT, "run", str(clip), "-", "-f", filters]
    environment = os.environ | {"STREAMFILT_CACHE_DIR": str(cache)}
    start = time.perf_counter()
    with subprocess.Popen(
        command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, env=environment
    ) as process:
        size = {word[:1]: word[1:] for word in process.stdout.readline().split()}
        wanted = int(size[b"W"]) * int(size[b"H"]) * 3 // 2
        assert len(process.stdout.read(wanted)) == wanted
        taken = time.perf_counter() - start
        process.kill()
    return taken


def start_up(frames, folder, arguments):
    for words in (["--help"], ["run", "--help"]):
        taken = statistics.median(seconds([*STREAMFILT, *words]) for _ in range(9))
        print(f"{' '.join(words)}: {taken:.2f} s")
    clip = write_clip(frames, folder / "short.mp4", 0.4, *at_rate(20))
    cold = [first_frame(clip, arguments.filters, folder / f"cache{n}") for n in range(3)]
    warm = [first_frame(clip, arguments.filters, folder / "cache0") for _ in range(5)]
    print(
        f"first frame: {statistics.median(warm):.2f} s warm, {statistics.median(cold):.2f} s cold"
    )


def peak_memory(frames, folder, arguments):
    clip = write_clip(frames, folder / "clip.y4m", 4)
    seconds([*STREAMFILT, "run", clip, "-f", arguments.filters, "--frames", 1])
    # A process inherits its parent's peak, so a small parent takes the reading.
    watcher = (
        "import resource, subprocess, sys;"
        "subprocess.run(sys.argv[1:], check=True, stdout=subprocess.DEVNULL);"
        "print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
    )
    for repeats in (1, 10):
        feed = [*FFMPEG, "-stream_loop", str(repeats - 1), "-i", clip, "-f", "yuv4mpegpipe", "-"]
        run = [sys.executable, "-c", watcher, *STREAMFILT, "run", "-", "-", "-f", arguments.filters]
        with subprocess.Popen(feed, stdout=subprocess.PIPE) as feeder:
            peak = subprocess.run(run, stdin=feeder.stdout, capture_output=True, check=True).stdout
        unit = 1 if sys.platform == "darwin" else 1024
        print(f"peak memory, {100 * repeats} frames of y4m: {int(peak) * unit / 1e6:.0f} MB")


def workers(frames, folder, arguments):
    """A worker decodes, filters and encodes at once, so each is held to a core. Linux only."""
    clip, output = noisy_mp4(frames, folder, arguments.seconds), folder / "out.mp4"
    run = [*STREAMFILT, "run", clip, output, "-y", "-f", arguments.filters]
    run += ["--threads", 1, "--encoder-threads", 1, "--preset", (arguments.preset or ["fast"])[0]]
    seconds([*run, "--frames", 1])
    cores = sorted(os.sched_getaffinity(0))
    one, two = (
        seconds(["taskset", "-c", ",".join(map(str, cores[:count])), *run, "--workers", count])
        for count in (1, 2)
    )
    print(f"one worker {one:.1f} s, two {two:.1f} s, ratio {two / one:.2f}")


def main():
    parts = {"file": whole_file, "start": start_up, "memory": peak_memory, "workers": workers}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("clip", nargs="?", type=Path, default=SAMPLE)
    parser.add_argument("--only", choices=parts)
    parser.add_argument("--filters", default="auto")
    parser.add_argument("--preset", action="append", help="x264's, for both programs")
    parser.add_argument("--seconds", type=int, default=20, help="the length of the MP4")
    arguments = parser.parse_args()
    os.environ.pop("PYTHONDONTWRITEBYTECODE", None)  # an installed package has its bytecode
    frames = noisy_loop(arguments.clip, 25, (1920, 1080))
    print(f"1080p, -f {arguments.filters}")
    for name in [arguments.only] if arguments.only else parts:
        with tempfile.TemporaryDirectory() as folder:
            parts[name](frames, Path(folder), arguments)


if __name__ == "__main__":
    main()
