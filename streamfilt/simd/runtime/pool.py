"""Runs jobs in row bands on a pool of threads.

numba's own `parallel=True` can abort the process when two threads use it at once.
"""

import ctypes
import math
import os
import sys
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from functools import cache, partial
from queue import SimpleQueue

import numpy as np

from streamfilt.simd.codegen import native
from streamfilt.simd.codegen.target import current
from streamfilt.simd.layouts import (
    ARGUMENTS,
    BROKEN_PROMISE,
    CLAIMED,
    FINISHED,
    FIRST_SLOT,
    TASK,
    word_of,
)
from streamfilt.simd.runtime.job import Job, Words, words

# Each band redoes a few rows, so none is smaller than this part of a thread's share.
_SMALLEST_BAND = 0.08
# Below this many instructions, waking a thread takes longer than the work.
_SMALLEST_SHARED = 300_000
# A thread polls for work for about 0.3 ms before it sleeps, since waking it takes too long.
_MOST_POLLS = 200_000
_NAP_SECONDS = 1e-4

_ROUTINE = ctypes.CFUNCTYPE(None, *[ctypes.c_int64] * 4)
_COUNTERS, _COUNT = ctypes.c_int64 * 2, word_of(ARGUMENTS["work"], "count")
_local = threading.local()


@cache
def work_loop() -> Callable[[int, int, int, int, int], None]:
    return ctypes.CFUNCTYPE(None, *[ctypes.c_int64] * 5)(native.load("tasks.work"))


class Schedule:
    """Jobs to run again and again: those of a phase side by side, the phases one after another."""

    def __init__(self, *phases: Sequence[Job]) -> None:
        self._phases = phases
        jobs = [job for phase in phases for job in phase]
        self._scratch_bytes = max((job.scratch_bytes for job in jobs), default=0)
        self._cost = sum(job.cost for job in jobs)
        self._unconnected = [port.whole or port for job in jobs for port in job.ports]
        self._checks = current().checks
        self._tables: dict[int, tuple[Words, Words]] = {}

    def run(self, threads: int = 1) -> None:
        if self._unconnected and any(port.plane is None for port in self._unconnected):
            raise ValueError("a job has a port with no plane connected")
        self._unconnected = []
        if self._checks:
            return self._run_checked()
        threads = threads if self._cost >= _SMALLEST_SHARED else 1
        if threads not in self._tables:
            self._tables[threads] = self._task_list(threads)
        # The counters are new, since a worker that wakes late may still read those of the last run.
        (arguments, _), counters = self._tables[threads], _COUNTERS()
        try:
            if threads > 1:
                helping = partial(self._work, arguments, counters, CLAIMED)
                _pool(os.getpid()).invite(helping, threads - 1)
            self._work(arguments, counters, FINISHED)
        except KeyboardInterrupt:
            self._work(arguments, counters, FINISHED)  # no worker may outlive the planes
            raise

    def _run_checked(self) -> None:
        scratch = _scratch(max(self._scratch_bytes, 8 * FIRST_SLOT))
        report = (ctypes.c_int64 * 3).from_address(scratch + 8 * BROKEN_PROMISE)
        for job in (job for phase in self._phases for job in phase):
            report[0] = 0
            _ROUTINE(job.routine)(ctypes.addressof(job.arguments), 0, job.rows, scratch)
            if report[0] == 1:
                raise AssertionError(f"a value lies outside within({report[1]}, {report[2]})")

    def _task_list(self, threads: int) -> tuple[Words, Words]:
        """The arguments of `loops/tasks.work`, and the tasks that they point to."""
        records: list[int] = []
        for phase in self._phases:
            after = 8 * len(records) // TASK.itemsize
            for job, first, end in _bands(phase, threads):
                records += (job.routine, ctypes.addressof(job.arguments), first, end, after)
        tasks = words(records)
        count = 8 * len(tasks) // TASK.itemsize
        return words([ctypes.addressof(tasks), count, _yield_address()]), tasks

    def _work(self, arguments: Words, counters: Words, until: int) -> None:
        """Take tasks until all are CLAIMED, or until all are FINISHED."""
        scratch, job = _scratch(self._scratch_bytes), ctypes.addressof(arguments)
        while True:
            work_loop()(job, ctypes.addressof(counters), until == FINISHED, _MOST_POLLS, scratch)
            if counters[until] == arguments[_COUNT]:
                return
            # The thread that we wait for has lost its core, perhaps to an encoder. Stop spinning.
            finished = counters[FINISHED]
            while counters[CLAIMED] > counters[FINISHED] == finished:
                time.sleep(_NAP_SECONDS)


class Schedules:
    """Runs phases of jobs, and keeps the schedule of each combination for the next time."""

    def __init__(self) -> None:
        self.threads = 1
        self._known: dict[tuple[tuple[Job, ...], ...], Schedule] = {}

    def __call__(self, *phases: Sequence[Job]) -> None:
        key = tuple(map(tuple, phases))
        if not (schedule := self._known.get(key)):
            schedule = self._known[key] = Schedule(*key)
        schedule.run(self.threads)


def _bands(phase: Sequence[Job], threads: int) -> Iterator[tuple[Job, int, int]]:
    """Large bands first and small ones last, so that the threads finish together."""
    whole = left = sum(job.cost for job in phase)
    for job in sorted(phase, key=lambda job: -job.cost):
        first = 0
        while first < job.rows:
            rows = job.rows - first
            if threads > 1 and job.divisible and job.cost:
                share = max(0.7 * left, _SMALLEST_BAND * whole, _SMALLEST_SHARED / 8) / threads
                wanted = math.ceil(job.rows * share / job.cost)
                rows = wanted if wanted < 0.75 * rows else rows
            yield job, first, first + rows
            first, left = first + rows, left - job.cost * rows / job.rows


def _scratch(size: int) -> int:
    """The address of this thread's row buffers, on a cache line."""
    if getattr(_local, "size", -1) < size:
        _local.memory = np.zeros(size + 64, np.uint8)
        _local.size, _local.address = size, (_local.memory.ctypes.data + 63) & -64
    return int(_local.address)


class _Pool:
    def __init__(self) -> None:
        self.requests: SimpleQueue[Callable[[], None] | None] = SimpleQueue()
        self.lock = threading.Lock()
        self.workers: list[threading.Thread] = []
        self.avoided_core = -1

    def invite(self, work: Callable[[], None], workers: int) -> None:
        with self.lock:
            while len(self.workers) < workers:
                worker = threading.Thread(None, _serve, "band", [self.requests], daemon=True)
                worker.start()
                self.workers.append(worker)
                self.avoided_core = -1
            self._keep_off_this_core()
            for _ in range(workers):
                self.requests.put(work)

    def dismiss(self) -> None:
        # It must not wait for the lock: the collector may call it from within `invite`.
        if not self.lock.acquire(blocking=False):
            return
        requests, workers = self.requests, self.workers
        self.requests, self.workers = SimpleQueue(), []
        self.lock.release()
        for _ in workers:
            requests.put(None)
        for worker in set(workers) - {threading.current_thread()}:
            worker.join()

    def _keep_off_this_core(self) -> None:
        """In a virtual machine, Linux can wake a worker on its caller's core for minutes on end."""
        if sys.platform == "linux" and (core := _c_library().sched_getcpu()) != self.avoided_core:
            self.avoided_core, allowed = core, os.sched_getaffinity(0)
            with suppress(OSError):
                for worker in self.workers:
                    os.sched_setaffinity(worker.native_id or 0, allowed - {core} or allowed)


def _serve(requests: SimpleQueue[Callable[[], None] | None]) -> None:
    while work := requests.get():
        work()


@cache
def _c_library() -> ctypes.PyDLL:
    return ctypes.PyDLL(None)


@cache
def _yield_address() -> int:
    """The address of `sched_yield`, which a worker calls between tasks, or 0.

    A decoder or an encoder then takes its core there, and not within a task that the others would
    have to wait for. The calling thread never yields, since busy programs would starve it.
    """
    if sys.platform != "linux":
        return 0
    return ctypes.cast(_c_library().sched_yield, ctypes.c_void_p).value or 0


@cache
def _pool(process: int) -> _Pool:
    """Each process has its own pool, since threads do not survive a fork."""
    return _Pool()


def dismiss_workers() -> None:
    """End the pool's threads. The next job that needs them starts them again."""
    _pool(os.getpid()).dismiss()


def run(*phases: Sequence[Job], threads: int = 1) -> None:
    """Run jobs once."""
    Schedule(*phases).run(threads)
