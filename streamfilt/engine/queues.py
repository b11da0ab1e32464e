"""The bounded queues between the engine's threads."""

from collections import deque
from collections.abc import Callable, Iterator
from statistics import fmean
from threading import Condition
from time import perf_counter
from typing import Generic, TypeVar

T = TypeVar("T")

_REMEMBERED, _SPARING_LOAD = 15, 0.75
"""A consumer has time to spare if, for most of so many items, it took under this share of
the time between them."""
_LONG_REMEMBERED, _HICCUP = 150, 4
"""Whether a consumer keeps up at all is judged by so many items, since decoding a burst slows it
for a while. No single item counts for more than so many intervals."""


class Queue(Generic[T]):
    """One producer and one consumer. A full queue makes the producer wait."""

    def __init__(self, capacity: int) -> None:
        self._capacity = capacity
        self._items: deque[tuple[float, T]] = deque()
        self._changed = Condition()
        self._closed = False

    def __len__(self) -> int:
        return len(self._items)

    def put(self, item: T) -> None:
        """A closed queue ignores the item."""
        with self._changed:
            self._make_room()
            if not self._closed:
                self._items.append((perf_counter(), item))
                self._changed.notify_all()

    def __iter__(self) -> Iterator[T]:
        """The items, until the queue is both closed and empty."""
        while (item := self._take()) is not None:
            yield item

    def close(self, *, discard: bool = False) -> None:
        with self._changed:
            self._closed = True
            if discard:
                self._items.clear()
            self._changed.notify_all()

    def _take(self) -> T | None:
        with self._changed:
            self._changed.wait_for(lambda: self._items or self._closed)
            self._skip_stale()
            self._changed.notify_all()
            return self._items.popleft()[1] if self._items else None

    def _make_room(self) -> None:
        self._changed.wait_for(lambda: len(self._items) < self._capacity or self._closed)

    def _skip_stale(self) -> None:
        pass


class LiveQueue(Queue[T]):
    """The producer never waits: old items give way to newer ones.

    An item is dropped when the queue overflows, or when it has waited `patience` seconds and a
    newer one is there. A single slot would also drop from a network's short bursts, which a
    fast consumer clears within its patience.
    """

    def __init__(
        self,
        capacity: int,
        patience: float,
        on_drop: Callable[[T, T], None],
        interval: float = 0,
        has_reserve: Callable[[], bool] | None = None,
    ) -> None:
        """`on_drop` gets the dropped item and the one after it.

        `interval` is the time between items. A consumer with time to spare will catch up after a
        hiccup, so for it they wait one interval longer. With `has_reserve`, they wait as long as it
        takes for any consumer that keeps up, and the queue grows for as long as that holds.
        """
        super().__init__(capacity)
        self._patience, self._interval = patience, interval
        self._on_drop, self._has_reserve = on_drop, has_reserve
        # The first items take longest, so it starts with the benefit of the doubt.
        self._durations = deque([0.0] * 3, _REMEMBERED)
        self._efforts = deque([0.0] * 3 * _HICCUP, _LONG_REMEMBERED)

    def __iter__(self) -> Iterator[T]:
        for item in super().__iter__():
            start = perf_counter()
            yield item
            with self._changed:
                self._durations.append(perf_counter() - start)
                self._efforts.append(min(self._durations[-1], _HICCUP * self._interval))

    def drop_backlog(self) -> None:
        """Drop the items beyond its capacity, so that a run that ends counts them."""
        with self._changed:
            while len(self._items) > self._capacity:
                self._on_drop(self._items.pop()[1], self._items[-1][1])

    @property
    def _catches_up(self) -> bool:
        return self._has_reserve is not None and fmean(self._efforts) < self._interval

    def _make_room(self) -> None:
        may_grow = self._catches_up and self._has_reserve and self._has_reserve()
        if len(self._items) >= self._capacity and not may_grow:
            self._drop_oldest()

    def _skip_stale(self) -> None:
        if self._catches_up:
            return
        usual = sorted(self._durations)[len(self._durations) // 2]
        is_sparing = usual < _SPARING_LOAD * self._interval
        limit = perf_counter() - self._patience - is_sparing * self._interval
        while len(self._items) > 1 and self._items[0][0] < limit:
            self._drop_oldest()

    def _drop_oldest(self) -> None:
        self._on_drop(self._items.popleft()[1], self._items[0][1])
