"""What workers are given, and what they hand back."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from time import monotonic
from typing import Literal

from streamfilt.engine.pipeline import Pipeline
from streamfilt.engine.timing import FrameTiming
from streamfilt.errors import StreamfiltError

_TELL_SECONDS = 0.25

Tell = Callable[[float], None]
"""Hears what share of a task is done. It raises `Cancelled` to give the task up."""


class Cancelled(StreamfiltError):
    pass


@dataclass(frozen=True)
class Outcome:
    name: str
    status: Literal["done", "skipped", "failed"]
    frames: int = 0
    seconds: float = 0.0
    warnings: tuple[str, ...] = ()
    error: str = ""
    is_crash: bool = False
    findings: tuple[str, ...] = ()
    """The kinds of what was found."""
    chain: str = ""
    sizes: tuple[int, int] | None = None
    """The bytes of the input and of the output, unless only an excerpt was cleaned."""


@dataclass(frozen=True)
class Task(ABC):
    name: str
    source: Path
    pipeline: Pipeline

    @property
    @abstractmethod
    def target(self) -> Path: ...

    @abstractmethod
    def run(self, tell: Tell) -> Outcome:
        """Safe to repeat, as a cluster does when it loses a worker. Failure is an outcome."""


class Progress:
    """An observer that tells the share done, a few times a second."""

    def __init__(self, frames: int | None, tell: Tell) -> None:
        self._frames, self._tell, self._told = frames, tell, monotonic()

    def __call__(self, timing: FrameTiming) -> None:
        if monotonic() - self._told > _TELL_SECONDS:
            self._told = monotonic()
            self._tell(min(1.0, timing.index / self._frames) if self._frames else 0.0)


def describe(error: Exception) -> str:
    return str(error) if isinstance(error, StreamfiltError) else f"{type(error).__name__}: {error}"


def stamp(path: Path) -> dict[str, int] | None:
    try:
        status = path.stat()
    except OSError:
        return None
    return {"size": status.st_size, "mtime_ns": status.st_mtime_ns}
