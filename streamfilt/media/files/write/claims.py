"""Marking a file as being recorded, so that no other run writes, replaces or deletes it."""

import errno
import os
import sys
from contextlib import suppress
from pathlib import Path
from typing import BinaryIO

_LOCKED_BYTE = 1 << 62
"""This lies beyond any file's end, since on a Windows share a lock blocks reading and writing."""
_claimed: set[str] = set()
"""The files that this process has claimed. A POSIX lock does not hold against its own process."""


class Claim:
    """Creates and locks a file. Raises FileExistsError if it exists or is being recorded."""

    def __init__(self, path: Path, overwrite: bool = False) -> None:
        self._name = os.path.realpath(path)
        self.file: BinaryIO = path.open("a+b" if overwrite else "x+b", buffering=0)
        if self._name in _claimed or not _try_lock(self.file, is_exclusive=True):
            self.file.close()
            raise FileExistsError(errno.EEXIST, "another run is recording it")
        _claimed.add(self._name)

    def release(self) -> None:
        if not self.file.closed:
            _claimed.discard(self._name)
            self.file.close()


def is_claimed(path: Path) -> bool:
    if os.path.realpath(path) in _claimed:
        return True
    with suppress(OSError), path.open("rb") as file:
        return not _try_lock(file, is_exclusive=False)
    return False


def _try_lock(file: BinaryIO, is_exclusive: bool) -> bool:
    """Returns False if another process has the lock, and True if the file system has none."""
    if sys.platform != "win32":  # Windows itself refuses to replace or delete an open file
        import fcntl

        kind = fcntl.LOCK_EX if is_exclusive else fcntl.LOCK_SH
        try:
            fcntl.lockf(file, kind | fcntl.LOCK_NB, 1, _LOCKED_BYTE)
        except OSError as error:
            return error.errno not in (errno.EACCES, errno.EAGAIN)
    return True
