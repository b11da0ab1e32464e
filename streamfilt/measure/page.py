"""The HTML report: what goes into one, and the writing of it. It needs the extra `report`."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from importlib import import_module
from importlib.resources import files
from pathlib import Path

from streamfilt.errors import StreamfiltError
from streamfilt.frame import Frame
from streamfilt.measure.machine import describe_machine
from streamfilt.measure.output import write_text
from streamfilt.measure.series import Series
from streamfilt.measure.tables import Table


@dataclass(frozen=True)
class Bar:
    """A stage's mean milliseconds, and those of the filters that take most of them."""

    label: str
    ms: float
    parts: Sequence[tuple[str, float]] = ()
    colour: int | None = None
    """The place among the page's series of the one that shows the same thing."""


@dataclass(frozen=True)
class Gallery:
    """One frame in several states. The first decides where the crops are taken."""

    title: str
    pictures: list[tuple[str, Frame]]


@dataclass(frozen=True)
class Tradeoff:
    points: list[tuple[str, float, float | None]]
    """Label, milliseconds and PSNR, in the order of the page's series."""
    unfiltered: list[tuple[str, float]]
    budget_ms: float


@dataclass(frozen=True)
class Page:
    title: str
    conditions: str
    tables: list[Table]
    quantity: str
    """What the series' durations are."""
    position: str
    """What the series' positions count."""
    series: list[tuple[str, Series]]
    bars: list[Bar]
    galleries: list[Gallery]
    tradeoff: Tradeoff | None = None


def is_shown(index: int) -> bool:
    """True for 0, 1, 2, 4, 8...: the last lies in a clip's second half, whatever its length."""
    return index & (index - 1) == 0


def check_report_extra() -> None:
    """Loads it too, which then does not delay the end of a run after Ctrl-C."""
    try:
        for module in ("jinja2", "matplotlib.figure"):
            import_module(module)
    except ImportError:
        raise StreamfiltError(
            '--report needs matplotlib and jinja2: run pip install "streamfilt[report]"'
        ) from None


def write_page(page: Page, path: Path) -> None:
    from jinja2 import Environment, StrictUndefined

    from streamfilt.measure import crops, plots

    environment = Environment(autoescape=True, undefined=StrictUndefined, trim_blocks=True)
    template = files(__package__).joinpath("page.html").read_text(encoding="utf-8")
    html = environment.from_string(template).render(
        page=page,
        plots=plots.for_page(page),
        galleries=[(gallery.title, crops.of(gallery)) for gallery in page.galleries],
        machine=describe_machine(),
        date=f"{datetime.now(UTC):%Y-%m-%d %H:%M} UTC",
    )
    write_text(path, html)
