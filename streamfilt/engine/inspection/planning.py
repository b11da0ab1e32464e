"""From a pipeline that asks for `restore` or `share` to one that names its filters."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from streamfilt.engine.closing import Confirm
from streamfilt.engine.filtering.parsing import check_shareable
from streamfilt.engine.hooks import Hooks
from streamfilt.engine.inspection.advice import RESHAPING
from streamfilt.engine.inspection.findings import Finding
from streamfilt.engine.inspection.kinds import KINDS
from streamfilt.engine.inspection.sharing import shared
from streamfilt.engine.inspection.survey import survey
from streamfilt.engine.inspection.trials import VERDICTS, Trials
from streamfilt.engine.pipeline import Pipeline
from streamfilt.engine.report import Report
from streamfilt.engine.split.record import stored_record
from streamfilt.engine.workers.task import stamp
from streamfilt.errors import UsageError
from streamfilt.media import opening
from streamfilt.media.encode.containers import container_for
from streamfilt.media.files.write.staging import check_targets, pieces_folder
from streamfilt.media.urls import masked


@dataclass(frozen=True)
class RestorePlan:
    filters: str
    fields: str | None
    findings: Sequence[Finding]
    request: dict[str, Any]
    """The settings and the state of the source that it was made for."""

    def applied_to(self, pipeline: Pipeline) -> Pipeline:
        source = replace(pipeline.source, fields=self.fields)
        output = (
            replace(pipeline.output, codec="h264") if pipeline.output.share else pipeline.output
        )
        return replace(pipeline, filters=self.filters, restore=False, source=source, output=output)

    def as_json(self) -> dict[str, Any]:
        return vars(self) | {"findings": [finding.as_json() for finding in self.findings]}

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> "RestorePlan":
        findings = list(map(Finding.from_json, stored["findings"]))
        return cls(stored["filters"], stored["fields"], findings, stored["request"])


def local_file(name: str, what: str, remedy: str) -> str:
    """The path of a source that can be read in several places. Anything else is refused."""
    path = opening.path_of(name)
    if path is None or path.is_fifo() or path.is_char_device():
        raise UsageError(f"{what} looks all over a file, and '{masked(name)}' is not one: {remedy}")
    return str(path)


def check_shared_name(output: str | None) -> None:
    if output is None or container_for(output).muxer not in ("mp4", "mov"):
        raise UsageError("--share writes MP4, which plays anywhere: give the output that extension")


def _checked_ends(source: str, output: str | None, pipeline: Pipeline) -> str:
    """Refuse at once what no plan could serve. Returns the source's path."""
    flag = "--restore" if pipeline.restore else "--share"
    remedy = "record or download it first" + ", or choose filters with -p or -f" * pipeline.restore
    if pipeline.source.realtime or pipeline.source.live or (output and opening.is_watched(output)):
        raise UsageError(f"{flag} is not for live video: write a file first, and then play that")
    path = local_file(source, flag, remedy)
    if pipeline.output.share:
        check_shared_name(output)
    if target := output and opening.path_of(output):
        container_for(str(target))
        check_targets([target], [Path(path)], pipeline.output.overwrite)
    return path


def _request(path: str, pipeline: Pipeline) -> dict[str, Any]:
    return {"settings": pipeline.decisive_settings, "source": stamp(Path(path))}


def plan_for_run(
    source: str, output: str | None, pipeline: Pipeline, hooks: Hooks, is_split: bool
) -> RestorePlan:
    """A run in pieces that goes on keeps the plan that its finished pieces were made by."""
    path, target = _checked_ends(source, output, pipeline), output and opening.path_of(output)
    # What `share` alone chooses takes no trial of a network, and is the same on any machine.
    if is_split and target and pipeline.restore:
        with suppress(LookupError, TypeError):
            earlier = RestorePlan.from_json(
                stored_record(pieces_folder(target))["identity"]["plan"]
            )
            if earlier.request == _request(path, pipeline):
                check_shareable(earlier.filters)  # a stored file may run no code
                hooks.tell(f"keeping the earlier run's choice: {earlier.filters}")
                return earlier
    return plan(path, pipeline, hooks)


def plan(path: str, pipeline: Pipeline, hooks: Hooks) -> RestorePlan:
    """It tells what it chose, and why."""
    fields, findings, chain = pipeline.source.fields, [], pipeline.new_chain()
    if pipeline.restore:
        seen = survey(path, pipeline.source, Trials(pipeline.threads, hooks.on_compile))
        inspection = seen.inspection()
        chain, findings = chain.rewritten(inspection.chain), inspection.findings
        for finding in findings:
            hooks.tell(f"found {finding}{_outlook(finding, pipeline)}")
        if inspection.fields and not fields:
            hooks.tell(f"the file misstates its fields, so --fields {inspection.fields} is set")
        fields = fields or inspection.fields
        instead = " in place of the pipeline's filters" * bool(pipeline.filters)
        hooks.tell(f"--restore chose {chain.text}{instead}")
    else:
        seen = survey(path, pipeline.source, None, shaping := chain.shaping())
        fields, findings = (
            fields or (None if shaping else seen.inspection().fields),
            seen.findings(),
        )
    filters = chain.text
    if pipeline.output.share:
        filters = shared(chain, seen, pipeline.restore, hooks.tell, hooks.warn)
        if seen.given.field_order and not seen.may_be_combed and not chain.shaping():
            fields = fields or "progressive"
    return RestorePlan(filters, fields, findings, _request(path, pipeline))


def _outlook(finding: Finding, pipeline: Pipeline) -> str:
    """What would mend a finding that a restoration leaves as it is."""
    if finding.kind in RESHAPING and not pipeline.output.share:
        return "; --share would mend that"
    return "; the light is kept, and -p night would lift it" * (finding.kind == "dark")


def with_plan(report: Report, chosen: RestorePlan | None) -> Report:
    known = {
        finding.kind: finding
        for finding in (*report.findings, *(chosen.findings if chosen else ()))
    }
    return replace(report, findings=[known[kind] for kind in KINDS if kind in known])


def confirmer(source: str, pipeline: Pipeline, hooks: Hooks) -> Confirm | None:
    """It tries the repairs on a stretch or two. None if the source cannot be read again."""
    if not (path := opening.path_of(source)) or not path.is_file():
        return None

    def confirm() -> list[Finding]:
        if pipeline.restore:
            return []
        unmended = VERDICTS.keys() - pipeline.new_chain().mends
        trials = Trials(pipeline.threads, hooks.on_compile)
        found = survey(str(path), pipeline.source, trials, is_quick=True).findings()
        return [finding for finding in found if finding.kind in unmended]

    return confirm
