"""What timing a frame and adapting a filter cost, and what a day of statistics weighs.

python benchmarks/overhead.py [CLIP] [--filters CHAIN]
"""

import argparse
import tempfile
from contextlib import closing
from pathlib import Path
from time import perf_counter

import numpy as np
import psutil
from footage import SAMPLE, median_ms, read_clip, with_noise

from streamfilt.engine.filtering.chain import FrameChain
from streamfilt.engine.sidefiles import TimingsFile
from streamfilt.engine.timing import FrameTiming, Ledger
from streamfilt.frame import Clock
from streamfilt.media.avframe import from_av, to_av

FRAMES_A_MINUTE = 30 * 60


def timing_ms(frame, observers, count=100_000):
    """All that the engine's threads do for one frame in order to time it."""
    ledger, parts = Ledger(observers), [0.001]
    start = perf_counter()
    for index in range(count):
        clock = Clock(max(perf_counter(), frame.clock.read_start), perf_counter())
        timing = FrameTiming(index, frame.seconds, clock)
        clock.filter_start, clock.filter_end = perf_counter(), perf_counter()
        timing.clock.filter_seconds = tuple(parts)
        clock.write_start, clock.write_end = perf_counter(), perf_counter()
        ledger.enter(timing)
    return (perf_counter() - start) * 1000 / count


def adapter_ms(clip):
    """Filters that do nothing, on 1080p frames as a decoder gives them."""
    frames = [
        from_av(to_av(frame), index=frame.index) for frame in read_clip(clip, 40, (1920, 1080))
    ]
    chains = {
        "py:, planes": FrameChain("py:same", 1, {"same": lambda plane: plane}),
        "py:, bgr": FrameChain("py:same", 1, {"same": lambda bgr: bgr}),
        "ffmpeg:null": FrameChain("ffmpeg:null", 1),
    }
    return median_ms({name: chain.process for name, chain in chains.items()}, frames)


def memory_through_a_day():
    """Megabytes after each hour of frames whose stages take from microseconds to seconds."""
    ledger, rng = Ledger(), np.random.default_rng(0)
    for minute in range(24 * 60):
        clocks = rng.lognormal(-6, 2, (FRAMES_A_MINUTE, 6)).cumsum(axis=1).tolist()
        for index, readings in enumerate(clocks, minute * FRAMES_A_MINUTE):
            ledger.enter(FrameTiming(index, 0, Clock(*readings)))
        if minute % 60 == 59:
            yield psutil.Process().memory_info().rss / 1e6


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("clip", nargs="?", type=Path, default=SAMPLE)
    parser.add_argument("--filters", default="auto")
    arguments = parser.parse_args()
    frames = with_noise(read_clip(arguments.clip, 20, (1280, 720)))
    chain = FrameChain(arguments.filters, threads=1)
    filter_ms = median_ms({"chain": chain.process}, frames)["chain"]
    print(f"-f {arguments.filters}, 720p, one thread: {filter_ms:.2f} ms a frame")
    with tempfile.TemporaryDirectory() as folder, closing(TimingsFile(Path(folder, "t"))) as file:
        for name, observers in [("timing", []), ("timing with --timings", [file])]:
            cost = timing_ms(frames[0], observers)
            print(
                f"{name}: {cost * 1000:.1f} microseconds a frame, {cost / filter_ms:.2%} of the "
                f"chain's time, {cost * 30 / 1000:.3%} of a frame at 30 fps"
            )
    for name, cost in adapter_ms(arguments.clip).items():
        print(f"the adapter of {name}: {cost:.3f} ms a 1080p frame")
    first, second, *_, last = memory_through_a_day()
    print(f"process after 1, 2 and 24 hours at 30 fps: {first:.1f}, {second:.1f}, {last:.1f} MB")


if __name__ == "__main__":
    main()
