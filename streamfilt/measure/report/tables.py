"""Results as text in rows and columns, the same for the terminal and for the page."""

import math
from dataclasses import dataclass, field


@dataclass(frozen=True)
class Table:
    """The first column holds names, and the others figures."""

    title: str
    header: list[str]
    rows: list[list[str]]
    notes: list[str] = field(default_factory=list)
    texts: int = 0
    """How many of the last columns hold words, which may be wrapped."""


def milliseconds(value: float) -> str:
    """About three significant digits, and never an exponent."""
    return number(value, f".{sum(value < limit for limit in (1, 10, 100))}f")


def number(value: float | None, form: str) -> str:
    return "-" if value is None or math.isnan(value) else format(value, form)


def count_of(count: int, noun: str) -> str:
    return f"{count} {noun}" + "s" * (count != 1)
