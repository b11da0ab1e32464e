"""`streamfilt.inspect`: the `inspect` command for Python programs."""

from streamfilt.api.cleanup import end_run_threads
from streamfilt.api.running import Name, as_name
from streamfilt.engine.inspection.findings import Inspection
from streamfilt.engine.inspection.planning import local_file
from streamfilt.engine.inspection.survey import survey
from streamfilt.engine.inspection.trials import Trials
from streamfilt.engine.pipeline import Pipeline, resolve
from streamfilt.interface import OnCompile


def inspect(
    path: Name,
    *,
    threads: int | None = None,
    start: float | None = None,
    duration: float | None = None,
    stream: int | None = None,
    fields: str | None = None,
) -> Inspection:
    """Look at stretches from all over a file, and say what is wrong with it.

    The result has the file's `findings`, and the `chain` that `run(..., restore=True)` would use.
    Each keyword is the option of the same name.

    Raises:
        UsageError: The request is wrong.
        StreamfiltError: The file cannot be read.
    """
    pipeline = resolve(
        None, threads=threads, start=start, duration=duration, stream=stream, fields=fields
    )
    try:
        return inspected(as_name("path", path), pipeline)
    finally:
        end_run_threads(None)


def inspected(name: str, pipeline: Pipeline, on_compile: OnCompile = None) -> Inspection:
    path = local_file(name, "inspect", "record or download it first")
    return survey(path, pipeline.source, Trials(pipeline.threads, on_compile)).inspection()
