"""The files of a recording in segments: when each begins, and its name."""

import os
import re
import time
from collections.abc import Iterator
from contextlib import suppress
from itertools import count
from pathlib import Path

from streamfilt.errors import UsageError

_NUMBER = re.compile(r"%(0\d)?d")
_FIELDS = {
    "Y": r"\d{4}",
    "y": r"\d\d",
    "m": r"(?:0[1-9]|1[0-2])",
    "d": r"(?:0[1-9]|[12]\d|3[01])",
    "j": r"[0-3]\d\d",
    "H": r"(?:[01]\d|2[0-3])",
    "M": r"[0-5]\d",
    "S": r"[0-5]\d",
    "z": r"[+-]\d{4}",
}
_SHORTHANDS = {"%F": "%Y-%m-%d", "%T": "%H:%M:%S"}
_BY_UTC = "-%Y%m%dT%H%M%SZ"
_SET_BACK_SECONDS = 2
"""A clock that is set back by less than this begins no new segment."""


class SegmentSchedule:
    """Segments begin at the local clock's multiples of their length."""

    def __init__(self, length: float) -> None:
        self._length, self._start, self._end = length, 0.0, 0.0
        self._offset, self._previous = 0, 0.0

    def begins_at(self, moment: float) -> bool:
        """Whether the next frame, taken at the Unix time `moment`, begins a segment."""
        offset = time.localtime(moment).tm_gmtoff
        # When summer time begins, the local clock may jump over the segment's end.
        if offset != self._offset and moment + offset < self._end + self._offset:
            self._end = self._previous + -(self._previous + offset) % self._length
        elif offset != self._offset:
            self._end = moment
        self._offset, self._previous = offset, moment
        if self._start - _SET_BACK_SECONDS <= moment < self._end:
            return False
        self._start = moment - (moment + offset) % self._length
        self._end = self._start + self._length
        return True


class SegmentNames:
    """Names segments by the path's date fields or its %d number, or else by the time in UTC."""

    def __init__(self, path: Path) -> None:
        text = str(path)
        for short, long in _SHORTHANDS.items():
            text = text.replace(short, long)
        parts = Path(text).parts
        dated = [k for k, part in enumerate(parts) if _fields(part) & (_FIELDS.keys() - {"d"})]
        # A folder that exists with the % in its name is no pattern.
        dated = [k for k in dated if not Path(*parts[: k + 1]).is_dir()]
        self._number = None if dated else _NUMBER.search(path.name)
        self._clock = time.localtime if dated else time.gmtime
        self.folder = Path(*parts[: dated[0]]) if dated else path.parent
        self.pattern = Path(*parts[dated[0] :]).as_posix() if dated else path.name
        """The part of the path that follows `folder`."""
        if unknown := sorted(_fields(self.pattern) - {*_FIELDS, "%"}) * bool(dated):
            known = " ".join(f"%{field}" for field in _FIELDS)
            raise UsageError(f"'{path}' has the unknown field %{unknown[0]}: use {known}")
        if not dated and not self._number:
            self.pattern = path.stem.replace("%", "%%") + _BY_UTC + path.suffix
        self._expressions = [re.compile(part, re.ASCII) for part in self._as_expressions()]
        numbers = (self.number_of(path) for path in self.existing() if self._number)
        self._numbers = count(max(numbers, default=-1) + 1)

    def candidates(self, moment: float) -> Iterator[Path]:
        """The names for a new segment, of which it takes the first that is free."""
        if self._number:
            yield from map(self._numbered, self._numbers)
        for k in count():
            if self._clock is time.gmtime:
                yield self.folder / self._filled(moment + k)
            else:
                path = self.folder / self._filled(moment)
                yield path.with_stem(f"{path.stem}-{k}") if k else path

    def existing(self) -> list[Path]:
        """Whatever has a name that a segment could have. A link to a folder is not entered."""
        found = [self.folder]
        for depth, expression in enumerate(self._expressions, 1):
            folders, found, is_last = found, [], depth == len(self._expressions)
            for folder in folders:
                with suppress(OSError), os.scandir(folder) as entries:
                    found += [
                        folder / entry.name
                        for entry in entries
                        if expression.fullmatch(entry.name)
                        and (is_last or entry.is_dir(follow_symlinks=False))
                    ]
        return found

    def number_of(self, path: Path) -> int:
        """The number in a segment's name, or 0 if the names are not numbered."""
        match = self._expressions[-1].fullmatch(path.name)
        return int(match["number"]) if match and self._number else 0

    def is_out_of_sequence(self, path: Path) -> bool:
        """Whether its number is too long for the pattern and has no neighbour, like a date."""
        number = self.number_of(path)
        if not self._number or number < 10 ** int(self._number[1] or 4):
            return False
        return not any(self._numbered(number + step).exists() for step in (-1, 1))

    def _numbered(self, number: int) -> Path:
        assert self._number
        return self.folder / self.pattern.replace(self._number[0], self._number[0] % number, 1)

    def _filled(self, moment: float) -> str:
        now = self._clock(moment)
        return re.sub(r"%.", lambda field: time.strftime(field[0], now), self.pattern)

    def _as_expressions(self) -> list[str]:
        """Regular expressions for the names: one for each dated folder, and one for the file."""
        if number := self._number:
            digits = int(number[1] or 1)
            before, after = map(re.escape, self.pattern.split(number[0], 1))
            return [rf"{before}(?P<number>\d{{{digits}}}|[1-9]\d{{{digits},17}}){after}"]
        stem, suffix = os.path.splitext(self.pattern)  # noqa: PTH122 (keeps the slashes)
        pieces = re.split(r"%(.)", stem)
        filled = (
            _FIELDS.get(piece, "%") if k % 2 else re.escape(piece) for k, piece in enumerate(pieces)
        )
        if_taken = r"(?:-[1-9]\d*)?" if self._clock is time.localtime else ""
        return f"{''.join(filled)}{if_taken}{re.escape(suffix)}".split("/")


def _fields(text: str) -> set[str]:
    return set(re.findall(r"%(.)", text))
