"""The files of a recording in segments: when each begins, its name, and which are its own."""

import glob
import hashlib
import os
import re
import time
from collections.abc import Iterator
from contextlib import suppress
from itertools import count
from pathlib import Path

from streamfilt.errors import UsageError

_NUMBER = re.compile(r"%(0\d)?d")
_FIELDS = {"Y": r"\d{4}", "j": r"\d{3}", "z": r"[+-]\d{4}"} | dict.fromkeys("ymdHMS", r"\d\d")
_SHORTHANDS = {"%F": "%Y-%m-%d", "%T": "%H:%M:%S"}
_BY_UTC = "-%Y%m%dT%H%M%SZ"
_SET_BACK = 2
"""Seconds. A clock that is set back by less stays in its segment."""
_MARK_WITHIN = 16 << 10


class Schedule:
    """Segments begin at the local clock's multiples of their length."""

    def __init__(self, length: float) -> None:
        self._length, self._start, self._end = length, 0.0, 0.0

    def begins_at(self, moment: float) -> bool:
        """`moment` is that of the next frame, in seconds since 1970."""
        if self._start - _SET_BACK <= moment < self._end:
            return False
        self._start = moment - (moment + time.localtime(moment).tm_gmtoff) % self._length
        self._end = self._start + self._length
        return True


class Names:
    """By the date fields or the number in a name, or else by the time in UTC. None is reused."""

    def __init__(self, path: Path) -> None:
        text = str(path)
        for short, long in _SHORTHANDS.items():
            text = text.replace(short, long)
        parts = Path(text).parts
        dated = [k for k, part in enumerate(parts) if _fields(part) & (_FIELDS.keys() - {"d"})]
        # A folder that is there under its very name is no pattern.
        dated = [k for k in dated if not Path(*parts[: k + 1]).is_dir()]
        self._number = None if dated else _NUMBER.search(path.name)
        self._clock = time.localtime if dated else time.gmtime
        self.folder = Path(*parts[: dated[0]]) if dated else path.parent
        self._pattern = Path(*parts[dated[0] :]).as_posix() if dated else path.name
        if unknown := sorted(_fields(self._pattern) - {*_FIELDS, "%"}) * bool(dated):
            known = " ".join(f"%{field}" for field in _FIELDS)
            raise UsageError(f"'{path}' has the unknown field %{unknown[0]}: use {known}")
        if not dated and not self._number:
            self._pattern = path.stem.replace("%", "%%") + _BY_UTC + path.suffix
        self._is_unmistakable = not self._number and _fields(self._pattern) >= set("Ymd")
        self._expression = re.compile(self._as_expression())
        self.mark = f"streamfilt {hashlib.sha256(os.fsencode(self._pattern)).hexdigest()[:12]}"
        """In each segment's header. A name like 2019.mkv does not show whose file it is."""
        self._marked: set[Path] = set()
        numbers = (int(match["n"]) for _, match in self._matches() if self._number)
        self._numbers = count(max(numbers, default=-1) + 1)

    def new(self, moment: float) -> Path:
        path = next(own for own in self._candidates(moment) if not os.path.lexists(own))
        path.parent.mkdir(parents=True, exist_ok=True)
        return path

    def existing(self) -> list[Path]:
        """The segments of this run and of earlier ones."""
        matches = dict(self._matches())
        self._marked = {
            path
            for path, match in matches.items()
            if path in self._marked
            or (self._is_unmistakable and not match["n"])
            or self._has_mark(path)
        }
        return list(self._marked)

    def _candidates(self, moment: float) -> Iterator[Path]:
        if number := self._number:
            for n in self._numbers:
                yield self.folder / self._pattern.replace(number[0], number[0] % n, 1)
        for k in count():
            if self._clock is time.gmtime:
                yield self.folder / self._filled(moment + k)
            else:
                path = self.folder / self._filled(moment)
                yield path.with_stem(f"{path.stem}-{k}") if k else path

    def _filled(self, moment: float) -> str:
        now = self._clock(moment)
        return re.sub(r"%.", lambda field: time.strftime(field[0], now), self._pattern)

    def _as_expression(self) -> str:
        """The group `n` is a segment's number, or what was added to a name that was taken."""
        if number := self._number:
            digits = int(number[1] or 1)
            before, after = map(re.escape, self._pattern.split(number[0], 1))
            return rf"{before}(?P<n>\d{{{digits}}}|[1-9]\d{{{digits},17}}){after}"
        stem, suffix = os.path.splitext(self._pattern)  # noqa: PTH122 (keeps the slashes)
        pieces = re.split(r"%(.)", stem)
        filled = (
            _FIELDS.get(own, "%") if k % 2 else re.escape(own) for k, own in enumerate(pieces)
        )
        return rf"{''.join(filled)}(?P<n>-\d+)?{re.escape(suffix)}"

    def _matches(self) -> Iterator[tuple[Path, re.Match[str]]]:
        wildcards = (glob.escape(part.partition("%")[0]) + "*" for part in self._pattern.split("/"))
        with suppress(OSError):
            for path in self.folder.glob("/".join(wildcards)):
                if match := self._expression.fullmatch(path.relative_to(self.folder).as_posix()):
                    yield path, match

    def _has_mark(self, path: Path) -> bool:
        with suppress(OSError):
            if path.is_file():
                with path.open("rb") as file:
                    head = file.read(_MARK_WITHIN)
                return any(self.mark.encode(own) in head for own in ("ascii", "utf-16-le"))
        return False


def _fields(text: str) -> set[str]:
    return set(re.findall(r"%(.)", text))
