"""The kinds of filter parameter. One table of them drives the parser, the help and the manual."""

import ast
import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

from streamfilt.errors import UsageError


@dataclass(frozen=True)
class Param(ABC):
    name: str
    default: Any
    help: str

    @property
    @abstractmethod
    def allowed(self) -> str:
        """The legal values, in words that fit after "must be"."""

    @abstractmethod
    def _read(self, text: str) -> Any:
        """The value that `text` spells. Raises ValueError if it is not a legal one."""

    def parse(self, text: str, owner: str) -> Any:
        try:
            return self._read(text.strip())
        except ValueError:
            raise UsageError(
                f"{owner}: {self.name} must be {self.allowed}, not {text[:40]!r}"
            ) from None

    def spell(self, value: Any) -> str:
        """The text that `parse` reads back as `value`."""
        return str(value)


def _spell_number(value: float) -> str:
    return f"{value:.10g}"


def _read_number(text: str, low: float, high: float) -> float:
    value = float(text)
    if math.isnan(value) or not low <= value <= high:
        raise ValueError(text)
    return value


@dataclass(frozen=True)
class Real(Param):
    """A number between two limits."""

    low: float
    high: float

    @property
    def allowed(self) -> str:
        return "a number" + f" from {self.low:g} to {self.high:g}" * math.isfinite(self.low)

    def _read(self, text: str) -> float:
        return _read_number(text, self.low, self.high)

    def spell(self, value: float) -> str:
        return _spell_number(value)


@dataclass(frozen=True)
class Number(Real):
    """A run-time value: changing it compiles nothing."""

    levels: bool = False
    """It is given in 8-bit units, and a formula receives it scaled to the frame's bit depth."""
    slider: str | None = None
    """If it may change while frames flow, the name under which a chain is tuned. Filters whose
    parameters have the same slider change together."""


@dataclass(frozen=True)
class Numbers(Param):
    """Run-time values separated by `|`, such as the weights of a window."""

    low: float
    high: float
    counts: tuple[int, ...]

    @property
    def allowed(self) -> str:
        counts = " or ".join(map(str, self.counts))
        return f"{counts} numbers from {self.low:g} to {self.high:g}, separated by |"

    def _read(self, text: str) -> tuple[float, ...]:
        values = tuple(_read_number(part, self.low, self.high) for part in text.split("|"))
        if len(values) not in self.counts:
            raise ValueError(text)
        return values

    def spell(self, value: tuple[float, ...]) -> str:
        return "|".join(map(_spell_number, value))


@dataclass(frozen=True)
class Integer(Param):
    """A whole number. A formula receives it as an int, so it may shape the code."""

    low: float
    high: float

    @property
    def allowed(self) -> str:
        return "a whole number" + f" from {self.low} to {self.high}" * math.isfinite(self.low)

    def _read(self, text: str) -> int:
        value = int(text)
        if not self.low <= value <= self.high:
            raise ValueError(text)
        return value


@dataclass(frozen=True)
class Choice(Param):
    """One of a few words or numbers. Each has a kernel of its own."""

    choices: tuple[str | int, ...]

    @property
    def allowed(self) -> str:
        *others, last = map(str, self.choices)
        return f"{', '.join(others)} or {last}"

    def _read(self, text: str) -> str | int:
        return self.choices[[str(choice).lower() for choice in self.choices].index(text.lower())]


@dataclass(frozen=True)
class Flag(Param):
    @property
    def allowed(self) -> str:
        return "true or false"

    def _read(self, text: str) -> bool:
        words = ("false", "true", "0", "1", "no", "yes", "off", "on")
        return bool(words.index(text.lower()) % 2)

    def spell(self, value: bool) -> str:
        return "true" if value else "false"


@dataclass(frozen=True)
class Text(Param):
    @property
    def allowed(self) -> str:
        return "text"

    def _read(self, text: str) -> Any:
        return text


@dataclass(frozen=True)
class Literal(Text):
    """A parameter of unknown type: a Python number, True, False or None, or else text."""

    def _read(self, text: str) -> Any:
        try:
            value = ast.literal_eval(text)
        except (ValueError, SyntaxError, MemoryError, RecursionError, TypeError):
            return text
        return value if value is None or isinstance(value, int | float) else text
