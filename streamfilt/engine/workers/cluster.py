"""Running tasks on a Dask cluster whose workers see the same folders."""

import logging
from collections.abc import Sequence
from contextlib import suppress
from functools import partial
from queue import Empty, SimpleQueue
from typing import Any
from uuid import uuid4

from streamfilt.engine.workers.local import TICK, Updates
from streamfilt.engine.workers.task import Cancelled, Outcome, Task, describe
from streamfilt.errors import StreamfiltError, UsageError
from streamfilt.media.ports import Warn

_CONNECT_SECONDS = 5


def run_on_cluster(tasks: Sequence[Task], address: str, warn: Warn) -> Updates:
    """Dask hands the tasks out, and runs again those of a worker that it loses."""
    if not tasks:
        return
    topic = f"streamfilt-{uuid4().hex}"
    with _connect(address) as client:
        from distributed import Event

        if not client.nthreads():
            warn(f"the scheduler has no workers yet: start some with 'dask worker {address}'")
        in_hand: dict[str, float] = {}
        client.subscribe_topic(topic, lambda event: in_hand.update([event[1]]))
        finished: SimpleQueue[Any] = SimpleQueue()
        pending = {}
        try:
            for position, task in enumerate(tasks):
                work = partial(_run_on_worker, task, topic)
                future = client.submit(work, key=f"{topic}-{position}", priority=-position)
                future.add_done_callback(finished.put)
                pending[future.key] = task, future
            while pending:
                try:
                    task, future = pending.pop(finished.get(timeout=TICK).key)
                    if future.cancelled():
                        raise _lost(address)
                    yield _outcome(task, future)
                except Empty:
                    if client.status != "running":
                        raise _lost(address) from None
                    names = {task.name for task, _ in pending.values()} if in_hand else set()
                    yield {name: share for name, share in in_hand.copy().items() if name in names}
        finally:
            if pending and client.status == "running":
                with suppress(Exception):
                    Event(topic, client).set()


def _connect(address: str) -> Any:
    try:
        from distributed import Client
        from distributed.comm import get_address_host_port
    except ImportError:
        raise StreamfiltError(
            '--scheduler needs Dask: run pip install "dask[distributed]"'
        ) from None
    for name in ("distributed", "distributed.client"):  # they log what they also raise
        logging.getLogger(name).setLevel(logging.CRITICAL)
    try:
        get_address_host_port(address)
    except (ValueError, RuntimeError):
        raise UsageError(
            f"'{address}' is not a scheduler's address: give one like tcp://host:8786"
        ) from None
    try:
        return Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except OSError:
        raise StreamfiltError(
            f"no Dask scheduler answers at {address}: start one with 'dask scheduler'"
        ) from None


def _lost(address: str) -> StreamfiltError:
    return StreamfiltError(f"the scheduler at {address} went away: run the command again to go on")


def _outcome(task: Task, future: Any) -> Outcome:
    from distributed import KilledWorker

    try:
        outcome: Outcome = future.result()
    except KilledWorker:
        return Outcome(task.name, "failed", error="every worker that tried it crashed")
    except Exception as error:
        remedy = "check that the cluster is up, with the same streamfilt on every machine"
        return Outcome(task.name, "failed", error=f"{describe(error)}: {remedy}")
    return outcome


def _run_on_worker(task: Task, topic: str) -> Outcome:
    from distributed import Event, get_client, get_worker

    worker, stop = get_worker(), Event(topic, get_client())

    def tell(share: float) -> None:
        worker.log_event(topic, (task.name, share))
        if stop.is_set():
            raise Cancelled("it was stopped")

    return task.run(tell)
