"""Instructions a pixel, beside hqdn3d's. Unlike a time, that does not move with the load.

    python benchmarks/instructions.py [CLIP] [-f CHAIN ...]

It needs valgrind, and counts AVX2 code. Each figure is the difference between a long and a short
run, so the start does not count. The first run compiles the loops, which takes minutes in valgrind.
"""

import argparse
import os
import re
import subprocess
import sys
import tempfile
from pathlib import Path

from footage import SAMPLE, raw_bytes, raw_input, read_clip, with_noise
from pages import table

SIZE, SHORT, LONG = (1280, 720), 8, 28
AVX2 = {"NUMBA_CPU_NAME": "haswell", "NUMBA_CPU_FEATURES": "+avx2,+fma"}
# Both make the count differ from run to run.
STEADY = {"PYTHONHASHSEED": "0", "OPENBLAS_NUM_THREADS": "1"}
FILTERING = """
import sys, numpy as np
from streamfilt.engine.filtering.chain import FrameChain
from streamfilt.frame import Frame, FrameFormat

path, text, width, height, count = *sys.argv[1:3], *map(int, sys.argv[3:])
form, chain = FrameFormat(width, height, "yuv", 8, (1, 1), full_range=False), FrameChain(text, 1)
samples = np.fromfile(path, np.uint8).reshape(-1, 6, width * height // 4)[:count]
planes = ((s[:4].reshape(form.shapes[0]), *s[4:].reshape(2, *form.shapes[1])) for s in samples)
for _ in chain.stream(Frame(own, form, index) for index, own in enumerate(planes)):
    pass
"""


def instructions(command):
    valgrind = ["valgrind", "--tool=cachegrind", "--cache-sim=no", "--smc-check=none"]
    words = [*valgrind, f"--cachegrind-out-file={os.devnull}", *map(str, command)]
    done = subprocess.run(
        words, env=os.environ | AVX2 | STEADY, capture_output=True, text=True, check=True
    )
    return int(re.search(r"I\s+refs:\s+([\d,]+)", done.stderr)[1].replace(",", ""))


def for_each_pixel(command_for):
    long, short = (instructions(command_for(frames)) for frames in (LONG, SHORT))
    return (long - short) / ((LONG - SHORT) * SIZE[0] * SIZE[1])


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("clip", type=Path, nargs="?", help="default: the sample, with noise")
    parser.add_argument("-f", "--filters", action="append")
    args = parser.parse_args()
    frames = read_clip(args.clip or SAMPLE, LONG, SIZE)
    frames = frames if args.clip else with_noise(frames, "camera")
    with tempfile.TemporaryDirectory() as folder:
        (raw := Path(folder, "clip.yuv")).write_bytes(raw_bytes(frames))
        ffmpeg = ["ffmpeg", "-filter_threads", 1, *raw_input(frames[0].format), "-i", raw]

        def of_ffmpeg(graph):
            return for_each_pixel(
                lambda n: [*ffmpeg, "-vf", graph, "-vframes", n, "-f", "null", "-"]
            )

        def of_chain(text):
            command = [sys.executable, "-c", FILTERING, raw, text, *SIZE]
            instructions([*command, SHORT])  # so that neither counted run compiles
            return for_each_pixel(lambda n: [*command, n])

        counts = {"hqdn3d": of_ffmpeg("hqdn3d") - of_ffmpeg("null")}
        counts |= {text: of_chain(text) for text in args.filters or ["auto", "auto:effort=fast"]}
    rows = [[f"`{k}`", f"{n:.1f}", f"{n / counts['hqdn3d']:.2f}"] for k, n in counts.items()]
    print(table(["Filter", "Instructions a pixel", "Ratio"], rows))


if __name__ == "__main__":
    main()
