"""Running tasks on a Dask cluster whose workers see the same folders."""

import logging
from collections import Counter
from collections.abc import Generator, Sequence
from contextlib import suppress
from functools import partial
from itertools import count
from queue import Empty, SimpleQueue
from typing import Any
from uuid import uuid4

from streamfilt.engine.workers.local import TICK, Updates
from streamfilt.engine.workers.task import Cancelled, Outcome, Task, describe
from streamfilt.errors import StreamfiltError, UsageError
from streamfilt.media.files.write.staging import remove_leftovers
from streamfilt.media.ports import Warn

_CONNECT_SECONDS = 5
_DEATHS = 3
"""If only one task was started so often on workers that died, it is taken to have killed them.
The other tasks that Dask gave up are each tried again alone."""


def run_on_cluster(tasks: Sequence[Task], address: str, warn: Warn) -> Updates:
    """Dask hands the tasks out, and runs again those of a worker that it loses."""
    if not tasks:
        return
    topic = f"streamfilt-{uuid4().hex}"
    with _connect(address) as client:
        from distributed import Event

        if not client.nthreads():
            warn(f"the scheduler has no workers yet: start some with 'dask worker {address}'")
        work = _Work(client, topic, address)
        try:
            killed = yield from work.run(tasks)
            # Dask blames a death on every task that the worker had, even those that only waited.
            suspects = [task for task in killed if work.starts[task.name] >= _DEATHS]
            guilty = killed if len(tasks) == 1 else suspects * (len(suspects) == 1)
            for task in sorted(killed, key=lambda task: work.starts[task.name]):
                if task in guilty or (yield from work.run([task])):
                    remove_leftovers(task.target)
                    yield Outcome(task.name, "failed", error="every worker that tried it crashed")
        finally:
            if work.pending and client.status == "running":
                with suppress(Exception):
                    Event(topic, client).set()


class _Work:
    def __init__(self, client: Any, topic: str, address: str) -> None:
        self._client, self._topic, self._address = client, topic, address
        self._in_hand: dict[str, float] = {}
        self._keys = count()
        self.starts = Counter[str]()
        self.pending: dict[str, tuple[Task, Any]] = {}
        client.subscribe_topic(topic, lambda event: self._hear(*event[1]))

    def run(self, tasks: Sequence[Task]) -> Generator[Outcome | dict[str, float], None, list[Task]]:
        """Returns those that Dask gave up, because their workers died."""
        finished, killed = SimpleQueue[Any](), []
        for task, number in zip(tasks, self._keys, strict=False):
            work, key = partial(_run_on_worker, task, self._topic), f"{self._topic}-{number}"
            future = self._client.submit(work, key=key, priority=-number)
            future.add_done_callback(finished.put)
            self.pending[future.key] = task, future
        while self.pending:
            try:
                task, future = self.pending.pop(finished.get(timeout=TICK).key)
            except Empty:
                if self._client.status != "running":
                    raise _lost(self._address) from None
                names = {task.name for task, _ in self.pending.values()}
                yield {name: share for name, share in self._in_hand.copy().items() if name in names}
                continue
            if future.cancelled():
                raise _lost(self._address)
            if outcome := _outcome(task, future):
                if self.starts[task.name] > 1:
                    remove_leftovers(task.target)
                yield outcome
            else:
                killed.append(task)
        return killed

    def _hear(self, name: str, share: float | None) -> None:
        self._in_hand[name] = share or 0
        self.starts[name] += share is None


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


def _outcome(task: Task, future: Any) -> Outcome | None:
    from distributed import KilledWorker

    try:
        outcome: Outcome = future.result()
    except KilledWorker:
        return None
    except Exception as error:
        remedy = "check that the cluster is up, with the same streamfilt on every machine"
        return Outcome(task.name, "failed", error=f"{describe(error)}: {remedy}")
    return outcome


def _run_on_worker(task: Task, topic: str) -> Outcome:
    from distributed import Event, get_client, get_worker

    worker, stop = get_worker(), Event(topic, get_client())

    def tell(share: float | None) -> None:
        worker.log_event(topic, (task.name, share))
        if stop.is_set():
            raise Cancelled("it was stopped")

    try:
        tell(None)  # it has started
    except Cancelled as error:
        return Outcome(task.name, "failed", error=str(error))
    return task.run(tell)
