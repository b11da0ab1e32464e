"""Messages and progress on stderr. Users' text is never read as markup or as control codes."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import TYPE_CHECKING

from streamfilt.media.urls import redact

if TYPE_CHECKING:
    from streamfilt.engine.timing import FrameTiming


def printable(text: str) -> str:
    """One line that is safe to show: no password, and control characters written out."""
    return "".join(
        char if char.isprintable() else char.encode("unicode_escape").decode()
        for char in redact(text)
    )


def say(line: str) -> None:
    say_as_is(printable(line))


def say_as_is(line: str) -> None:
    with suppress(OSError):  # a terminal that went away must not end a recording
        print(line, file=sys.stderr, flush=True)


def warn(line: str) -> None:
    say(f"warning: {line}")


def say_compiling() -> None:
    say("Compiling the filters for this processor; later runs skip this.")


class FrameProgress:
    """An observer that draws a bar with the rate and the time left, on a terminal only."""

    def __init__(self) -> None:
        self._seen = 0
        self._dropped = 0

    def __call__(self, timing: "FrameTiming") -> None:
        self.advance()
        self._dropped += timing.dropped

    def advance(self) -> None:
        self._seen += 1

    def reach(self, frames: int, dropped: int) -> None:
        self._seen, self._dropped = frames, dropped

    @contextmanager
    def shown(self, total: int | None) -> Iterator[None]:
        if not sys.stderr.isatty():
            yield
            return
        from rich import progress as bars
        from rich.console import Console
        from rich.live import Live

        console = Console(stderr=True)
        clock = bars.TimeRemainingColumn() if total else bars.TimeElapsedColumn()
        columns = (bars.BarColumn(), "{task.description}", clock, "left" if total else "")
        bar = bars.Progress(*columns, console=console, speed_estimate_period=5)
        bar.add_task("", total=total)

        def draw() -> bars.Progress:
            task = bar.tasks[0]
            text = f"{self._seen}/{total}" if total else f"{self._seen}"
            rate = (task.speed or 0) * (1 - self._dropped / max(self._seen, 1))
            text += f" frames, {rate:.0f} fps," + f" {self._dropped} dropped," * bool(self._dropped)
            bar.update(task.id, completed=self._seen, description=text)
            return bar

        with Live(get_renderable=draw, console=console, transient=True, redirect_stdout=False):
            yield
