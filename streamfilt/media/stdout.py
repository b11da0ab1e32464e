"""Keeping standard output for video or JSON, although a user's filter may print."""

import ctypes
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout, suppress

_reserved: list[int] = []


def descriptor() -> int:
    """The file descriptor that leads to the program's original standard output."""
    return _reserved[0] if _reserved else 1


@contextmanager
def printing_to_stderr(is_needed: bool) -> Iterator[None]:
    """The descriptor is redirected too, so that this holds for C code and child processes."""
    if not is_needed:
        yield
        return
    _flush()
    _reserved.append(os.dup(1))
    try:
        os.dup2(2, 1)
        with redirect_stdout(sys.stderr):
            yield
    finally:
        _flush()
        os.dup2(_reserved[-1], 1)
        os.close(_reserved.pop())


def _flush() -> None:
    with suppress(OSError, AttributeError):
        sys.stdout.flush()
    if sys.platform != "win32":
        ctypes.CDLL(None).fflush(None)
