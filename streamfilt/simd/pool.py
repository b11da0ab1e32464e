"""Runs jobs in row bands on a pool of threads.

numba's own `parallel=True` can abort the process when two threads use it at once.
"""

import ctypes
import os
import threading
import time
from collections.abc import Callable, Sequence
from functools import cache
from queue import SimpleQueue

import numpy as np

from streamfilt.simd import tables
from streamfilt.simd.routine import Job, Routine, address_of

# Several bands a thread even out a core that is slow or busy; each band redoes a few rows.
_BANDS_PER_THREAD = 3
# Below this many pixels, waking a thread takes longer than the work.
_SMALLEST_SHARED = 30_000
# About 0.2 ms of looking for work before a thread sleeps: a sleeping one wakes too slowly.
_PATIENCE = 200_000
_NAP_SECONDS = 5e-5

_local = threading.local()


@cache
def work_loop() -> Callable[[int, int, int, int], None]:
    return ctypes.CFUNCTYPE(None, *[ctypes.c_int64] * 4)(Routine("tasks", "work").address)


class _TaskList:
    def __init__(self, phases: Sequence[Sequence[Job]], threads: int) -> None:
        self.phases = phases
        self.scratch_bytes = max(job.scratch_bytes for phase in phases for job in phase)
        words: list[int] = []
        for phase in phases:
            after = len(words) // tables.TASK_FIELDS
            size = sum(job.size for job in phase) or 1
            for job in phase:
                share = round(_BANDS_PER_THREAD * threads * job.size / size)
                bands = min(max(share, 1) if threads > 1 and job.divisible else 1, job.rows)
                arguments = address_of(job.arguments)
                for band in range(bands):
                    first, end = job.rows * band // bands, job.rows * (band + 1) // bands
                    words += (job.routine, arguments, first, end, after)
        self.count = len(words) // tables.TASK_FIELDS
        self.table = np.array([0, 0, self.count, *words], np.int64)
        self.address = address_of(self.table)

    def work(self, until: int) -> None:
        """Take tasks until all are CLAIMED, or until all are FINISHED."""
        scratch = _scratch(self.scratch_bytes)
        while True:
            work_loop()(self.address, until == tables.FINISHED, _PATIENCE, scratch)
            if self.table[until] == self.count:
                return
            time.sleep(_NAP_SECONDS)


def _scratch(size: int) -> int:
    """The address of this thread's row buffers, on a cache line."""
    if getattr(_local, "size", -1) < size:
        _local.memory = np.zeros(size + 64, np.uint8)
        _local.size, _local.address = size, (address_of(_local.memory) + 63) & -64
    return int(_local.address)


class _Pool:
    def __init__(self) -> None:
        self.requests: SimpleQueue[_TaskList] = SimpleQueue()
        self.lock = threading.Lock()
        self.workers = 0

    def invite(self, tasks: _TaskList, workers: int) -> None:
        with self.lock:
            while self.workers < workers:
                self.workers += 1
                threading.Thread(
                    target=self._serve, name=f"band-{self.workers}", daemon=True
                ).start()
        for _ in range(workers):
            self.requests.put(tasks)

    def _serve(self) -> None:
        while True:
            self.requests.get().work(until=tables.CLAIMED)


@cache
def _pool(process: int) -> _Pool:
    """One for each process, since threads do not survive a fork."""
    return _Pool()


def run(*phases: Sequence[Job], threads: int = 1) -> None:
    """Run the jobs of each phase side by side, and the phases one after another."""
    size = sum(job.size for phase in phases for job in phase)
    if not size:
        return
    threads = threads if size >= _SMALLEST_SHARED else 1
    tasks = _TaskList(phases, threads)
    if threads > 1:
        _pool(os.getpid()).invite(tasks, threads - 1)
    tasks.work(until=tables.FINISHED)
