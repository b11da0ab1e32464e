"""Choosing where tasks run."""

from collections.abc import Sequence

from streamfilt.engine.workers.cluster import run_on_cluster
from streamfilt.engine.workers.local import Updates, run_locally
from streamfilt.engine.workers.task import Task
from streamfilt.errors import UsageError
from streamfilt.media.options import check_range
from streamfilt.media.ports import Warn
from streamfilt.media.settings import MAX_THREADS


def check_workers(workers: int | None, scheduler: str | None) -> None:
    check_range("workers", workers, 1, MAX_THREADS)
    if workers and scheduler:
        raise UsageError("give --workers or --scheduler, not both: a cluster has its own workers")


def dispatch(
    tasks: Sequence[Task], workers: int | None, scheduler: str | None, warn: Warn
) -> Updates:
    return run_on_cluster(tasks, scheduler, warn) if scheduler else run_locally(tasks, workers or 1)
