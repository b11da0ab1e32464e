"""`--keep`: deleting the oldest segments of a recording."""

import re
import shutil
import time
from collections.abc import Collection
from contextlib import suppress
from functools import cache
from pathlib import Path
from threading import Event, Lock, Thread

from streamfilt.media.live.sinks.archive import Archive, Segment
from streamfilt.media.ports import Warn
from streamfilt.media.settings import parse_keep

_SCANS_A_SEGMENT, _SECONDS_BETWEEN_SCANS = 10, (1, 60)
_RESERVE_SHARE = 0.3
"""This share of the largest segment's size is kept free, which lasts until the next scan."""
_WORTH_DELETING = 1 << 20
_FEW_SEGMENTS = 5
_MAY_MEAN_MONTHS = re.compile(r"(?<![\d.])\d\d? ?M\b")
_SECONDS_TO_REACT = 30
_SECONDS_TO_FREE, _POLL_SECONDS = 5, 0.1
"""ZFS, Btrfs and XFS give a deleted file's space back a little later."""
_CLOCK_SLACK = 60
"""Seconds by which a file server's clock may be ahead of this machine's."""


class Retention:
    """It works in a thread of its own, since a disk can take seconds to delete a file."""

    def __init__(self, archive: Archive, keep: str, inputs: Collection[Path], warn: Warn) -> None:
        self._archive, self._keep, self._inputs, self._warn = archive, keep, inputs, cache(warn)
        self._seconds, self._bytes = parse_keep(keep)
        self._lock, self._ended = Lock(), Event()
        self._thread: Thread | None = None
        self._started = time.monotonic()
        self._clock_at_start = time.time()
        self._reserve = 0.0
        """The bytes to keep free."""
        self._stalled_at: float | None = None
        """The fewest free bytes since deleting proved to free none."""
        self._pause_ends: float | None = None
        """After the warning of a small size limit, that limit deletes nothing until this time."""
        self._has_deleted = self._has_warned_of_unproven = False

    def start(self, length: float) -> None:
        least, most = _SECONDS_BETWEEN_SCANS
        pause = min(max(length / _SCANS_A_SEGMENT, least), most)

        def prune_regularly() -> None:
            self.prune()
            while not self._ended.wait(pause):
                self.prune()

        self._thread = Thread(target=prune_regularly, name="streamfilt-keep", daemon=True)
        self._thread.start()

    def end(self) -> None:
        self._ended.set()
        if self._thread:
            self._thread.join()

    def prune(self, ends_pause: bool = False) -> None:
        with self._lock:
            segments = self._scan()
            self._warn_of_small_size(segments)
            is_paused = not ends_pause and time.monotonic() < (self._pause_ends or 0)
            excess = 0 if is_paused else sum(s.status.st_size for s in segments) - self._bytes
            expired, kept = self._count_expired(segments), list[Segment]()
            for number, segment in enumerate(self._without_latest(segments)):
                if number < expired or excess > 0:
                    # One that cannot be deleted counts too, or newer ones would go in its place.
                    excess -= segment.status.st_size
                    self._delete(segment)
                else:
                    kept.append(segment)
            if not self.is_stalled and self._free_bytes() < self._reserve:
                self._free_space(kept)

    def make_room(self, may_take_latest: bool) -> bool:
        """Delete segments after a write has failed on a full disk. False if nothing was freed."""
        with self._lock:
            segments = self._scan()
            if self.is_stalled:
                return False
            if earlier := self._without_latest(segments):
                return self._free_space(earlier)
            # The segment that broke off has filled the disk by itself.
            large = [s for s in segments if may_take_latest and s.status.st_size > _WORTH_DELETING]
            return self._free_space(large)

    @property
    def is_stalled(self) -> bool:
        """Whether deleting has freed no space, and none has come free since."""
        if (lowest := self._stalled_at) is not None:
            free = self._free_bytes()
            self._stalled_at = None if free > lowest + self._reserve else min(lowest, free)
        return self._stalled_at is not None

    def _scan(self) -> list[Segment]:
        segments = self._archive.segments()
        self._reserve = _RESERVE_SHARE * max((s.status.st_size for s in segments), default=0)
        if (unproven := self._archive.unproven) and not self._has_warned_of_unproven:
            self._has_warned_of_unproven = True
            others = f" and {len(unproven) - 1} more like it" * (len(unproven) > 1)
            self._warn(
                f"--keep leaves '{min(unproven)}'{others}: the name fits, but no mark shows that "
                "this recording wrote that file"
            )
        return segments

    def _without_latest(self, segments: list[Segment]) -> list[Segment]:
        return [segment for segment in segments if segment.path != self._archive.latest]

    def _count_expired(self, segments: list[Segment]) -> int:
        """How many of the first segments are too old. None is older than one recorded before it."""
        steady = time.monotonic()
        # A clock that jumps forward during the run ages nothing.
        now, count = min(time.time(), self._clock_at_start + steady - self._started), 0
        for number, segment in enumerate(self._without_latest(segments), 1):
            finished = segment.finished
            age = now - segment.status.st_mtime if finished is None else steady - finished
            if age > self._seconds:
                count = number
            elif age > -_CLOCK_SLACK:  # one that is dated in the future goes with a later one
                break
        return count

    def _free_space(self, segments: list[Segment]) -> bool:
        """Delete the oldest, at least one, until there is room. False if that freed nothing."""
        before, deleted = self._free_bytes(), 0
        for segment in segments:
            self._warn("the disk is full, so segments are deleted sooner than --keep says")
            deleted += self._delete(segment)
            if deleted >= self._reserve and not self._wait_for_space(before + deleted / 2):
                self._stalled_at = self._free_bytes()
                self._warn(
                    "deleting a segment freed no space, as happens under snapshots, so --keep "
                    "deletes no more for room: free some space on the disk"
                )
                return False
            if deleted and self._free_bytes() >= self._reserve:
                break
        return deleted > 0

    def _wait_for_space(self, wanted: float) -> bool:
        for _ in range(round(_SECONDS_TO_FREE / _POLL_SECONDS)):
            if self._free_bytes() >= wanted or self._ended.wait(_POLL_SECONDS):
                break
        return self._free_bytes() >= wanted

    def _delete(self, segment: Segment) -> int:
        """Returns its size, or 0 if it stays."""
        path = segment.path
        try:
            is_input = any(source.exists() and path.samefile(source) for source in self._inputs)
            if is_input or not self._archive.delete(segment):
                return 0
        except FileNotFoundError:
            return 0
        except OSError as error:
            self._warn(f"--keep cannot delete a segment in '{path.parent}': {error.strerror}")
            return 0
        if not self._has_deleted:
            self._has_deleted = True
            self._warn(f"--keep {self._keep} has deleted its first segment in this run, '{path}'")
        return segment.status.st_size

    def _warn_of_small_size(self, segments: list[Segment]) -> None:
        largest = max((segment.status.st_size for segment in segments), default=0)
        if self._pause_ends is not None or self._bytes >= _FEW_SEGMENTS * largest:
            return
        line = (
            f"--keep {self._keep} holds only a few segments, since one takes up to "
            f"{largest / 1e6:.3g} MB: M means megabytes, and for months write days, like 180d"
        )
        self._pause_ends = 0
        if _MAY_MEAN_MONTHS.search(self._keep) and len(segments) > 1:
            self._pause_ends = time.monotonic() + _SECONDS_TO_REACT
            line += f". Press Ctrl-C within {_SECONDS_TO_REACT} s to keep the older ones"
        self._warn(line)

    def _free_bytes(self) -> float:
        with suppress(OSError):
            return shutil.disk_usage(self._archive.names.folder).free
        return float("inf")
