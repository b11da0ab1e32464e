"""One file of a batch: cleaning it, and the record by which a later run knows that it is done."""

import hashlib
import json
import os
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from time import monotonic
from typing import Any, Literal

from streamfilt.engine.hooks import Hooks
from streamfilt.engine.inspection.planning import confirmer, plan, with_plan
from streamfilt.engine.offline import run_file
from streamfilt.engine.report import Report
from streamfilt.engine.workers.task import Outcome, Progress, Task, Tell, describe, stamp
from streamfilt.interface import VideoInfo
from streamfilt.media.encode.containers import IMAGES
from streamfilt.media.files.read.source import FileSource
from streamfilt.media.files.write.sink import open_file_sink
from streamfilt.media.files.write.staging import StagedFile, check_targets, unwritable
from streamfilt.media.ports import Sink, Warn

RECORDS = ".streamfilt"
_RECORD_VERSION = 1


@dataclass(frozen=True)
class FileTask(Task):
    folder: Path
    output: Path
    """Relative to `folder`."""
    settings: dict[str, Any]
    """The decisive settings as the batch began, with the digests of any user's code. A worker keeps
    the code that it loaded, whatever is edited later."""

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
            return self.outcome("skipped")
        warnings: list[str] = []
        started = monotonic()
        try:
            tell(0.0)
            report = self._clean(warnings.append, tell)
        except Exception as error:
            return Outcome(self.name, "failed", error=describe(error))
        done, seconds = self.outcome("done"), monotonic() - started
        return replace(done, frames=report.frames, seconds=seconds, warnings=tuple(warnings))

    def outcome(self, status: Literal["done", "skipped"]) -> Outcome:
        """With what its record says. Those of earlier releases name no findings and no chain."""
        record, plain = self._read_record(), Outcome(self.name, status)
        with suppress(LookupError, TypeError):
            kinds = tuple(str(finding["kind"]) for finding in record["findings"])
            sizes = record["source"]["size"], record["output"]["size"]
            is_whole = self.pipeline.source.is_whole
            return replace(
                plain, findings=kinds, chain=str(record["chain"]), sizes=sizes if is_whole else None
            )
        return plain

    def _clean(self, warn: Warn, tell: Tell) -> Report:
        identity, old, record = self._identity(), stamp(self.target), self._read_record()
        # What an earlier batch wrote, and nobody has changed since, may be made again.
        ours = old is not None and old in (record.get("output"), record.get("replaces"))
        settings = replace(self.pipeline.output, overwrite=self.pipeline.output.overwrite or ours)
        excerpt = self.pipeline.source
        if self.output.suffix.lower() in IMAGES:
            settings = replace(
                settings, codec=None, crf=None, preset=None, bitrate=None, share=False
            )
            excerpt = replace(excerpt, start=None, stream=None)

        pipeline = replace(self.pipeline, source=excerpt, output=settings)
        hooks, chosen = Hooks(warn), None
        confirm = confirmer(str(self.source), pipeline, hooks)
        if pipeline.restore or settings.share:
            check_targets([self.target], [self.source], settings.overwrite)
            pipeline = (chosen := plan(str(self.source), pipeline, hooks)).applied_to(pipeline)

        def write_record(finished: Path) -> None:
            # Before the rename, so that no kill leaves an output without its record.
            self._write_record(identity | {"output": stamp(finished), "replaces": old})

        def open_sink(video: VideoInfo) -> Sink:
            _make_parent(self.target)
            return open_file_sink(
                str(self.target),
                source.about,
                video,
                pipeline.output,
                warn,
                literal=True,
                before_rename=write_record,
            )

        source = FileSource(str(self.source), pipeline.source, warn)
        progress = Progress(source.info.frames, tell)
        report = with_plan(run_file(source, pipeline, open_sink, [progress], confirm), chosen)
        findings = [finding.as_json() for finding in report.findings]
        self._write_record(self._read_record() | {"findings": findings, "chain": report.chain})
        return report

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
