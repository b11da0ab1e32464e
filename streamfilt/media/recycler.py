"""Reusing large buffers. The system clears each page of a new one, which outlasts a fast filter."""

import sys
from collections.abc import Callable
from threading import Lock
from typing import Generic, TypeVar

Key = TypeVar("Key")
Item = TypeVar("Item")

_KEPT = 12
"""A file's queues and stages hold fewer. More are in use only while an output has fallen behind."""


class Recycler(Generic[Key, Item]):
    """An item is free when nothing else refers to it, so nobody has to give one back."""

    def __init__(self, make: Callable[[Key], Item]) -> None:
        self._make, self._lock = make, Lock()
        self._key: Key | None = None
        self._items: list[Item] = []
        probe = [object()]
        self._unused = sys.getrefcount(probe[0])

    def take(self, key: Key) -> Item:
        with self._lock:
            if key != self._key:
                self._key, self._items = key, []
            for index in range(len(self._items)):
                if sys.getrefcount(self._items[index]) == self._unused:
                    return self._items[index]
            item = self._make(key)
            self._items += [item] * (len(self._items) < _KEPT)
            return item
