"""Record 720p30 from RTSP with five viewers of --serve, one of them stalled.

python benchmarks/serving.py [CLIP] [--seconds 40]
"""

import argparse
import sys
import tempfile
import time
from pathlib import Path
from threading import Event, Thread

import psutil
from footage import SAMPLE
from live import camera

sys.path.append(str(Path(__file__).parents[1]))
from tests.waiting import until
from tests.web.serving import next_part, served


def watch(server, pictures, index, done):
    """The first asks as the page does, and the others as OBS does."""
    stream = server.open("/stream.mjpg") if index else None
    seen = ""
    while not done.is_set():
        if stream:
            next_part(stream)
        else:
            with server.open(f"/picture?view=split&seen={seen}") as response:
                seen = response.headers.get("X-Frame", seen)
                response.read()
        pictures[index] += 1


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("clip", nargs="?", type=Path, default=SAMPLE)
    parser.add_argument("--seconds", type=int, default=40)
    arguments, pictures, done = parser.parse_args(), [0] * 4, Event()
    with (
        tempfile.TemporaryDirectory() as folder,
        camera(arguments.clip, "720p30", Path(folder)) as source,
        served(source.url(), Path(folder, "out.mkv"), "-f", "auto:effort=normal") as server,
    ):
        until(lambda: server.stats["frames"] > 30)
        viewers = [Thread(target=watch, args=(server, pictures, k, done)) for k in range(4)]
        with server.open("/stream.mjpg"):
            for viewer in viewers:
                viewer.start()
            megabytes = []
            for _ in range(4):
                time.sleep(arguments.seconds / 4)
                megabytes.append(round(psutil.Process(server.process.pid).memory_info().rss / 1e6))
            done.set()
            for viewer in viewers:
                viewer.join()
        stats = server.stats
    print(f"{stats['dropped']} of {stats['frames'] + stats['dropped']} frames dropped")
    print(f"memory after each quarter: {megabytes} MB")
    print(f"pictures a second: {[round(count / arguments.seconds) for count in pictures]}")


if __name__ == "__main__":
    main()
