"""What a call costs: the whole process at a webcam's pace, beside `ffmpeg -re -vf hqdn3d`.

    python benchmarks/call.py [CLIP] [-f CHAIN ...]

The video is 720p30 MJPEG in 4:2:2, as webcams send it. CLIP should be from a still camera.
"""

import argparse
import subprocess
import tempfile
import time
from pathlib import Path
from statistics import median

import psutil
from footage import SAMPLE, read_clip, still_camera, with_noise
from pages import table
from whole_run import FFMPEG, STREAMFILT, seconds, write_clip

RATE, START_UP, MEASURED = 30, 2, 6
WEBCAM = ["-vf", f"setpts=N/{RATE}/TB", "-r", RATE, "-c:v", "mjpeg", "-pix_fmt", "yuvj422p"]


def cost(command: list) -> tuple[float, float]:
    """The CPU's milliseconds a frame once it has started, and the peak of memory in MB."""
    with psutil.Popen(list(map(str, command)), stderr=subprocess.PIPE, text=True) as process:
        time.sleep(START_UP)
        began, used, peak = time.perf_counter(), sum(process.cpu_times()[:2]), 0
        while time.perf_counter() < began + MEASURED:
            time.sleep(0.2)
            peak = max(peak, process.memory_info().rss)
        share = (sum(process.cpu_times()[:2]) - used) / (time.perf_counter() - began)
        summary = process.stderr.read()
    if process.returncode or "dropped" in summary:
        print(summary)
    return 1e3 * share / RATE, peak / 1e6


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("clip", type=Path, nargs="?")
    parser.add_argument("-f", "--filters", action="append")
    parser.add_argument("--quality", type=int, default=5, help="of the JPEG: 2 is the best")
    parser.add_argument("--rounds", type=int, default=5)
    args = parser.parse_args()
    frames = read_clip(args.clip or SAMPLE, 40, (1280, 720))
    frames = with_noise(frames if args.clip else still_camera(frames), "camera")
    with tempfile.TemporaryDirectory() as folder:
        clip, coding = Path(folder, "cam.mkv"), [*WEBCAM, "-q:v", args.quality]
        write_clip(frames + frames[-2:0:-1], clip, START_UP + MEASURED + 1, *coding)
        commands = {"hqdn3d": [*FFMPEG, "-re", "-i", clip, "-vf", "hqdn3d", "-f", "null", "-"]}
        for chain in args.filters or ["auto", "auto:effort=fast", "copy"]:
            commands[chain] = [*STREAMFILT, "run", clip, "--realtime", "-f", chain]
            seconds([*commands[chain], "--frames", 1])
        rounds = [[cost(own) for own in commands.values()] for _ in range(args.rounds)]
    rows = []
    for name, runs in zip(commands, zip(*rounds, strict=True), strict=True):
        ratios = [run[0] / turn[0][0] for run, turn in zip(runs, rounds, strict=True)]
        spread = f"{median(ratios):.2f} ({min(ratios):.2f} to {max(ratios):.2f})"
        times, peaks = zip(*runs, strict=True)
        rows.append([f"`{name}`", f"{median(times):.1f} ms", spread, f"{max(peaks):.0f} MB"])
    print(table(["Filter", "CPU time a frame", "Ratio", "Peak memory"], rows))


if __name__ == "__main__":
    main()
