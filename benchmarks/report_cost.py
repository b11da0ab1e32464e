"""What `run --report` and `--trace` cost a frame, and what they weigh through hours at 30 fps.

python benchmarks/report_cost.py
"""

import os
from fractions import Fraction
from pathlib import Path
from time import perf_counter
from types import SimpleNamespace

import numpy as np
import psutil

from streamfilt.engine.filtering.chain import FrameChain
from streamfilt.engine.timing import FrameTiming
from streamfilt.frame import Clock, FrameFormat
from streamfilt.interface import VideoInfo
from streamfilt.measure.report.watch import RunWatch

RATE = 30
FRAMES_AN_HOUR = RATE * 3600


def follow(watch, hours):
    """Microseconds a frame, and the megabytes of the process after each hour."""
    info = VideoInfo(FrameFormat(1280, 720, "yuv"), Fraction(RATE), Fraction(1, RATE))
    # Stages take from microseconds to seconds, so that every histogram fills.
    readings = np.random.default_rng(0).lognormal(-6, 2, (FRAMES_AN_HOUR, 6)).cumsum(axis=1)
    timings = [FrameTiming(0, 0, Clock(*row, (row[3] - row[2],))) for row in readings.tolist()]
    megabytes = []
    with watch:
        watch.start(SimpleNamespace(info=info), FrameChain("copy"))
        (observe,) = watch.observers
        start = perf_counter()
        for _ in range(hours):
            for timing in timings:
                observe(timing)
            megabytes.append(psutil.Process().memory_info().rss / 1e6)
        return (perf_counter() - start) * 1e6 / (hours * FRAMES_AN_HOUR), megabytes


def main():
    sink = Path(os.devnull)
    for option, paths, hours in [("--report", (sink, None), 24), ("--trace", (None, sink), 4)]:
        cost, megabytes = follow(RunWatch(*paths, "camera:0", [], overwrite=True), hours)
        print(f"{option}: {cost:.1f} microseconds a frame, {cost * RATE / 1e6:.3%} of its time")
        print(f"  {megabytes[0]:.1f} MB after one hour, {megabytes[-1]:.1f} MB after {hours}")


if __name__ == "__main__":
    main()
