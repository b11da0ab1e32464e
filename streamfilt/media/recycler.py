"""Reusing large buffers, since clearing a new one's pages takes longer than a fast filter."""

import sys
from collections.abc import Callable
from threading import Lock
from typing import Generic, TypeVar

Key = TypeVar("Key")
Item = TypeVar("Item")

_KEPT = 12
"""A file's queues and stages hold fewer items. More are in use only while an output lags."""
_KINDS = 3
"""Items are kept for so many keys, since a chain may change the frames' size on the way."""


class Recycler(Generic[Key, Item]):
    """An item is free when nothing else refers to it, so nobody has to give one back."""

    def __init__(self, make: Callable[[Key], Item]) -> None:
        self._make, self._lock = make, Lock()
        self._kinds: dict[Key, list[Item]] = {}
        probe = [object()]
        self._unused = sys.getrefcount(probe[0])

    def take(self, key: Key) -> Item:
        with self._lock:
            if (items := self._kinds.get(key)) is None:
                if len(self._kinds) == _KINDS:
                    del self._kinds[next(iter(self._kinds))]
                items = self._kinds[key] = []
            for index in range(len(items)):
                if sys.getrefcount(items[index]) == self._unused:
                    return items[index]
            item = self._make(key)
            if len(items) < _KEPT:
                items.append(item)
            return item
