"""`streamfilt inspect`: what is wrong with some files, and the command that mends each."""

from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from streamfilt.cli import options as opt
from streamfilt.cli.console import printable, say, say_compiling
from streamfilt.errors import StreamfiltError, UsageError

if TYPE_CHECKING:
    from streamfilt.engine.inspection.findings import Inspection
    from streamfilt.engine.pipeline import Pipeline

_REPORT = "Write a page that shows each finding before and after."
_SAVE = "Write one file's chain as a pipeline file, to edit or to use on others."


@opt.with_settings(["start", "duration", "stream", "fields"])
def command(
    paths: Annotated[list[str], typer.Argument(metavar="FILE|FOLDER...", help="What to look at.")],
    as_json: Annotated[bool, opt.option("--json", None, opt.ENCODING, "Print JSON.")] = False,
    report: Annotated[
        Path | None, opt.option("--report", "FILE.html", opt.ENCODING, _REPORT)
    ] = None,
    save: Annotated[Path | None, opt.option("--save", "FILE.toml", opt.ENCODING, _SAVE)] = None,
    threads: opt.Threads = None,
    overwrite: opt.Overwrite = False,
    **flags: Any,
) -> int:
    """Say what is wrong with a video, how badly, and which command would mend it."""
    from streamfilt.api.inspecting import inspected
    from streamfilt.engine.batch.listing import files_in
    from streamfilt.engine.inspection.advice import advice, as_pipeline_text
    from streamfilt.engine.pipeline import resolve
    from streamfilt.engine.sidefiles import check_side_file, write_text
    from streamfilt.measure.report.output import json_text
    from streamfilt.measure.report.watch import check_outputs

    pipeline, names = resolve(None, threads=threads, **flags), files_in(paths)
    check_outputs(report, None, [save, *names], overwrite)
    if save:
        if len(names) > 1:
            raise UsageError("--save holds one file's chain: give one file, or use batch --restore")
        check_side_file(save, names, overwrite)
    on_compile, found, entries = cache(say_compiling), [], list[dict[str, Any]]()
    for name in names:
        try:
            found.append(inspection := inspected(name, pipeline, on_compile))
        except StreamfiltError as error:
            if len(names) == 1:
                raise
            say(f"error: {error}")
            entries.append(
                {"path": printable(name), "findings": [], "chain": None, "error": str(error)}
            )
            continue
        entries.append(
            vars(inspection) | {"findings": [finding.as_json() for finding in inspection.findings]}
        )
        if not as_json:
            lines = [*map(str, inspection.findings), *advice(inspection, flags)]
            print(
                printable(inspection.path),
                *(f"  {printable(line)}" for line in lines),
                sep="\n",
                flush=True,
            )
    if as_json:
        print(json_text({"files": entries}))
    if save:
        write_text(save, as_pipeline_text(found[0]))
    if report:
        _write_report(found, pipeline, report)
    return int(len(found) < len(names))


def _write_report(found: list["Inspection"], pipeline: "Pipeline", path: Path) -> None:
    from streamfilt.measure.report.examples import findings_page
    from streamfilt.measure.report.page import write_page

    write_page(findings_page(found, pipeline), path)
