"""The text form of a chain, as in FFmpeg: `pind,svmf:theta=3:norm=1`, or `svmf=3`."""

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Generic, Protocol, Self, TypeVar

from streamfilt.errors import UsageError, suggestion
from streamfilt.filters.core.params import Param

MAX_CALLS = 32
MAX_CHARACTERS = 8192


class HasParams(Protocol):
    @property
    def params(self) -> Sequence[Param]: ...


Entry = TypeVar("Entry", bound=HasParams)


@dataclass(frozen=True)
class Call(Generic[Entry]):
    """One filter of a chain, with its parameters."""

    name: str
    entry: Entry
    values: dict[str, Any]
    """Every parameter, defaults included."""
    given: frozenset[str] = frozenset()
    """The parameters that the text named."""

    @property
    def text(self) -> str:
        """The shortest spelling: defaults are left out."""
        return self.spelled()

    def spelled(self, kept: Collection[str] = ()) -> str:
        """Like `text`, but parameters in `kept` that the user named stay even at their defaults."""
        changed = [
            f"{param.name}={param.spell(self.values[param.name])}"
            for param in self.entry.params
            if not _is_same(self.values[param.name], param.default)
            or (param.name in kept and param.name in self.given)
        ]
        return ":".join([self.name, *changed])

    def changed(self, values: Mapping[str, Any]) -> Self:
        """A copy with those of `values` that it has a parameter for."""
        return replace(self, values={k: values.get(k, old) for k, old in self.values.items()})


def _is_same(value: Any, default: Any) -> bool:
    """A default in a user's filter may be an array, for which `==` gives no single answer."""
    return value is default or (value == default) is True


def parse_chain(
    text: str, catalogue: Mapping[str, Entry], noun: str = "filter"
) -> list[Call[Entry]]:
    if not isinstance(text, str):
        raise UsageError(f"a chain is text with commas between {noun}s, not {type(text).__name__}")
    check_length(text, noun)
    return [parse_call(part.strip(), catalogue, noun) for part in text.split(",")]


def check_length(text: str, noun: str = "filter") -> None:
    if len(text) > MAX_CHARACTERS or text.count(",") >= MAX_CALLS:
        raise UsageError(
            f"the chain is too long; keep it to {MAX_CALLS} {noun}s and {MAX_CHARACTERS} characters"
        )


def look_up(name: str, catalogue: Mapping[str, Entry], noun: str = "filter") -> Entry:
    if name.lower() not in catalogue:
        few = len(catalogue) <= 15
        listing = (
            f"choose from {', '.join(catalogue)}" if few else "`streamfilt filters` lists them"
        )
        raise UsageError(f"unknown {noun} {name[:40]!r}; {suggestion(name, catalogue, listing)}")
    return catalogue[name.lower()]


def split_call(text: str) -> tuple[str, list[str]]:
    """A call's name, and its settings."""
    name, *rest = (part.strip() for part in re.split("[:=]", text, maxsplit=1))
    return name, rest[0].split(":") if rest else []


def parse_call(text: str, catalogue: Mapping[str, Entry], noun: str = "filter") -> Call[Entry]:
    name, settings = split_call(text)
    if not name:
        raise UsageError(f"the chain lacks a {noun} name; write names with one comma between them")
    entry = look_up(name, catalogue, noun)
    name = name.lower()
    given = parse_settings(name, entry.params, settings)
    defaults = {param.name: param.default for param in entry.params}
    return Call(name, entry, defaults | given, frozenset(given))


def parse_settings(owner: str, params: Sequence[Param], settings: list[str]) -> dict[str, Any]:
    by_name = {param.name.lower(): param for param in params}
    takes = f"it takes {', '.join(by_name) or 'none'}"
    given: dict[str, Any] = {}
    named = False
    for position, setting in enumerate(settings):
        key, equals, value = (part.strip() for part in setting.partition("="))
        if equals:
            named = True
        elif key.lower() in by_name:
            raise UsageError(f"{owner}: {key} needs a value; write {key}=VALUE")
        elif named or position >= len(params):
            raise UsageError(f"{owner}: {setting[:40]!r} is not NAME=VALUE; {takes}")
        else:
            key, value = params[position].name, key
        param = by_name.get(key.lower())
        if param is None:
            remedy = suggestion(key, by_name, takes)
            raise UsageError(f"{owner}: unknown parameter {key[:40]!r}; {remedy}")
        if param.name in given:
            raise UsageError(f"{owner}: {param.name} is given twice; keep one")
        given[param.name] = param.parse(value, owner)
    return given
