"""Which files a recording wrote, and in what order.

A segment's header holds a mark: `streamfilt-2`, a serial number that counts on from run to run, and
a hash of the pattern, the file's name and that number. A copy or an export under another name
inherits the mark, but the hash then no longer fits. Where a container has no room for a mark, a
hidden label beside the file holds it, with a hash of the file's first bytes.

Version 1 of the mark is `streamfilt` and a hash of the pattern alone. It is still read.
"""

import hashlib
import os
import re
import stat
import time
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO

from streamfilt.media.files.write.claims import Claim, is_claimed
from streamfilt.media.live.sinks.segments import SegmentNames

_MARK = re.compile(rb"streamfilt-2 (\d{1,18}) [0-9a-f]{16}")
_HEAD_BYTES = 16 << 10
_VERSION_1 = -1
"""The serial number given to segments with a mark of version 1, so that they are the oldest."""


@dataclass(frozen=True)
class Segment:
    path: Path
    status: os.stat_result
    serial: int | None
    """None if nothing proves that the recording wrote it."""
    finished: float | None = None
    """When it was closed, by `time.monotonic`, if this run wrote it."""

    def matches(self, status: os.stat_result) -> bool:
        """Whether the file is still the one that was examined."""
        facts = ("st_mode", "st_ino", "st_size", "st_mtime_ns")
        return all(getattr(status, name) == getattr(self.status, name) for name in facts)


class Archive:
    """One thread begins and finishes segments, and another may list and delete them."""

    def __init__(self, names: SegmentNames) -> None:
        self.names = names
        self.latest: Path | None = None
        """The segment that this run is writing, or wrote last."""
        self.unproven: list[Path] = []
        """The files that have a segment's name and no proof, as of the last `segments()`."""
        self._examined: dict[Path, Segment] = {}
        self._claim: Claim | None = None
        self._is_labelled = False
        self._highest = self._serial = _VERSION_1
        self.segments()

    def begin(self, moment: float) -> tuple[Path, str]:
        """Create the next segment, empty. Returns its path and the mark for its header."""
        for path in self.names.candidates(moment):
            if claim := _try_claim(path):
                self._claim = claim
                break
        self._highest = self._serial = max(self._highest, self._serial) + 1
        self.latest, self._is_labelled = path, False
        return path, self._mark(path, self._serial)

    def label_when_possible(self) -> None:
        """Label the segment once its head is written, so that a crash leaves a proof too."""
        if self._is_labelled or not self._claim:
            return
        if os.fstat(self._claim.file.fileno()).st_size >= _HEAD_BYTES:
            self._label(self._claim.file)

    def finish(self) -> None:
        """Call this after the segment's writer has closed it, or has failed."""
        claim, path, self._claim = self._claim, self.latest, None
        if not (claim and path):
            return
        try:
            status = os.fstat(claim.file.fileno())
            self._examined[path] = segment = Segment(path, status, self._serial, time.monotonic())
            if status.st_size:
                self._label(claim.file)
        finally:
            claim.release()
        if not status.st_size:
            with suppress(OSError):
                self.delete(segment)

    def segments(self) -> list[Segment]:
        """The segments that this recording provably wrote, in the order of recording."""
        earlier, found = set(self._examined), list[Segment]()
        for path in self.names.existing():
            with suppress(OSError):
                found.append(self._examine(path))
        for path in earlier - {segment.path for segment in found}:
            self._examined.pop(path, None)
        self.unproven = [s.path for s in found if s.serial is None and s.status.st_size]
        proven = [segment for segment in found if segment.serial is not None]
        self._highest = max([self._highest, *(segment.serial or 0 for segment in proven)])
        return sorted(
            proven, key=lambda s: (s.serial, self.names.number_of(s.path), s.status.st_mtime)
        )

    def delete(self, segment: Segment) -> bool:
        """Dated folders that are left empty go too. False if it has changed or is in use."""
        path, folder = segment.path, self.names.folder
        name = path.relative_to(folder)
        is_behind_link = path.parent.resolve() != folder.resolve() / name.parent
        is_proven = self._examined.get(path) is segment and segment.matches(path.lstat())
        if is_behind_link or not is_proven or is_claimed(path):
            return False
        path.unlink()
        with suppress(OSError):
            _label_path(path).unlink(missing_ok=True)
            for parent in name.parents[:-1]:
                (folder / parent).rmdir()
        return True

    def _examine(self, path: Path) -> Segment:
        status, known = path.lstat(), self._examined.get(path)
        if known and known.matches(status):
            return known
        if not stat.S_ISREG(status.st_mode):
            return Segment(path, status, None)
        if is_claimed(path):  # this run or another is writing it, so it is among the newest
            return Segment(path, status, self._highest)
        with path.open("rb") as file:
            serial = self._proven_serial(path, file.read(_HEAD_BYTES))
        self._examined[path] = segment = Segment(path, status, serial)
        return segment

    def _proven_serial(self, path: Path, head: bytes) -> int | None:
        text = head.replace(b"\0", b"")  # ASF stores its tags as UTF-16
        for mark in _MARK.finditer(text):
            if mark[0].decode() == self._mark(path, int(mark[1])):
                return int(mark[1])
        if f"streamfilt {_hash(self.names.pattern)[:12]}".encode() in text:
            return None if self.names.is_out_of_sequence(path) else _VERSION_1
        label = _label_path(path).read_bytes() if _label_path(path).is_file() else b""
        if (found := _MARK.match(label)) and label == self._label_text(path, int(found[1]), head):
            return int(found[1])
        return None

    def _label(self, file: BinaryIO) -> None:
        """Write a label for the latest segment, unless its head holds the mark."""
        assert self.latest
        self._is_labelled, label = True, _label_path(self.latest)
        with suppress(OSError):  # on a full disk, this run still remembers the file
            file.seek(0)
            head = file.read(_HEAD_BYTES)
            if self._mark(self.latest, self._serial).encode() not in head.replace(b"\0", b""):
                label.unlink(missing_ok=True)  # so that a link in its place is not followed
                label.write_bytes(self._label_text(self.latest, self._serial, head))

    def _mark(self, path: Path, serial: int) -> str:
        name = path.relative_to(self.names.folder).as_posix()
        return f"streamfilt-2 {serial} {_hash(f'{self.names.pattern} {name} {serial}')[:16]}"

    def _label_text(self, path: Path, serial: int, head: bytes) -> bytes:
        return f"{self._mark(path, serial)} {_hash(head)[:16]}\n".encode()


def _try_claim(path: Path, retries: int = 2) -> Claim | None:
    """Create and lock the file. None if the name is taken."""
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with suppress(FileExistsError):
            return Claim(path)
    except FileNotFoundError:  # pruning, by any run, removed the folder while it was empty
        if not retries:
            raise
        return _try_claim(path, retries - 1)
    return None


def _label_path(path: Path) -> Path:
    return path.with_name(f".{path.name}.streamfilt")


def _hash(content: str | bytes) -> str:
    return hashlib.sha256(os.fsencode(content)).hexdigest()
