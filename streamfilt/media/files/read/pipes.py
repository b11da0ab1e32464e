"""Telling an empty standard input from one that holds no video."""

import os
import stat
import sys
import time


def is_empty(descriptor: int) -> bool:
    """Waits for a pipe's first byte, and leaves it unread."""
    status = os.fstat(descriptor)
    if stat.S_ISREG(status.st_mode):
        return status.st_size <= os.lseek(descriptor, 0, os.SEEK_CUR)
    if stat.S_ISCHR(status.st_mode):
        return os.path.samestat(status, os.stat(os.devnull))  # noqa: PTH116
    if sys.platform == "win32":
        import _winapi
        import msvcrt

        try:
            while not _winapi.PeekNamedPipe(msvcrt.get_osfhandle(descriptor))[0]:
                time.sleep(0.01)
        except OSError as error:
            return isinstance(error, BrokenPipeError)
        return False
    else:
        import fcntl
        import select
        import termios

        select.select([descriptor], [], [])
        return not any(fcntl.ioctl(descriptor, termios.FIONREAD, bytes(4)))
