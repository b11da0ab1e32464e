"""`streamfilt.run`: the `run` command for Python programs."""

import logging
import os
from pathlib import Path
from threading import Event

from streamfilt.api.cleanup import end_run_threads
from streamfilt.api.launch import run_job
from streamfilt.engine.filtering.parsing import Filters
from streamfilt.engine.hooks import Hooks
from streamfilt.engine.pipeline import from_arguments
from streamfilt.engine.report import Report
from streamfilt.errors import UsageError
from streamfilt.media.stdout import printing_to_stderr

Name = str | os.PathLike[str]


def run(
    source: Name,
    output: Name | None = None,
    *,
    filters: Filters | None = None,
    pipeline: Name | None = None,
    restore: bool | None = None,
    share: bool | None = None,
    threads: int | None = None,
    start: float | None = None,
    duration: float | None = None,
    frames: int | None = None,
    stream: int | None = None,
    fields: str | None = None,
    size: str | None = None,
    fps: float | None = None,
    input_format: str | None = None,
    backend: str | None = None,
    transport: str | None = None,
    realtime: bool | None = None,
    live: bool | None = None,
    microphone: str | None = None,
    ca_file: Name | None = None,
    verify_tls: bool | None = None,
    audio: bool | None = None,
    timeout: float | None = None,
    wait: bool | None = None,
    codec: str | None = None,
    crf: float | None = None,
    bitrate: str | None = None,
    preset: str | None = None,
    lossless: bool | None = None,
    depth: int | None = None,
    side_by_side: bool | None = None,
    encoder_threads: int | None = None,
    segment: float | None = None,
    keep: str | None = None,
    audio_codec: str | None = None,
    overwrite: bool = False,
    show: bool = False,
    serve: str | int | None = None,
    timings: Name | None = None,
    stop: Event | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
) -> Report:
    """Filter a file, camera or stream, and return when it has ended.

    Each keyword is the `streamfilt run` option of the same name; None leaves the choice to the
    pipeline, then to the default. `filters` may also be a function or class of your own, or a list
    whose items are each like one `-f`. Setting `stop` from another thread ends the run with its
    output whole. So does Ctrl-C, after which KeyboardInterrupt is raised as usual. Warnings, and
    the address of `serve`, go to the logger "streamfilt". With `workers`, call it under
    `if __name__ == "__main__":`; a run that is stopped then writes no output, and keeps its
    finished pieces for the next.

    Raises:
        UsageError: The request is wrong. No output has been touched.
        StreamfiltError: The job failed.
    """
    arguments = locals() | {"ca_file": ca_file and as_name("ca_file", ca_file)}
    logger, failure = logging.getLogger("streamfilt"), None
    try:
        with printing_to_stderr(output == "-"):
            return run_job(
                as_name("source", source),
                None if output is None else as_name("output", output),
                from_arguments(arguments),
                Hooks(warn=logger.warning, on_serve=logger.warning),
                show=show,
                serve=None if serve is None else str(serve),
                timings=None if timings is None else Path(as_name("timings", timings)),
                stop=stop,
                workers=workers,
                scheduler=scheduler,
            )
    except BaseException as error:
        failure = error
        raise
    finally:
        end_run_threads(failure)


def as_name(role: str, name: Name) -> str:
    if not isinstance(name, str | os.PathLike):
        kind = type(name).__name__
        raise UsageError(f"{role} must be a path or a name like 'camera:0', not of type {kind}")
    return os.fspath(name)
