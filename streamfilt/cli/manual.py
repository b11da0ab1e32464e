"""The options as one table. `python -m streamfilt.cli.manual` prints docs/options.md."""

import inspect
from typing import Any, get_args

from streamfilt.cli import batch, run
from streamfilt.media.options import HEADINGS
from streamfilt.media.settings import TABLES

_INTRODUCTION = """\
# Options

<!-- Made by `python -m streamfilt.cli.manual > docs/options.md`: edit the declarations. -->

These are the options of [`run`](running.md) and [`batch`](batch.md). SECONDS may be written `90.5`
or `1:30.5`. A flag that does not apply to the job is ignored with a warning.

The last column names the table of a [pipeline file](pipelines.md) that can hold the option, written
with `_` for `-`. A switch that a file has turned on is turned off with `--no-` before its name.

| Option | Meaning | Batch | File |
|---|---|---|---|
"""


def _options(command: Any) -> dict[str, Any]:
    parameters = inspect.signature(command).parameters.items()
    infos = {name: get_args(parameter.annotation)[1] for name, parameter in parameters}
    return {name: info for name, info in infos.items() if info.rich_help_panel}


def _row(name: str, info: Any, in_batch: str) -> str:
    # In `Annotated`, Typer keeps the first flag where a default would be.
    flags = ", ".join(flag.partition("/")[0] for flag in (info.default, *info.param_decls))
    tables = [
        table for table, options in TABLES.items() if name in options and options[name].in_files
    ]
    place = "top" if name in ("filters", "restore", "threads") else ", ".join(tables)
    cells = [
        f"`{f'{flags} {info.metavar}' if info.metavar else flags}`",
        info.help,
        in_batch,
        place,
    ]
    return "| " + " | ".join(cell.replace("|", "\\|") for cell in cells) + " |\n"


def page() -> str:
    of_run, of_batch = _options(run.command), _options(batch.command)
    rows = [
        (info, _row(name, info, "yes" * (name in of_batch and of_batch[name].help == info.help)))
        for name, info in of_run.items()
    ]
    rows += [
        (info, _row(name, info, "only"))
        for name, info in of_batch.items()
        if name not in of_run or of_run[name].help != info.help
    ]
    rows.sort(key=lambda pair: HEADINGS.index(pair[0].rich_help_panel))
    return _INTRODUCTION + "".join(row for _, row in rows)


if __name__ == "__main__":
    print(page(), end="")
