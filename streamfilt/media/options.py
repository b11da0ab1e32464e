"""Declaring an option once, as a field of the settings.

The commands' flags, the keys of pipeline files, the page's export, the warnings about flags that do
nothing and the manual's table all follow from these declarations.
"""

from dataclasses import dataclass, field, fields, replace
from enum import Enum
from typing import Any, get_args

from streamfilt.errors import UsageError, suggestion

FILTERING, EXCERPT, ENCODING = "Filtering", "Part of the source", "Output"
LIVE, MEASURING, WORKERS = "Cameras and streams", "Measuring", "Where it runs"
HEADINGS = (FILTERING, EXCERPT, ENCODING, LIVE, MEASURING, WORKERS)
"""The headings of `--help`, in order. `batch` takes every setting that is not under LIVE."""


class Scope(Enum):
    """The jobs that an option is for, in the words of the warning that any other job gives."""

    FILES = "files"
    CAMERAS = "cameras"
    RATES = "cameras, snapshots and numbered images"
    CONNECTIONS = "cameras and addresses"
    ADDRESSES = "addresses"
    RTSP = "RTSP sources"
    MICROPHONES = "a camera that is recorded or published"
    ENCODED = "encoded outputs"
    LIVE_SOUND = "live sound"
    RECORDINGS = "recordings of a live source or with --realtime"


@dataclass(frozen=True)
class Option:
    heading: str
    metavar: str | None
    """None for a switch. SECONDS may also be typed as a time, like 1:30."""
    help: str
    scope: Scope | None = None
    limits: tuple[float, float] | None = None
    choices: tuple[str, ...] = ()
    in_files: bool = True
    """Whether a pipeline file may set it. One from someone else must not be able to destroy
    anything, turn on a microphone, or choose which certificates are trusted."""
    changes_output: bool = True
    """Whether another value makes the results of an earlier batch or split run out of date."""
    kind: type = str
    is_three_way: bool = False
    """Whether the switch can be on, off or unset. This and `kind` follow from the field."""

    def check(self, name: str, value: Any) -> None:
        if self.limits:
            check_range(name, value, *self.limits)
        if self.choices and value is not None and value not in self.choices:
            remedy = suggestion(value, self.choices, f"choose from {', '.join(self.choices)}")
            raise UsageError(f"unknown {name} '{value}': {remedy}")


def option(
    heading: str, metavar: str | None, help: str, *, default: Any = None, **more: Any
) -> Any:
    """`more` are the other fields of `Option`."""
    return field(default=default, metadata={"option": Option(heading, metavar, help, **more)})


def options_of(settings: type) -> dict[str, Option]:
    declared = {}
    for item in fields(settings):
        kind = (*get_args(item.type), item.type)[0]
        is_three_way = kind is bool and item.default is None
        declared[item.name] = replace(item.metadata["option"], kind=kind, is_three_way=is_three_way)
    return declared


def check_range(name: str, value: float | None, low: float, high: float) -> None:
    if value is not None and not low <= value <= high:
        raise UsageError(f"{name} must be from {low:,} to {high:,}, not {value}")
