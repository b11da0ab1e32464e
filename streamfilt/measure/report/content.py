"""What goes into an HTML report."""

from collections.abc import Sequence
from dataclasses import dataclass

from streamfilt.frame import Frame
from streamfilt.measure.report.series import Series
from streamfilt.measure.report.tables import Table


@dataclass(frozen=True)
class Bar:
    """A stage's mean milliseconds, and those of the filters that take most of them."""

    label: str
    ms: float
    parts: Sequence[tuple[str, float]] = ()
    colour: int | None = None
    """The index of the page's series that shows the same thing, and lends its colour."""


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
class Example:
    text: str
    pictures: list[tuple[str, str]]
    """Each picture's caption and data URL."""


@dataclass(frozen=True)
class Page:
    title: str
    conditions: str
    tables: Sequence[Table] = ()
    quantity: str = ""
    """What the series' durations are."""
    position: str = ""
    """What the series' positions count."""
    series: Sequence[tuple[str, Series]] = ()
    bars: Sequence[Bar] = ()
    galleries: Sequence[Gallery] = ()
    tradeoff: Tradeoff | None = None
    examples: Sequence[tuple[str, list[str], list[Example]]] = ()
    """For each inspected file: its name, the advice, and its findings."""


def is_shown(index: int) -> bool:
    """Whether to keep a frame for the gallery. The last of 0, 1, 2, 4... is in the second half."""
    return index & (index - 1) == 0
