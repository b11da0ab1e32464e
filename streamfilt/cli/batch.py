"""`streamfilt batch`: clean every video and image in a folder tree."""

import sys
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from time import monotonic
from typing import TYPE_CHECKING, Annotated, Any

import typer

from streamfilt.cli import options as opt
from streamfilt.cli.console import say, warn

if TYPE_CHECKING:
    from streamfilt.engine.batch.listing import Batch
    from streamfilt.engine.workers.local import Updates
    from streamfilt.engine.workers.task import Outcome

_Workers = Annotated[
    int | None,
    opt.option("--workers", "N", opt.WORKERS, "Files at a time on this machine. Default: 1."),
]
_Extension = Annotated[
    str | None,
    opt.option(
        "--extension", "EXT", opt.ENCODING, "For videos, like mkv. Default: each one's own."
    ),
]


@opt.with_settings(opt.OF_BATCH)
def command(
    in_dir: Annotated[Path, typer.Argument(metavar="IN_DIR", help="The folder to clean.")],
    out_dir: Annotated[Path, typer.Argument(metavar="OUT_DIR", help="Gets the same tree.")],
    filters: opt.Filters = None,
    pipeline: opt.PipelineName = None,
    restore: opt.Restore = None,
    threads: opt.Threads = None,
    workers: _Workers = None,
    scheduler: opt.Scheduler = None,
    overwrite: opt.Overwrite = False,
    extension: _Extension = None,
    **flags: Any,
) -> int:
    """Clean every video and image in a folder tree; run it again to go on."""
    from streamfilt.engine.batch.listing import list_batch
    from streamfilt.engine.inspection.kinds import HEAVY_CHAIN
    from streamfilt.engine.pipeline import from_arguments
    from streamfilt.engine.workers.dispatch import check_workers, dispatch
    from streamfilt.engine.workers.memory import warn_if_short

    settings = from_arguments(locals() | flags)
    check_workers(workers, scheduler)
    started = monotonic()
    batch = list_batch(in_dir, out_dir, settings, extension)
    if not scheduler:
        chain = settings.new_chain()
        chain = chain.rewritten(HEAVY_CHAIN) if settings.restore else chain
        warn_if_short(chain, batch.largest_pictures(), workers or 1, warn)
    updates = dispatch(batch.tasks, workers, scheduler, warn)
    outcomes = list(batch.settled)
    try:
        _follow(batch, updates, outcomes)
    finally:
        if outcomes:
            _print_table(batch, outcomes, monotonic() - started)
            _advise(batch, outcomes)
    return int(any(outcome.status == "failed" for outcome in outcomes))


def _follow(batch: "Batch", updates: "Updates", outcomes: list["Outcome"]) -> None:
    for outcome in batch.settled:
        _tell_trouble(outcome)
    sizes = {task.name: task.size + 1 for task in batch.tasks}
    files = size = 0
    with closing(updates), _progress_bar(sum(sizes.values())) as show:
        for update in updates:
            in_hand = 0.0
            if isinstance(update, dict):
                in_hand = sum(sizes[name] * share for name, share in update.items())
            else:
                outcomes.append(update)
                files, size = files + 1, size + sizes[update.name]
                _tell_trouble(update)
                if not sys.stderr.isatty():
                    say(f"[{files}/{len(sizes)}] {update.name}: {update.status}")
            show(size + in_hand, f"{files}/{len(sizes)} files,")


def _tell_trouble(outcome: "Outcome") -> None:
    for line in outcome.warnings:
        warn(f"{outcome.name}: {line}")
    if outcome.error:
        say(f"error: {outcome.name}: {outcome.error}")


@contextmanager
def _progress_bar(total: int) -> Iterator[Callable[[float, str], None]]:
    """Measured in bytes of input, and drawn on a terminal only."""
    if not sys.stderr.isatty():  # rich 14.0 prints an empty line even for a disabled bar
        yield lambda done, text: None
        return
    from rich import progress as bars
    from rich.console import Console

    columns = (bars.BarColumn(), bars.TaskProgressColumn(), "{task.description}")
    with bars.Progress(
        *columns,
        bars.TimeRemainingColumn(),
        "left",
        console=Console(stderr=True),
        speed_estimate_period=60,
        transient=True,
        redirect_stdout=False,
    ) as bar:
        task = bar.add_task("", total=total)

        def show(done: float, text: str) -> None:
            bar.update(task, completed=max(done, bar.tasks[0].completed), description=text)

        yield show


def _print_table(batch: "Batch", outcomes: list["Outcome"], seconds: float) -> None:
    from streamfilt.cli.tables import print_tables
    from streamfilt.measure.report.tables import Table

    counts: Counter[str] = Counter(outcome.status for outcome in outcomes)
    counts["not reached"] = len(batch.tasks) + len(batch.settled) - len(outcomes)
    counts["ignored (not video or image)"] = batch.ignored
    summary = ", ".join(f"{count} {status}" for status, count in sorted(counts.items()) if count)
    rows = [_row(outcome) for outcome in sorted(outcomes, key=lambda outcome: outcome.name)]
    header = ["result", "frames", "seconds", "input", "output", "warnings", "findings", "chain"]
    print_tables(f"{summary}; {seconds:.1f} s", [Table("file", header, rows, texts=2)])


def _advise(batch: "Batch", outcomes: list["Outcome"]) -> None:
    from streamfilt.engine.closing import has_grown, remedy_for_growth
    from streamfilt.engine.inspection.trials import VERDICTS

    tasks, is_damaged = {task.name: task for task in batch.tasks}, False
    for outcome in outcomes:
        if task := tasks.get(outcome.name):
            is_damaged |= bool(VERDICTS.keys() & outcome.findings) and not task.pipeline.restore
            if outcome.sizes and has_grown(*outcome.sizes):
                remedy = remedy_for_growth(task.target, task.pipeline)
                before, after = outcome.sizes
                say(f"{outcome.name} has grown {after / before:.1f} times: {remedy}")
    if is_damaged:
        say("--restore would give each file the repairs that it needs")


def _row(outcome: "Outcome") -> list[str]:
    from streamfilt.engine.closing import in_words

    work = (str(outcome.frames), f"{outcome.seconds:.1f}") if outcome.status == "done" else ("", "")
    sizes = map(in_words, outcome.sizes) if outcome.sizes else ("", "")
    texts = ", ".join(outcome.findings), outcome.chain
    return [outcome.name, outcome.status, *work, *sizes, str(len(outcome.warnings) or ""), *texts]
