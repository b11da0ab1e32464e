"""A long recording from an RTSP server that keeps being killed: does anything leak?

python benchmarks/soak.py [--minutes 10] [--reconnects 50] [--filters CHAIN]
"""

import argparse
import signal
import statistics
import sys
import tempfile
import time
from pathlib import Path

import av
import psutil

sys.path.append(str(Path(__file__).parents[1]))
from tests.engine.running import started
from tests.live.servers import RtspServer

OUTAGES = (0.2, 1, 2, 3.3, 4.7)  # seconds; the return falls at every point of the back-off


def wait_for_message(run, word):
    for line in run.stderr:
        if word in line:
            return
    sys.exit(f"the run ended with status {run.wait()}")


def soak(run, server, seconds, reconnects):
    """Yields the time to recover, and what the process holds afterwards, for each outage."""
    process, began = psutil.Process(run.pid), time.monotonic()
    for number in range(1, reconnects + 1):
        server.kill()
        time.sleep(OUTAGES[number % len(OUTAGES)])
        server.start()
        returned = time.monotonic()
        wait_for_message(run, "is back")
        recovery = time.monotonic() - returned
        time.sleep(max(1, began + number * seconds / reconnects - time.monotonic()))
        yield recovery, process.memory_info().rss / 1e6, process.num_threads(), process.num_fds()


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--minutes", type=float, default=10)
    parser.add_argument("--reconnects", type=int, default=50)
    parser.add_argument("--filters", default="auto")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder, RtspServer(folder) as server:
        output = Path(folder, "out.mkv")
        options = ["-f", arguments.filters, "--segment", 60, "--timings", Path(folder, "t.csv")]
        with started(server.url(), output, *options) as run:
            wait_for_message(run, "fps")
            time.sleep(10)
            recoveries = []
            print("reconnect  memory MB  threads  handles")
            outages = soak(run, server, arguments.minutes * 60, arguments.reconnects)
            for number, (recovery, memory, threads, handles) in enumerate(outages, 1):
                recoveries.append(recovery)
                if number == 1 or number % 5 == 0:
                    print(f"{number:9}  {memory:9.1f}  {threads:7}  {handles:7}", flush=True)
            run.send_signal(signal.SIGINT)
            print(run.stderr.read(), end="")
        frames = 0
        for segment in Path(folder).glob("out-*.mkv"):
            with av.open(segment) as container:
                frames += sum(1 for _ in container.decode(video=0))
    print(f"{frames} frames decode from the segments")
    print(f"back after {statistics.median(recoveries):.1f} s, at worst {max(recoveries):.1f} s")


if __name__ == "__main__":
    main()
