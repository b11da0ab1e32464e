"""`--keep`: deleting the oldest segments of a recording."""

import shutil
import stat
import time
from collections.abc import Collection
from contextlib import suppress
from functools import cache
from pathlib import Path
from threading import Event, Lock, Thread
from typing import NamedTuple

from streamfilt.media.live.sinks.segments import Names
from streamfilt.media.ports import Warn
from streamfilt.media.settings import parse_keep

_LOOKS_A_SEGMENT, _SECONDS_BETWEEN_LOOKS = 10, (1, 60)
_SPARE = 0.3
"""Of the largest segment. So much of the disk is kept free, which lasts until the next look."""
_WORTH_DELETING = 1 << 20


class _Segment(NamedTuple):
    ended: float
    path: Path
    size: int


class Retention:
    """It works in a thread of its own, since a disk can take seconds to delete a file."""

    def __init__(self, names: Names, keep: str, inputs: Collection[Path], warn: Warn) -> None:
        self._names, self._warn, self._inputs = names, cache(warn), inputs
        self._seconds, self._bytes = parse_keep(keep)
        self._lock, self._ended = Lock(), Event()
        self._current: Path | None = None

    def start(self, length: float) -> None:
        least, most = _SECONDS_BETWEEN_LOOKS
        pause = min(max(length / _LOOKS_A_SEGMENT, least), most)

        def keep_on() -> None:
            self.prune()
            while not self._ended.wait(pause):
                self.prune()

        Thread(target=keep_on, name="streamfilt-keep", daemon=True).start()

    def end(self) -> None:
        self._ended.set()

    def spare(self, path: Path) -> None:
        """The file that is being written."""
        self._current = path

    def prune(self) -> None:
        with self._lock:
            segments = self._segments()
            total = sum(own.size for own in segments)
            room = _SPARE * max((own.size for own in segments), default=0)
            for segment in segments:
                if total <= self._bytes and time.time() - segment.ended <= self._seconds:
                    if self._free_bytes() >= room or segment.path == self._current:
                        return
                    self._warn_of_full_disk()
                total -= self._delete(segment)

    def make_room(self) -> bool:
        """After a write has failed on a full disk. False if nothing is left to delete."""
        with self._lock:
            has_deleted = any(map(self._delete, self._segments()))
            if not has_deleted:  # the segment that broke off has filled the disk by itself
                self._current = None
                large = (own for own in self._segments() if own.size > _WORTH_DELETING)
                has_deleted = any(map(self._delete, large))
        if has_deleted:
            self._warn_of_full_disk()
            self.prune()
        return has_deleted

    def _segments(self) -> list[_Segment]:
        """Oldest first."""
        found = []
        for path in self._names.existing():
            with suppress(OSError):
                if stat.S_ISREG((status := path.lstat()).st_mode):
                    found.append(_Segment(status.st_mtime, path, status.st_size))
        return sorted(found)

    def _delete(self, segment: _Segment) -> int:
        """Returns the bytes that it freed."""
        path = segment.path
        try:
            if path == self._current or any(
                own.exists() and path.samefile(own) for own in self._inputs
            ):
                return 0
            path.unlink()
        except FileNotFoundError:
            return segment.size
        except OSError as error:
            self._warn(f"--keep cannot delete a segment in '{path.parent}': {error.strerror}")
            return 0
        with suppress(OSError):  # the folders of a day that is gone
            for folder in path.relative_to(self._names.folder).parents[:-1]:
                if not (
                    self._current and self._current.is_relative_to(self._names.folder / folder)
                ):
                    (self._names.folder / folder).rmdir()
        return segment.size

    def _free_bytes(self) -> float:
        with suppress(OSError):
            return shutil.disk_usage(self._names.folder).free
        return float("inf")

    def _warn_of_full_disk(self) -> None:
        self._warn("the disk is full, so segments are deleted sooner than --keep says")
