"""Options that several commands share. Each defaults to None, which lets a pipeline decide."""

import inspect
import re
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Annotated, Any, TypeVar, cast

import typer

from streamfilt.media import options as declared
from streamfilt.media.settings import MAX_THREADS, OPTIONS

Command = TypeVar("Command", bound=Callable[..., Any])
FILTERING, EXCERPT, ENCODING = declared.FILTERING, declared.EXCERPT, declared.ENCODING
MEASURING, WORKERS = declared.MEASURING, declared.WORKERS
OF_RUN = [name for name in OPTIONS if name != "overwrite"]
"""`Overwrite` stands apart, since commands that have no settings take it too."""
OF_BATCH = [name for name in OF_RUN if OPTIONS[name].heading != declared.LIVE]


def seconds(text: str) -> float:
    """90, 1:30 and 0:01:30.0 are the same time."""
    match = re.fullmatch(r"(?:(?:(\d+):)?(\d+):)?(\d+\.?\d*|\.\d+)s?", text.strip())
    if not match:
        raise typer.BadParameter(f"give seconds like 90.5 or a time like 1:30, not '{text}'")
    hours, minutes, rest = (float(part or 0) for part in match.groups())
    return hours * 3600 + minutes * 60 + rest


def option(names: str, metavar: str | None, panel: str, text: str, **more: Any) -> Any:
    return typer.Option(
        *names.split(),
        metavar=metavar,
        help=text,
        rich_help_panel=panel,
        show_default=False,
        **more,
    )


def _parameter(name: str) -> inspect.Parameter:
    declaration, flag = OPTIONS[name], name.replace("_", "-")
    names = f"--{flag}/--no-{flag}" if declaration.kind is bool else f"--{flag}"
    parser = seconds if declaration.metavar == "SECONDS" else None
    info = option(names, declaration.metavar, declaration.heading, declaration.help, parser=parser)
    kind = cast(Any, Annotated)[declaration.kind | None, info]
    return inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=kind)


def with_settings(names: Iterable[str]) -> Callable[[Command], Command]:
    """Give a command the flags of these settings. It gets them as `**flags`."""

    def add(command: Command) -> Command:
        signature, added = inspect.signature(command), list(map(_parameter, names))
        *existing, _ = signature.parameters.values()
        vars(command)["__signature__"] = signature.replace(parameters=[*existing, *added])
        command.__annotations__.update(
            {parameter.name: parameter.annotation for parameter in added}
        )
        return command

    return add


Filters = Annotated[
    list[str] | None,
    option(
        "--filters -f",
        "CHAIN",
        FILTERING,
        "Filters in order, like 'pind,svmf:theta=3'. Several -f are joined. "
        "Also ffmpeg:crop=704:576, or py:mine.soften for your own. "
        "Default: auto. See: streamfilt filters.",
    ),
]
PipelineName = Annotated[
    str | None,
    option(
        "--pipeline -p",
        "NAME|FILE",
        FILTERING,
        "Saved settings: webcam, cctv, night, tape, film, thermal, impulse, offline or a TOML "
        "file. Flags override them.",
    ),
]
Restore = Annotated[
    bool | None,
    option(
        "--restore/--no-restore",
        None,
        FILTERING,
        "Inspect each file, and apply the repairs that it needs and then auto:effort=best.",
    ),
]
Threads = Annotated[
    int | None,
    option(
        "--threads",
        "N",
        FILTERING,
        f"Threads for the filters, up to {MAX_THREADS}. Default: one a core, up to 8.",
    ),
]

Overwrite = Annotated[bool, option("--overwrite -y", None, ENCODING, OPTIONS["overwrite"].help)]

Timings = Annotated[
    Path | None, option("--timings", "FILE.csv", MEASURING, "Write each frame's timings.")
]
ReportFile = Annotated[
    Path | None, option("--report", "FILE.html", MEASURING, "Write a page of plots.")
]
TraceFile = Annotated[
    Path | None, option("--trace", "FILE.json", MEASURING, "Write a trace in Chrome's format.")
]

Scheduler = Annotated[
    str | None,
    option("--scheduler", "ADDRESS", WORKERS, "A Dask cluster that sees the same files."),
]
