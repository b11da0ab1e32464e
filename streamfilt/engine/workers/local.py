"""Running tasks in worker processes on this machine."""

import multiprocessing
import os
import signal
import sys
import threading
from collections.abc import Generator, Sequence
from concurrent.futures import Future, ProcessPoolExecutor, ThreadPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from dataclasses import replace
from queue import Empty, SimpleQueue
from time import sleep
from typing import Any

from streamfilt.engine.filtering.chain import default_threads
from streamfilt.engine.workers.task import Cancelled, Outcome, Task
from streamfilt.media.files.write.staging import remove_leftovers

Updates = Generator[Outcome | dict[str, float], None, None]
"""Outcomes as they come, and between them the share done of each task in hand.

Closing the generator gives up those tasks.
"""

TICK = 0.1
_SPAWN = multiprocessing.get_context("spawn")
_GRACE = 2.0


def run_locally(tasks: Sequence[Task], workers: int) -> Updates:
    workers = min(workers, len(tasks))
    stop = _SPAWN.RawValue("b")
    crew = [_Worker(stop) for _ in range(workers)]
    idle: SimpleQueue[_Worker] = SimpleQueue()
    for worker in crew:
        idle.put(worker)
    outcomes: SimpleQueue[Future[Outcome]] = SimpleQueue()

    def run(task: Task) -> Outcome:
        worker = idle.get()
        try:
            return worker.run(_sharing_cores(task, workers))
        finally:
            idle.put(worker)

    threads = ThreadPoolExecutor(max(1, workers))
    try:
        for task in tasks:
            threads.submit(run, task).add_done_callback(outcomes.put)
        for _ in tasks:
            while True:
                try:
                    yield outcomes.get(timeout=TICK).result()
                    break
                except Empty:
                    yield {worker.name: worker.share.value for worker in crew if worker.name}
    finally:
        stop.value = True
        threads.shutdown(cancel_futures=True)
        with ThreadPoolExecutor(max(1, workers)) as closers:
            closers.map(_Worker.close, crew)


def _sharing_cores(task: Task, workers: int) -> Task:
    """Each worker keeps to its share of the cores, unless the user gave a number of threads."""
    if workers == 1:
        return task
    pipeline, share = task.pipeline, max(1, (os.cpu_count() or 1) // workers)
    output = replace(pipeline.output, encoder_threads=pipeline.output.encoder_threads or share)
    shared = replace(
        pipeline, threads=pipeline.threads or min(share, default_threads()), output=output
    )
    return replace(task, pipeline=shared)


class _Worker:
    """A pool of one process, since a crash breaks a whole pool and must fail only its own task."""

    def __init__(self, stop: Any) -> None:
        self.name: str | None = None
        self.share = _SPAWN.RawValue("d")
        self._stop = stop
        self._pool: ProcessPoolExecutor | None = None

    def run(self, task: Task) -> Outcome:
        if self._pool is None:
            self._pool = ProcessPoolExecutor(1, _SPAWN, _set_up, (self.share, self._stop))
            if sys.platform != "win32":  # inherited, so Ctrl-C cannot hit a worker as it starts
                signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
        self.share.value, self.name = 0.0, task.name
        try:
            return self._pool.submit(_run_in_worker, task).result()
        except BrokenProcessPool:
            self.close()
            remove_leftovers(task.target)
            error = "its worker crashed or was killed: run the command again to retry"
            return Outcome(task.name, "failed", error=error, is_crash=True)
        finally:
            self.name = None

    def close(self) -> None:
        if self._pool is not None:
            self._pool.shutdown()
            self._pool = None


_shared: dict[str, Any] = {}


def _set_up(share: Any, stop: Any) -> None:
    _shared.update(share=share, stop=stop)
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent decides what Ctrl-C means
    threading.Thread(target=_end_when_stopped, daemon=True).start()


def _end_when_stopped() -> None:
    """End this process when told to or when its parent has died, even if a filter is stuck."""
    parent = multiprocessing.parent_process()
    assert parent is not None
    while parent.is_alive() and not _shared["stop"].value:
        parent.join(TICK)
    _shared["stop"].value = True
    sleep(_GRACE)  # for the task in hand to be given up and its remains deleted
    os._exit(1)


def _run_in_worker(task: Task) -> Outcome:
    def tell(share: float) -> None:
        _shared["share"].value = share
        if _shared["stop"].value:
            raise Cancelled("it was stopped")

    return task.run(tell)
