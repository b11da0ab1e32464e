"""Markdown tables, and keeping the measured part of a docs page current."""

from collections.abc import Sequence
from pathlib import Path

DOCS = Path(__file__).parents[1] / "docs"
_BEGIN, _END = "<!-- measured -->\n", "<!-- /measured -->\n"


def table(header: Sequence[str], rows: Sequence[Sequence[str]]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join(
        "| " + " | ".join(c.replace("|", r"\|") for c in line) + " |" for line in lines
    )


def replace_measured(page: Path, *parts: str) -> None:
    """Put each part between the next pair of marks, and leave the prose around them alone."""
    head, *sections = page.read_text("utf-8").split(_BEGIN)
    tails = [section.partition(_END)[2] for section in sections]
    filled = (f"{_BEGIN}{part}\n{_END}{tail}" for part, tail in zip(parts, tails, strict=True))
    page.write_bytes((head + "".join(filled)).encode())
