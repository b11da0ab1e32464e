"""A trace in Chrome's Trace Event format, written as it happens so that nothing piles up."""

import json
from collections.abc import Iterable, Sequence
from functools import lru_cache
from pathlib import Path
from time import perf_counter

from streamfilt.engine.sidefiles import unwritable, writing

_quoted = lru_cache(maxsize=256)(json.dumps)


class Trace:
    """Times are `perf_counter()` readings. `threads` names the tracks, from the top down."""

    def __init__(self, path: Path, threads: Sequence[str]) -> None:
        self._path, self._origin = path, perf_counter()
        self._tracks = {name: number for number, name in enumerate(threads, 1)}
        with writing(path):
            self._file = path.open("w", encoding="ascii")
        names = [_name_event("process_name", 1, "streamfilt")]
        names += [_name_event("thread_name", number, name) for name, number in self._tracks.items()]
        self._write('{"displayTimeUnit":"ms","traceEvents":[\n' + ",\n".join(names))

    def span(self, thread: str, name: str, frame: int, start: float, end: float) -> None:
        self._event(thread, name, frame, start, f'"ph":"X","dur":{(end - start) * 1e6:.3f}')

    def spans_in_turn(
        self, thread: str, parts: Iterable[tuple[str, float]], frame: int, start: float
    ) -> None:
        """Lay spans back to back, for parts of which only the names and lengths are known."""
        for name, seconds in parts:
            # Rounding must not make neighbours overlap, or viewers drop them.
            start += 2e-9
            self.span(thread, name, frame, start, max(start, start + seconds - 6e-9))
            start += seconds - 2e-9

    def mark(self, thread: str, name: str, frame: int, moment: float) -> None:
        self._event(thread, name, frame, moment, '"ph":"i","s":"t"')

    def close(self) -> None:
        with writing(self._path), self._file:
            self._file.write("\n]}\n")

    def _event(self, thread: str, name: str, frame: int, start: float, kind: str) -> None:
        self._write(
            f',\n{{"name":{_quoted(name)},{kind},"ts":{(start - self._origin) * 1e6:.3f},'
            f'"pid":1,"tid":{self._tracks[thread]},"args":{{"frame":{frame}}}}}'
        )

    def _write(self, text: str) -> None:
        try:  # The context manager `writing` would take longer than the write itself.
            self._file.write(text)
        except OSError as error:
            raise unwritable(self._path, error) from None


def _name_event(kind: str, track: int, name: str) -> str:
    return json.dumps({"name": kind, "ph": "M", "pid": 1, "tid": track, "args": {"name": name}})
