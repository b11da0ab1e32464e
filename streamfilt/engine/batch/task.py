"""One file of a batch: cleaning it, and the record by which a later run knows that it is done."""

import hashlib
import json
import os
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from time import monotonic
from typing import Any, Literal

from streamfilt.engine.pipeline import Pipeline
from streamfilt.engine.report import Report
from streamfilt.engine.runner import run_stream
from streamfilt.engine.timing import FrameTiming
from streamfilt.errors import StreamfiltError
from streamfilt.filters.chain import FrameChain
from streamfilt.media.encode.containers import IMAGES
from streamfilt.media.files.sink import open_file_sink
from streamfilt.media.files.source import FileSource
from streamfilt.media.files.staging import StagedFile, unwritable
from streamfilt.media.ports import Warn

RECORDS = ".streamfilt"
_RECORD_VERSION = 1
_CHANGE_NO_PICTURE = ("overwrite", "encoder_threads")
_TELL_SECONDS = 0.25

Tell = Callable[[float], None]
"""Hears what share of a file is done. It raises `Cancelled` to give the file up."""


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


@dataclass(frozen=True)
class Task:
    name: str
    source: Path
    folder: Path
    output: Path
    """Relative to `folder`."""
    pipeline: Pipeline

    @property
    def target(self) -> Path:
        return self.folder / self.output

    @property
    def size(self) -> int:
        return (_stamp(self.source) or {}).get("size", 0)

    def is_finished(self) -> bool:
        record = self._read_record()
        wanted = self._identity() | {"output": _stamp(self.target)}
        return wanted["output"] is not None and all(record.get(k) == v for k, v in wanted.items())

    def run(self, tell: Tell) -> Outcome:
        """Safe to repeat, as a cluster does when it loses a worker. Failure is an outcome."""
        if self.is_finished():
            return Outcome(self.name, "skipped")
        warnings: list[str] = []
        started = monotonic()
        try:
            tell(0.0)
            report = self._clean(warnings.append, tell)
        except Exception as error:
            return Outcome(self.name, "failed", error=describe(error))
        return Outcome(self.name, "done", report.frames, monotonic() - started, tuple(warnings))

    def _clean(self, warn: Warn, tell: Tell) -> Report:
        identity, old, record = self._identity(), _stamp(self.target), self._read_record()
        # What an earlier batch wrote, and nobody has changed since, may be made again.
        ours = old is not None and old in (record.get("output"), record.get("replaces"))
        settings = replace(self.pipeline.output, overwrite=self.pipeline.output.overwrite or ours)
        excerpt = self.pipeline.source
        if self.output.suffix.lower() in IMAGES:
            settings = replace(settings, codec=None, crf=None, preset=None)
            excerpt = replace(excerpt, start=None, stream=None)

        def write_record(finished: Path) -> None:
            # Before the rename, so that no kill leaves an output without its record.
            self._write_record(identity | {"output": _stamp(finished), "replaces": old})

        chain = FrameChain(self.pipeline.chain, self.pipeline.threads)
        with ExitStack() as undo:
            source = FileSource(str(self.source), excerpt, warn)
            undo.callback(source.close)
            _make_parent(self.target)
            sink = open_file_sink(
                str(self.target), source, settings, warn, literal=True, before_rename=write_record
            )
            undo.callback(sink.abort)
            chain.prepare(source.info.format)
            undo.pop_all()
        return run_stream(source, chain, [sink], [_Progress(source.info.frames, tell)])

    def _identity(self) -> dict[str, Any]:
        """Settings left at their defaults are left out, so that new ones do not outdate records."""
        settings = asdict(self.pipeline.source) | asdict(self.pipeline.output)
        chosen = {
            key: value
            for key, value in settings.items()
            if value is not None and value is not False and key not in _CHANGE_NO_PICTURE
        }
        return {
            "version": _RECORD_VERSION,
            "name": self.name,
            "settings": {"filters": self.pipeline.chain} | chosen,
            "source": _stamp(self.source),
        }

    @property
    def _record_path(self) -> Path:
        digest = hashlib.sha256(os.fsencode(self.output.as_posix())).hexdigest()
        return self.folder / RECORDS / f"{digest[:32]}.json"

    def _read_record(self) -> dict[str, Any]:
        try:
            record = json.loads(self._record_path.read_bytes())
        except (OSError, ValueError):
            return {}
        return record if isinstance(record, dict) else {}

    def _write_record(self, record: dict[str, Any]) -> None:
        _make_parent(self._record_path)
        staged = StagedFile(self._record_path, overwrite=True)
        try:
            staged.path.write_text(json.dumps(record) + "\n", "ascii")
            staged.commit()
        finally:
            staged.discard()


class _Progress:
    def __init__(self, frames: int | None, tell: Tell) -> None:
        self._frames, self._tell, self._told = frames, tell, monotonic()

    def __call__(self, timing: FrameTiming) -> None:
        if monotonic() - self._told > _TELL_SECONDS:
            self._told = monotonic()
            self._tell(min(1.0, timing.index / self._frames) if self._frames else 0.0)


def describe(error: Exception) -> str:
    return str(error) if isinstance(error, StreamfiltError) else f"{type(error).__name__}: {error}"


def _stamp(path: Path) -> dict[str, int] | None:
    try:
        status = path.stat()
    except OSError:
        return None
    return {"size": status.st_size, "mtime_ns": status.st_mtime_ns}


def _make_parent(path: Path) -> None:
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise unwritable(f"the folder '{path.parent}'", error) from None
