"""Result tables on stdout. Cells are plain text, and no figure is ever cut short."""

import sys

from rich import box
from rich.console import Console
from rich.table import Table as RichTable
from rich.text import Text

from streamfilt.cli.console import printable
from streamfilt.measure.report.tables import Table

_NARROWEST, _UNLIMITED = 80, 10_000


def print_tables(heading: str, tables: list[Table]) -> None:
    width = max(Console().width, _NARROWEST) if sys.stdout.isatty() else _UNLIMITED
    console = Console(width=width, highlight=False)
    console.print(_plain(heading))
    for table in tables:
        grid = RichTable(box=box.SIMPLE_HEAD, show_edge=False, padding=(0, 0, 0, 1), pad_edge=False)
        grid.add_column(table.title, overflow="fold")
        figures = len(table.header) - table.texts
        for title in table.header[:figures]:
            grid.add_column(title, justify="right", no_wrap=True)
        for title in table.header[figures:]:
            grid.add_column(title, overflow="fold")
        for row in table.rows:
            grid.add_row(*map(_plain, row))
        console.print("", grid, *map(_plain, table.notes), sep="\n")


def _plain(text: str) -> Text:
    encoding = sys.stdout.encoding or "utf-8"
    return Text(printable(text).encode(encoding, "backslashreplace").decode(encoding))
