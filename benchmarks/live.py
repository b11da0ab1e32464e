"""Live runs from a real RTSP server on the same machine: drops, latency and the time to stop.

python benchmarks/live.py [CLIP] [--only speed|slow|overload|recovery|stop] [--filters CHAIN]
"""

import argparse
import csv
import os
import signal
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from threading import Timer

import numpy as np
from footage import SAMPLE
from whole_run import FFMPEG, STREAMFILT, at_rate, noisy_loop, seconds, write_clip

import streamfilt
from streamfilt.api.launch import run_job
from streamfilt.engine.filtering.chain import FrameChain
from streamfilt.engine.hooks import Hooks
from streamfilt.engine.pipeline import resolve
from streamfilt.engine.runner import run_stream
from streamfilt.media.opening import open_source
from streamfilt.media.settings import SourceSettings

sys.path.append(str(Path(__file__).parents[1]))
from tests.engine.running import started
from tests.live.servers import RtspServer

FRAME_TIME = 1 / 30
CAMERAS = {"720p30": ((1280, 720), 4), "1080p30": ((1920, 1080), 8), "4K30": ((3840, 2160), 16)}


def camera(clip, name, folder):
    """Serves noisy footage as an IP camera would. It is encoded beforehand, to cost no time."""
    size, megabits = CAMERAS[name]
    coding = ["-vf", "setpts=N/30/TB", "-r", "30", "-bf", "0", *at_rate(megabits)]
    piece = write_clip(
        noisy_loop(clip, 15 if name == "4K30" else 30, size), folder / "piece.mp4", 2, *coding
    )
    stream = folder / f"{name}.mp4"
    seconds([*FFMPEG, "-stream_loop", "59", "-i", piece, "-c", "copy", stream])
    return RtspServer(folder, f'filesrc location="{stream}" ! qtdemux ! rtph264pay name=pay0')


def speed(arguments, folder):
    for name in CAMERAS:
        with camera(arguments.clip, name, folder) as server:
            for output in (None,) if name == "4K30" else (None, folder / "out.mkv"):
                chain = "auto:effort=fast" if name == "4K30" else arguments.filters
                settings = {"filters": chain, "duration": arguments.seconds}
                report = streamfilt.run(server.url(), output, overwrite=True, **settings)
                stages = ", ".join(f"{k} {times.mean:.1f}" for k, times in report.stages.items())
                print(
                    f"{name} {'recorded' if output else 'no output'}: {report.dropped} of "
                    f"{report.frames + report.dropped} dropped, latency p50 "
                    f"{report.latency.p50:.1f} ms, p99 {report.latency.p99:.1f} ms ({stages})",
                    flush=True,
                )


def slow_chain(arguments, folder):
    records, filter_time = [], 3 * FRAME_TIME
    chain = FrameChain("py:slow", 1, {"slow": lambda plane: time.sleep(filter_time / 3) or plane})
    with camera(arguments.clip, "720p30", folder) as server:
        source = open_source(server.url(), SourceSettings(duration=arguments.seconds), print)
        report = run_stream(source, chain, observers=[records.append])
    latencies = [record.latency_ms for record in records if not record.dropped]
    half, bound = len(latencies) // 2, 1000 * (2 * filter_time + FRAME_TIME)
    print(
        f"a chain three times too slow: longest latency {max(latencies[:half]):.0f} ms in the first"
        f" half, {max(latencies[half:]):.0f} ms in the second (two filter times and a frame:"
        f" {bound:.0f} ms), {report.dropped} of {len(records)} dropped"
    )


def overload(arguments, folder):
    """`auto` with no effort named, on one core that it must share with the encoder. Linux only."""
    timings, core = folder / "timings.csv", str(max(os.sched_getaffinity(0)))
    with camera(arguments.clip, "1080p30", folder) as server:
        run = [*STREAMFILT, "run", server.url(), folder / "out.mkv", "--timings", timings]
        command = ["taskset", "-c", core, *run, "--duration", arguments.seconds]
        said = subprocess.run(list(map(str, command)), capture_output=True, text=True).stderr
    with timings.open() as file:
        rows = list(csv.DictReader(file))
    shown = [float(row["pts_s"]) for row in rows if row["dropped"] == "0"]
    drops = [sum(row["dropped"] != "0" for row in own) for own in (rows[:60], rows[-60:])]
    print(
        f"overloaded: {said.count('effort=fast until')} warning; {drops[0]} of the first 60 frames"
        f" dropped, {drops[1]} of the last; longest gap {1000 * np.diff(shown).max():.0f} ms"
    )


def recovery(arguments, folder):
    """Other programs take the cores for some seconds, and then give them back."""
    begin, length, used, records = 3, 8, [], []
    spinning = f"import time\nend = time.time() + {length}\nwhile time.time() < end: pass"

    def crowd():
        for other in [
            subprocess.Popen([sys.executable, "-c", spinning]) for _ in range(8 * os.cpu_count())
        ]:
            other.wait()

    def watch(source, chain):
        push = chain.push
        chain.push = lambda frame: used.append(frame.seconds) or push(frame)
        Timer(begin, crowd).start()

    with camera(arguments.clip, "720p30", folder) as server:
        hooks = Hooks(print, on_start=watch, observers=[records.append])
        run_job(server.url(), None, resolve(None, duration=30), hooks)
    last = int(np.diff([*used, 30]).argmax())
    down, back = [*used, np.inf][last : last + 2]
    drops = sum(record.dropped for record in records if record.pts_s >= back)
    print(
        f"crowded: it stepped down after {down - begin:.0f} s, and back "
        f"{back - begin - length:.0f} s after there was room; {drops} dropped from then on"
    )


def stopping(arguments, folder):
    for name, number in [("recording", signal.SIGINT), ("publishing", signal.SIGTERM)]:
        with camera(arguments.clip, "1080p30", folder) as server:
            output = server.url("pub") if name == "publishing" else folder / "out.mp4"
            with started(server.url(), output, "-f", arguments.filters, "-y") as run:
                time.sleep(8)
                server.freeze()
                time.sleep(1)
                start = time.perf_counter()
                run.send_signal(number)
                status = run.wait()
        taken = time.perf_counter() - start
        print(f"{number.name} while {name}, server frozen: status {status} after {taken:.2f} s")


def main():
    parts = {
        "speed": speed,
        "slow": slow_chain,
        "overload": overload,
        "recovery": recovery,
        "stop": stopping,
    }
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("clip", nargs="?", type=Path, default=SAMPLE)
    parser.add_argument("--only", choices=parts)
    parser.add_argument("--filters", default="auto:effort=normal", help="4K is always fast")
    parser.add_argument("--seconds", type=float, default=15)
    arguments = parser.parse_args()
    for name in [arguments.only] if arguments.only else parts:
        with tempfile.TemporaryDirectory() as folder:
            parts[name](arguments, Path(folder))


if __name__ == "__main__":
    main()
