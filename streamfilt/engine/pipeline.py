"""A pipeline is a chain with source and output settings, and a TOML file can hold one."""

import codecs
import json
import os
import re
import textwrap
import tomllib
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import asdict, dataclass, field, replace
from functools import cached_property
from numbers import Integral, Real
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

from streamfilt.errors import UsageError, suggestion
from streamfilt.filters import DEFAULT_CHAIN
from streamfilt.media.options import check_range
from streamfilt.media.settings import (
    MAX_CRF,
    MAX_THREADS,
    OPTIONS,
    TABLES,
    OutputSettings,
    SourceSettings,
)

if TYPE_CHECKING:
    from streamfilt.engine.filtering.chain import FrameChain

VERSION = 1
MAX_FILE_BYTES = 64 * 1024
_SOURCE, _OUTPUT = (
    {key: option.kind for key, option in table.items()} for table in TABLES.values()
)
_TOP: dict[str, type] = {"description": str, "filters": str, "restore": bool, "threads": int}
_TABLES = {
    name: {key: option.kind for key, option in table.items() if option.in_files}
    for name, table in TABLES.items()
}
_KIND_NAMES = {
    str: "text in quotes",
    int: "a whole number",
    float: "a number",
    bool: "true or false",
}


@dataclass(frozen=True)
class Pipeline:
    filters: str | None = None
    """None is the default chain."""
    threads: int | None = None
    source: SourceSettings = field(default_factory=SourceSettings)
    output: OutputSettings = field(default_factory=OutputSettings)
    description: str = ""
    restore: bool = False
    """The chain is chosen for each file by inspecting it, whatever `filters` says."""
    flags: frozenset[str] = field(default=frozenset(), compare=False, repr=False)
    """The settings that were asked for directly, not by a file."""
    ready_made: str | None = field(default=None, compare=False, repr=False)
    """The name of the shipped pipeline that it comes from."""

    callables: Mapping[str, Callable[..., Any]] = field(
        default_factory=dict, compare=False, repr=False
    )
    """What a program passed as filters, by their names in `filters`."""

    def __post_init__(self) -> None:
        check_range("threads", self.threads, 1, MAX_THREADS)

    @property
    def chain(self) -> str:
        return DEFAULT_CHAIN if self.filters is None else self.filters

    def new_chain(self) -> "FrameChain":
        from streamfilt.engine.filtering.chain import FrameChain

        return FrameChain(self.chain, self.threads, self.callables, self.output.depth)

    @cached_property
    def _code(self) -> dict[str, list[str]]:
        """Digests of the user's filters, so that an edit to one outdates what it has made."""
        digests = [call.entry.code() for call in self.new_chain().calls if call.entry.code]
        return {"code": digests} if digests else {}

    @property
    def decisive_settings(self) -> dict[str, Any]:
        """The settings that change the output.

        Defaults are left out, so that a later release's new settings outdate no record.
        """
        settings = asdict(self.source) | asdict(self.output)
        silent = {"audio": False} if self.source.audio is False else {}
        chain = {"restore": True} if self.restore else {"filters": self.chain, **self._code}
        return (
            chain
            | silent
            | {
                key: value
                for key, value in settings.items()
                if value is not None and value is not False and OPTIONS[key].changes_output
            }
        )

    def overridden(self, **flags: Any) -> Self:
        """With every flag that is not None in place of the setting of that name."""
        kinds = _TOP | _SOURCE | _OUTPUT
        given = {k: _typed(k, v, kinds[k]) for k, v in flags.items() if v is not None}
        if "filters" in given and given.get("restore", self.restore):
            remedy = "leave one out" if "restore" in given else "add --no-restore to use -f"
            raise UsageError(f"--restore chooses the filters, and so does -f: {remedy}")
        output = self.output
        if given.get("lossless"):
            output = replace(output, crf=None, bitrate=None)
        elif given.keys() & {"crf", "bitrate"}:
            output = replace(output, lossless=False)
        return replace(
            self,
            source=replace(self.source, **_only(given, _SOURCE)),
            output=replace(output, **_only(given, _OUTPUT)),
            flags=self.flags | set(given),
            **_only(given, _TOP),
        )


def resolve(pipeline: str | os.PathLike[str] | None, **flags: Any) -> Pipeline:
    """The named pipeline, or the defaults, overridden by the flags that are not None."""
    base = Pipeline() if pipeline is None else load_pipeline(pipeline)
    return base.overridden(**flags)


def from_arguments(arguments: dict[str, Any]) -> Pipeline:
    """`resolve` for a function whose arguments, `locals()`, are named as the settings are."""
    from streamfilt.engine.filtering.parsing import as_text

    flags = _only(arguments, _TOP | _SOURCE | _OUTPUT)
    callables: Mapping[str, Callable[..., Any]] = {}
    if flags.get("filters") is not None:
        flags["filters"], callables = as_text(flags["filters"])
    return replace(resolve(arguments["pipeline"], **flags), callables=callables)


def ready_made() -> dict[str, Path]:
    """The shipped pipelines: inside the package in a wheel, beside it in a checkout."""
    package = Path(__file__).parents[1]
    folder = next(p for p in (package / "pipelines", package.parent / "pipelines") if p.is_dir())
    return {path.stem: path for path in sorted(folder.glob("*.toml"))}


def load_pipeline(name: str | os.PathLike[str]) -> Pipeline:
    """A ready-made pipeline by its name, or any pipeline file by its path."""
    name, known = os.fspath(name), ready_made()
    try:
        with known.get(name, Path(name)).open("rb") as file:
            content = file.read(MAX_FILE_BYTES + 1)
    except FileNotFoundError:
        remedy = suggestion(name, known, f"give a file, or one of {', '.join(known)}")
        raise UsageError(f"no pipeline '{name}': {remedy}") from None
    except OSError as error:
        raise UsageError(f"cannot read pipeline '{name}': {error.strerror}") from None
    try:
        return replace(_from_document(_parse(content)), ready_made=name if name in known else None)
    except UsageError as error:
        raise UsageError(f"pipeline '{name}': {error}") from None


def pipeline_text(pipeline: Pipeline, comment: str = "") -> str:
    """The content of a file that `load_pipeline` reads back as this pipeline."""
    printable = "".join(char if char.isprintable() else " " for char in comment)
    lines = [f"# {line}" for line in textwrap.wrap(printable, 96)]
    lines += [f"version = {VERSION}", *_assignments(pipeline, _TOP)]
    for table, keys in _TABLES.items():
        if assignments := _assignments(getattr(pipeline, table), keys):
            lines += ["", f"[{table}]", *assignments]
    return "\n".join(lines) + "\n"


def _assignments(settings: object, keys: dict[str, type]) -> list[str]:
    # JSON's scalars are valid TOML, except for a bare DEL and lone surrogates.
    from streamfilt.engine.filtering.parsing import separated

    values = {key: getattr(settings, key) for key in keys}
    if len(parts := separated(values.get("filters") or "")) > 1:
        values["filters"] = parts
    return [
        f"{key} = {json.dumps(value, ensure_ascii=False)}".replace("\x7f", r"\u007f")
        .encode(errors="replace")
        .decode()
        for key, value in values.items()
        if value not in (None, "")
        and (value is not False or (key in OPTIONS and OPTIONS[key].is_three_way))
    ]


def _parse(content: bytes) -> dict[str, Any]:
    if len(content) > MAX_FILE_BYTES:
        raise UsageError(f"larger than the limit of {MAX_FILE_BYTES // 1024} KB: is it a pipeline?")
    try:
        return _as_toml(content.decode(_encoding(content)))
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
    # Nothing tells which code page it is in. In a comment or the description that does no harm.
    with suppress(UsageError):
        document = _as_toml(content.decode("utf-8", "replace"))
        if "\ufffd" not in repr(document | {"description": ""}):
            return document
    raise UsageError(f"line {line} is not UTF-8 or UTF-16: save the file as UTF-8")


def _as_toml(text: str) -> dict[str, Any]:
    try:
        return tomllib.loads(text.lstrip("\ufeff").replace("\r\n", "\n").replace("\r", "\n"))
    except (ValueError, RecursionError) as error:
        pasted = re.search("[\u00a0\u2018\u2019\u201c\u201d]", text)
        hint = "; retype its curly quotes and no-break spaces as plain ones" if pasted else ""
        raise UsageError(f"not valid TOML: {error}{hint}") from None


def _encoding(content: bytes) -> str:
    if content.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    # TOML starts with an ASCII character, so a zero byte gives away UTF-16 that has no mark.
    return {0: "utf-16-be", 1: "utf-16-le"}.get(content.find(0, 0, 2), "utf-8")


def _from_document(document: dict[str, Any]) -> Pipeline:
    if isinstance(quoted := document.get("version"), str) and re.fullmatch("[0-9]{1,9}", quoted):
        document = document | {"version": int(quoted)}
    version = _typed("version", document.get("version", VERSION), int)
    if version != VERSION:
        remedy = "upgrade streamfilt" if version > VERSION else f"write version = {VERSION}"
        raise UsageError(f"version {version} is unknown to this release: {remedy}")
    document = document | _filters_in(document)
    top = _checked(document, {"version": int, **_TOP, **dict.fromkeys(_TABLES, dict)}, "")
    if "version" not in top:
        raise UsageError(f"no version: put version = {VERSION} on the first line")
    if top.get("restore") and "filters" in top:
        raise UsageError("restore = true chooses the filters: leave out that line, or filters")
    source, output = (_checked(top.get(name, {}), keys, name) for name, keys in _TABLES.items())
    check_range("crf", output.get("crf"), 0, MAX_CRF)
    return Pipeline(
        source=SourceSettings(**source), output=OutputSettings(**output), **_only(top, _TOP)
    )


def _filters_in(document: dict[str, Any]) -> dict[str, str]:
    from streamfilt.engine.filtering.parsing import check_shareable, joined

    if (given := document.get("filters")) is None:
        return {}
    parts = given if isinstance(given, list) else [given]
    if not parts or not all(isinstance(part, str) for part in parts):
        raise UsageError(f"filters must be text in quotes or a list of such, not {given!r:.40}")
    check_shareable(text := joined(parts))
    return {"filters": text}


def _checked(table: dict[str, Any], kinds: dict[str, type], name: str) -> dict[str, Any]:
    for key in table:
        if key not in kinds:
            where = f" in [{name}]" if name else ""
            raise UsageError(f"unknown key '{key}'{where}: {_remedy(key, kinds)}")
    return {key: _typed(key, value, kinds[key]) for key, value in table.items()}


def _remedy(key: str, kinds: dict[str, type]) -> str:
    if key in _TOP:
        return "move it above the first [table]"
    for table, keys in _TABLES.items():
        if key in keys:
            return f"move it under [{table}]"
    return suggestion(key, kinds, f"the keys are {', '.join(kinds)}")


def _typed(key: str, value: Any, kind: type) -> Any:
    wider: dict[type, type] = {int: Integral, float: Real}
    if isinstance(value, bool) != (kind is bool) or not isinstance(value, wider.get(kind, kind)):
        expected = _KIND_NAMES.get(kind, f"a table, written [{key}]")
        raise UsageError(f"{key} must be {expected}, not {value!r:.40}")
    return int(value) if isinstance(value, Integral) and kind is not bool else kind(value)


def _only(values: dict[str, Any], keys: dict[str, type]) -> dict[str, Any]:
    return {key: value for key, value in values.items() if key in keys}
