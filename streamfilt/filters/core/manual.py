"""The registry as a manual. `python -m streamfilt.filters.core.manual` prints docs/filters.md."""

import sys
from collections.abc import Sequence

from streamfilt.filters.core.registry import FilterSpec, catalogue

PARAMETER_COLUMNS = ("Parameter", "Default", "Values", "Meaning")
RGB_NOTE = "Works in RGB: YUV and grey frames are converted, and only the changes converted back."

_INTRODUCTION = """\
<!-- Made by `python -m streamfilt.filters.core.manual > docs/filters.md`: edit the docstrings. -->
# Filters

`streamfilt filters` prints this list, and `streamfilt filters NAME` one entry.
[Choosing a filter](choosing.md) compares them by quality and time.

## Chains

Commas separate filters, which run in order. Colons separate parameters; the first ones may go
without their names. `|` separates the numbers of a list, so quote the chain.

```sh
streamfilt run in.mp4 out.mp4 -f "pind,svmf:theta=3:norm=1"
streamfilt run in.mp4 out.mp4 -f "median=5,wrom=0|0|1|2|3|2|1|0|0"
```

## Conventions

- The window is 3x3 unless the filter has a `size`. Borders mirror without repeating the edge.
- x(k) is the k-th smallest sample. R is a pixel's summed distance to its window, and the vector
  median is the pixel with the least R. A is the same sum over angles between RGB colours.
- On a tie the centre wins, then the first pixel in raster order. Averages round to nearest.
- Distances and thresholds are in 8-bit units, whatever the bit depth.
- Filters that speak of samples take each plane alone. Those that speak of pixels take planes of
  equal size as one vector: three channels in RGB and 4:4:4; otherwise luma alone, and Cb with Cr.
  Alpha passes through.
"""


def families() -> dict[str, list[FilterSpec]]:
    grouped: dict[str, list[FilterSpec]] = {}
    for spec in catalogue().values():
        grouped.setdefault(spec.family, []).append(spec)
    return grouped


def paragraphs(spec: FilterSpec) -> list[str]:
    """The description, with each paragraph on one line."""
    return [" ".join(paragraph.split()) for paragraph in spec.doc.split("\n\n")]


def parameter_rows(spec: FilterSpec) -> list[tuple[str, str, str, str]]:
    return [(p.name, p.spell(p.default), p.allowed, p.help) for p in spec.params]


def markdown() -> str:
    overview = [
        (family if spec is specs[0] else "", f"[`{spec.name}`](#{spec.name})", _text(spec.suits))
        for family, specs in families().items()
        for spec in specs
    ]
    blocks = [_INTRODUCTION.rstrip(), "## Overview", _table(("Family", "Name", "Suits"), overview)]
    for family, specs in families().items():
        blocks += [f"## {family}", *(block for spec in specs for block in _entry(spec))]
    return "\n\n".join(blocks) + "\n"


def _entry(spec: FilterSpec) -> list[str]:
    blocks = [f"### {spec.name}", *map(_text, paragraphs(spec)), *[RGB_NOTE] * spec.needs_rgb]
    rows = [
        (f"`{name}`", "`" + default.replace("|", r"\|") + "`", _text(allowed), _text(meaning))
        for name, default, allowed, meaning in parameter_rows(spec)
    ]
    return [*blocks, _table(PARAMETER_COLUMNS, rows)] if rows else blocks


def _text(plain: str) -> str:
    """Formulas are full of Markdown's marks. What stands in backticks is already literal."""
    parts = plain.split("`")
    marks = str.maketrans({mark: f"\\{mark}" for mark in "*|<"})
    return "`".join(part if i % 2 else part.translate(marks) for i, part in enumerate(parts))


def _table(header: Sequence[str], rows: Sequence[Sequence[str]]) -> str:
    return "\n".join(f"| {' | '.join(row)} |" for row in [header, ["---"] * len(header), *rows])


if __name__ == "__main__":
    sys.stdout.buffer.write(markdown().encode())
