"""From a chain's text to its calls, whoever made each filter, and back."""

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from typing import Any

from streamfilt.errors import UsageError
from streamfilt.filters.core.params import Choice, Number, Param
from streamfilt.filters.core.registry import FilterSpec, catalogue
from streamfilt.filters.core.syntax import Call, check_length, parse_call, parse_chain
from streamfilt.filters.user.loading import installed_call, is_installed, name_of, user_call
from streamfilt.interface import Filter

Callables = Mapping[str, Callable[..., Any]]
"""What a program passed in place of `py:NAME`, by that name."""

SHARING_REMEDY = "give it with -f instead"

# These take the rest of their -f, so in one text a further -f ends them.
_TAKES_THE_REST = re.compile(r"(?:^|,)\s*(ffmpeg|opencv)\s*:", re.IGNORECASE)
_NEXT = re.compile(r"\s+-f\s+")
_USERS = re.compile(r"\s*py\s*:(.*)", re.IGNORECASE | re.DOTALL)


Filters = str | Callable[..., Any] | Sequence[str | Callable[..., Any]]
"""A chain as a program gives it. Each item of a sequence is like one -f."""


def as_text(filters: Filters) -> tuple[str, Callables]:
    parts, callables = [], dict[str, Callable[..., Any]]()
    for given in filters if isinstance(filters, list | tuple) else [filters]:
        if callable(given):
            name = name_of(given)
            while callables.setdefault(name, given) is not given:
                name += "_"
            parts.append(f"py:{name}")
        elif isinstance(given, str):
            parts.append(given)
        else:
            kind = type(given).__name__
            raise UsageError(
                f"filters must be text, a function, a class or a list of those, not {kind}"
            )
    return joined(parts), callables


def joined(parts: Sequence[str]) -> str:
    """One text for several -f, or for the items of a list."""
    text = parts[0] if parts else ""
    for part in parts[1:]:
        text += (" -f " if _TAKES_THE_REST.search(separated(text)[-1]) else ",") + part
    return text


def separated(text: str) -> list[str]:
    return _NEXT.split(text)


def _pieces(text: str) -> Iterator[tuple[str, str]]:
    """Each filter's library and text. The library is empty for ours. Nothing is loaded."""
    for part in separated(text):
        ours, *peer = _TAKES_THE_REST.split(part, maxsplit=1)
        if ours or not peer:
            check_length(ours)
            for item in ours.split(","):
                yield ("py", match[1]) if (match := _USERS.match(item)) else ("", item.strip())
        if peer:
            yield peer[0].lower(), peer[1]


def parse_calls(text: str, callables: Callables) -> list[Call[FilterSpec]]:
    if not isinstance(text, str):
        raise UsageError(f"a chain is text with commas between filters, not {type(text).__name__}")
    calls: list[Call[FilterSpec]] = []
    for library, piece in _pieces(text):
        if library == "ffmpeg":
            calls.append(ffmpeg_call(piece))
        elif library == "opencv":
            calls += _opencv_calls(piece)
        elif library == "py":
            calls.append(user_call(piece, callables))
        else:
            calls.append(installed_call(piece) or parse_call(piece, catalogue()))
    check_length("," * (len(calls) - 1))
    for call in calls:
        if call.entry.check and (fault := call.entry.check(call.values)):
            raise UsageError(f"{call.name}: {fault}")
    return calls


def guarded_pieces(text: str) -> list[str]:
    """The filters that may run code or open files, as they are written. Nothing is loaded."""
    return [
        f"{library}:{piece}" if library else piece
        for library, piece in _pieces(text)
        if library in ("py", "ffmpeg") or (not library and is_installed(piece))
    ]


def check_shareable(text: str) -> None:
    """Refuse what a file from someone else must not be able to run or open."""
    remedy = SHARING_REMEDY
    for library, piece in _pieces(text):
        if library == "py":
            raise UsageError(f"py:{piece[:40]} would run code, which a file may not do: {remedy}")
        if library == "ffmpeg":
            from streamfilt.media.ffmpeg.catalogue import first_unlisted

            if name := first_unlisted(piece):
                raise UsageError(
                    f"a file may hold only those of FFmpeg's filters that open no files, and "
                    f"{name[:40]!r} is not listed as one: {remedy}"
                )
        elif not library and (call := installed_call(piece)):
            for name in sorted(call.given):
                if isinstance(call.values[name], str):
                    raise UsageError(f"{call.name}: {name} is text, and may name a file: {remedy}")


def ffmpeg_call(text: str) -> Call[FilterSpec]:
    from streamfilt.media.ffmpeg.catalogue import memory_of, parse, shaping_part
    from streamfilt.media.ffmpeg.filter import FFmpegFilter

    text = text.strip()
    shaping = shaping_part(text)
    entry = FilterSpec(
        "ffmpeg",
        partial(FFmpegFilter, text),
        takes_frames=True,
        memory=memory_of(parse(text)),
        shaping=f"ffmpeg:{shaping}" if shaping else None,
    )
    return Call(f"ffmpeg:{text}", entry, {})


def _size(default: int) -> Choice:
    return Choice("size", default, "the window's side", (3, 5, 7, 9, 11, 15, 21))


def _sigma(default: float) -> Number:
    return Number("sigma", default, "the spread in pixels", 0.1, 100)


def _h(default: float) -> Number:
    return Number("h", default, "the spread in sample values", 0.1, 255)


def _opencv(name: str, *params: Param) -> FilterSpec:
    def build(threads: int, **values: Any) -> Filter:
        from streamfilt.media.opencv import OpenCvFilter

        return OpenCvFilter(name, values, threads)

    return FilterSpec(name, build, params, takes_frames=True)


_OPENCV = {
    "median": _opencv("median", _size(3)),
    "gaussian": _opencv("gaussian", _size(5), _sigma(1)),
    "bilateral": _opencv("bilateral", _size(5), _sigma(2), _h(30)),
    "nlmeans": _opencv("nlmeans", _size(21), _h(10)),
}


def _opencv_calls(text: str) -> list[Call[FilterSpec]]:
    calls = parse_chain(text.replace("opencv:", ""), _OPENCV, "OpenCV filter")
    return [Call(f"opencv:{call.name}", call.entry, call.values, call.given) for call in calls]
