"""Helper processes, for work that can hang or abort the process that does it."""

import math
import subprocess
import sys
from collections import deque
from collections.abc import Callable, Sequence
from contextlib import suppress
from io import FileIO
from pathlib import Path
from threading import Event, Thread
from time import perf_counter
from typing import IO, Self, cast

# multiprocessing is not used, since it would import the caller's main module, and av with it.
_LAUNCH = "import sys; sys.path.append(sys.argv[1]); from {} import main; main()"
_PIPE_BYTES = 1 << 18


class Child:
    """A process that reads its stdin and ends when that closes, so it never outlives this one."""

    def __init__(
        self,
        command: list[str],
        on_line: Callable[[str], None] | None = None,
        inherited: Sequence[int] = (),
    ) -> None:
        """`on_line` gets each line of its stdout; without it, read `output`."""
        self._process = subprocess.Popen(
            command,
            bufsize=0,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            pass_fds=inherited,
            pipesize=_PIPE_BYTES,
            # Ctrl-C is for the parent, which then closes its outputs in order.
            start_new_session=True,
            creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
        )
        self._input = cast(FileIO, self._process.stdin)
        self.output = cast(FileIO, self._process.stdout)
        self._last_error_line: deque[str] = deque(maxlen=1)
        self._listeners = [
            _listen(cast(FileIO, self._process.stderr), self._last_error_line.append)
        ]
        if on_line:
            self._listeners.append(_listen(self.output, on_line))

    @classmethod
    def python(cls, module: str, on_line: Callable[[str], None] | None = None) -> Self:
        """Run the `main()` of one of this package's modules."""
        root = str(Path(__file__).parents[3])
        return cls([sys.executable, "-P", "-c", _LAUNCH.format(module), root], on_line)

    @property
    def running(self) -> bool:
        return self._process.poll() is None

    def write(self, data: bytes | memoryview) -> int:
        """Blocks while the child does not read. Raises OSError once it has ended."""
        rest = memoryview(data).cast("B")
        size = len(rest)
        while rest:
            rest = rest[self._input.write(rest) :]
        return size

    def close_input(self) -> None:
        with suppress(OSError):
            self._input.close()

    def kill(self) -> None:
        """Safe from any thread; a blocked `write` then fails."""
        self._process.kill()

    def end(self, timeout: float) -> str:
        """Give it `timeout` seconds to finish, then kill it. Returns its last line on stderr."""
        self.close_input()
        try:
            self._process.wait(timeout)
        except subprocess.TimeoutExpired:
            self._process.kill()
            with suppress(subprocess.TimeoutExpired):  # a driver can hold even a killed process
                self._process.wait(2)
        for listener in self._listeners:
            listener.join(1)
        self.output.close()
        return "".join(self._last_error_line)


def _listen(pipe: IO[bytes], on_line: Callable[[str], None]) -> Thread:
    def read() -> None:
        with pipe, suppress(OSError, ValueError):
            for line in pipe:
                if text := line.decode(errors="replace").strip():
                    on_line(text)

    thread = Thread(target=read, name="streamfilt-listen", daemon=True)
    thread.start()
    return thread


class Watchdog:
    """Kills a child that is late, which ends any read or write that waits for it."""

    def __init__(self, child: Child) -> None:
        self._child, self._deadlines, self._ended = child, dict[str, float](), Event()
        self.has_killed = False
        Thread(target=self._watch, name="streamfilt-watch", daemon=True).start()

    def expect(self, what: str, seconds: float) -> None:
        """Kill the child unless `met(what)` is called within that time."""
        self._deadlines[what] = perf_counter() + seconds

    def met(self, what: str) -> None:
        self._deadlines[what] = math.inf

    def end(self) -> None:
        self._ended.set()

    def _watch(self) -> None:
        while not self._ended.wait(0.1):
            if perf_counter() > min(self._deadlines.copy().values(), default=math.inf):
                self.has_killed = True
                self._child.kill()
