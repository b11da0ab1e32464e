"""Files written beside a run's video, such as its timings."""

import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from time import monotonic

from streamfilt.engine.timing import FrameTiming
from streamfilt.errors import StreamfiltError, UsageError

TIMINGS_HEADER = "frame,pts_s,decode_ms,queue_ms,filter_ms,write_ms,latency_ms,dropped"


def check_side_file(path: Path, others: Iterable[str | Path | None], overwrite: bool) -> None:
    """Refuse a path that cannot be written, or that is one of the job's `others`. Touch nothing."""
    try:
        if any(_same_file(path, Path(other)) for other in others if other):
            raise UsageError(f"'{path}' is already used by this job: choose another name")
        if path.is_dir():
            raise UsageError(f"'{path}' is a folder: give a file name")
        if path.is_file() and not overwrite:
            raise StreamfiltError(f"'{path}' exists: add -y to replace it")
        if not path.parent.is_dir():
            raise StreamfiltError(f"cannot write '{path}': create its folder first")
        if not os.access(path if path.exists() else path.parent, os.W_OK):
            raise StreamfiltError(f"cannot write '{path}': no permission; choose another folder")
    except OSError as error:
        raise unwritable(path, error) from None


def _same_file(first: Path, second: Path) -> bool:
    try:
        return first.samefile(second)
    except OSError:
        return os.path.realpath(first) == os.path.realpath(second)


@contextmanager
def writing(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise unwritable(path, error) from None


def unwritable(path: Path, error: OSError) -> StreamfiltError:
    return StreamfiltError(f"cannot write '{path}': {error.strerror}")


def write_text(path: Path, text: str) -> None:
    with writing(path):
        path.write_bytes(text.encode(errors="backslashreplace"))


class TimingsFile:
    """An observer that writes a CSV row for each source frame, at most a second behind.

    Each of several filters' `names` adds a column, which is empty while another chain runs.
    """

    def __init__(self, path: Path, names: tuple[str, ...] = ()) -> None:
        self._path, self._names = path, names if len(names) > 1 else ()
        columns = (f"filter{number}_{name}_ms" for number, name in enumerate(self._names, 1))
        self._rows = [",".join([TIMINGS_HEADER, *columns])]
        self._flushed = monotonic()
        with writing(path):
            self._file = path.open("wb", buffering=0)

    def __call__(self, timing: FrameTiming) -> None:
        row = f"{timing.index},{timing.pts_s:.6f},{timing.decode_ms:.3f},"
        if timing.dropped:
            row += ",,,,1"
        else:
            row += (
                f"{timing.queue_ms:.3f},{timing.filter_ms:.3f},"
                f"{timing.write_ms:.3f},{timing.latency_ms:.3f},0"
            )
        seconds = timing.clock.filter_seconds
        if timing.dropped or not seconds or timing.clock.chain.names != self._names:
            row += "," * len(self._names)
        else:
            row += "".join(f",{part * 1000:.3f}" for part in seconds)
        self._rows.append(row)
        if monotonic() - self._flushed > 1:
            self._flush()

    def close(self) -> None:
        with self._file:
            self._flush()

    def _flush(self) -> None:
        rows, self._rows, self._flushed = self._rows, [], monotonic()
        with writing(self._path):
            self._file.write("".join(f"{row}\n" for row in rows).encode())
