"""One file of a batch: cleaning it, and the record by which a later run knows that it is done."""

import hashlib
import json
import os
from dataclasses import dataclass, replace
from pathlib import Path
from time import monotonic
from typing import Any

from streamfilt.engine.offline import run_file
from streamfilt.engine.report import Report
from streamfilt.engine.workers.task import Outcome, Progress, Task, Tell, describe, stamp
from streamfilt.interface import VideoInfo
from streamfilt.media.encode.containers import IMAGES
from streamfilt.media.files.read.source import FileSource
from streamfilt.media.files.write.sink import open_file_sink
from streamfilt.media.files.write.staging import StagedFile, unwritable
from streamfilt.media.ports import Sink, Warn

RECORDS = ".streamfilt"
_RECORD_VERSION = 1


@dataclass(frozen=True)
class FileTask(Task):
    folder: Path
    output: Path
    """Relative to `folder`."""
    settings: dict[str, Any]
    """As the batch began. A worker keeps the code that it loaded, whatever is edited later."""

    @property
    def target(self) -> Path:
        return self.folder / self.output

    @property
    def size(self) -> int:
        return (stamp(self.source) or {}).get("size", 0)

    def is_finished(self) -> bool:
        record = self._read_record()
        wanted = self._identity() | {"output": stamp(self.target)}
        return wanted["output"] is not None and all(record.get(k) == v for k, v in wanted.items())

    def run(self, tell: Tell) -> Outcome:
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
        identity, old, record = self._identity(), stamp(self.target), self._read_record()
        # What an earlier batch wrote, and nobody has changed since, may be made again.
        ours = old is not None and old in (record.get("output"), record.get("replaces"))
        settings = replace(self.pipeline.output, overwrite=self.pipeline.output.overwrite or ours)
        excerpt = self.pipeline.source
        if self.output.suffix.lower() in IMAGES:
            settings = replace(settings, codec=None, crf=None, preset=None, bitrate=None)
            excerpt = replace(excerpt, start=None, stream=None)

        def write_record(finished: Path) -> None:
            # Before the rename, so that no kill leaves an output without its record.
            self._write_record(identity | {"output": stamp(finished), "replaces": old})

        def open_sink(video: VideoInfo) -> Sink:
            _make_parent(self.target)
            return open_file_sink(
                str(self.target),
                source.about,
                video,
                settings,
                warn,
                literal=True,
                before_rename=write_record,
            )

        source = FileSource(str(self.source), excerpt, warn)
        return run_file(source, self.pipeline, open_sink, [Progress(source.info.frames, tell)])

    def _identity(self) -> dict[str, Any]:
        return {
            "version": _RECORD_VERSION,
            "name": self.name,
            "settings": self.settings,
            "source": stamp(self.source),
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


def _make_parent(path: Path) -> None:
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise unwritable(f"the folder '{path.parent}'", error) from None
