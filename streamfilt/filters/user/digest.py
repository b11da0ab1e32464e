"""A digest of a user's code, so that an edit outdates what the filter has made."""

import ast
import hashlib
import sys
from collections.abc import Iterator, Sequence
from contextlib import suppress
from importlib.machinery import PathFinder
from importlib.util import find_spec, resolve_name
from pathlib import Path

from streamfilt.filters.user.blame import is_library


def digest_of(file: str, modules: Sequence[str]) -> str:
    """Of `file`, and of `modules` with what they import, at any depth and in any function.

    Libraries are left out, unless one of `modules` belongs to them. Nothing is imported.
    """
    packages = {name.partition(".")[0] for name in modules}
    sources, waiting, seen = {file: Path(file).read_bytes()}, list(modules), {""}
    while waiting:
        if (name := waiting.pop()) in seen:
            continue
        seen.add(name)
        parent = name.rpartition(".")[0]
        waiting.append(parent)
        origin, folders = _locate(name)
        if origin and (name.partition(".")[0] in packages or not is_library(origin)):
            sources[origin] = Path(origin).read_bytes()
            waiting += _imports(sources[origin], name if folders else parent)
    return hashlib.sha256(b"\0".join(sorted(sources.values()))).hexdigest()[:16]


def _locate(name: str) -> tuple[str | None, list[str]]:
    """A module's file, and a package's folders."""
    if module := sys.modules.get(name):
        return getattr(module, "__file__", None), list(getattr(module, "__path__", []))
    parent, _, child = name.rpartition(".")
    spec = PathFinder.find_spec(child, _locate(parent)[1]) if parent else find_spec(name)
    if not spec:
        return None, []
    return spec.origin if spec.has_location else None, list(spec.submodule_search_locations or [])


def _imports(source: bytes, package: str) -> Iterator[str]:
    """The names that may be modules. A compiled module has none."""
    with suppress(SyntaxError, ValueError):
        for node in ast.walk(ast.parse(source)):
            if isinstance(node, ast.Import):
                yield from (alias.name for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                with suppress(ImportError):
                    base = resolve_name("." * node.level + (node.module or ""), package)
                    yield from (f"{base}.{alias.name}" for alias in node.names)
