"""`streamfilt filters`: list the filters, or explain one."""

import shutil
import textwrap
from collections.abc import Iterator
from typing import Annotated

import typer

_NARROWEST, _WIDEST = 50, 100


def command(
    name: Annotated[
        str | None, typer.Argument(metavar="[NAME]", help="Explain this filter and its parameters.")
    ] = None,
) -> None:
    """List the filters and the noise each suits, or explain one."""
    print("\n".join(_listing() if name is None else _entry(name)))


def _listing() -> Iterator[str]:
    from streamfilt.filters.core.manual import families
    from streamfilt.filters.user.loading import installed_specs

    grouped = families()
    if installed := installed_specs():
        grouped["Installed"] = list(installed.values())
    column = max(len(spec.name) for specs in grouped.values() for spec in specs)
    for family, specs in grouped.items():
        yield family
        yield from (_wrapped(spec.suits, f"  {spec.name:{column}}  ") for spec in specs)
        yield ""
    yield "Rule and parameters:  streamfilt filters NAME"
    yield 'Use:                  streamfilt run IN OUT -f "pind,svmf:theta=3"'
    yield "FFmpeg's, your own:   -f ffmpeg:bwdif  -f py:mine.soften"


def _entry(name: str) -> Iterator[str]:
    from streamfilt.filters.core.manual import RGB_NOTE, paragraphs, parameter_rows
    from streamfilt.filters.core.registry import catalogue
    from streamfilt.filters.core.syntax import look_up
    from streamfilt.filters.user.loading import installed_specs, is_installed

    known = catalogue()
    is_ours = name.lower() in known and not is_installed(name)
    spec = look_up(name, known if is_ours else {**known, **installed_specs()})
    summary, *rest = paragraphs(spec)
    yield _wrapped(summary, f"{spec.name}: ")
    yield f"\nFamily: {spec.family}"
    yield _wrapped(spec.suits, "Suits:  ")
    yield from (f"\n{_wrapped(paragraph)}" for paragraph in rest + [RGB_NOTE] * spec.needs_rgb)
    yield "\nParameters, with their defaults:" if spec.params else "\nIt has no parameters."
    for parameter, default, allowed, meaning in parameter_rows(spec):
        yield f"  {parameter}={default}"
        yield _wrapped(f"{meaning} ({allowed})", " " * 6)


def _wrapped(text: str, lead: str = "") -> str:
    width = min(max(shutil.get_terminal_size().columns, _NARROWEST), _WIDEST)
    return textwrap.fill(
        text, width, initial_indent=lead, subsequent_indent=" " * len(lead), break_on_hyphens=False
    )
