"""Finding a user's filter by its name, and reading its parameters from its signature."""

import inspect
import math
import os
import re
import sys
import uuid
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import replace
from functools import cache, partial
from importlib import import_module, invalidate_caches
from typing import Any

from streamfilt.errors import UsageError, suggestion
from streamfilt.filters.core.params import Flag, Integer, Literal, Number, Param, Text
from streamfilt.filters.core.registry import FilterSpec, catalogue
from streamfilt.filters.core.syntax import Call, parse_settings, split_call
from streamfilt.filters.user.adapter import UserFilter
from streamfilt.filters.user.blame import blame, code_of
from streamfilt.filters.user.digest import digest_of

GROUP = "streamfilt.filters"
"""The entry points by which an installed package adds named filters."""


def name_of(plugin: Callable[..., Any]) -> str:
    """What stands for a callable after `py:` in a chain's text."""
    named = plugin.func if isinstance(plugin, partial) else plugin
    named = named if hasattr(named, "__name__") else type(named)
    module = getattr(named, "__module__", type(named).__module__)  # NumPy 2.0's ufuncs have none
    return re.sub(r"[^\w.]", "", f"{module}.{named.__name__}")


def user_call(text: str, callables: Mapping[str, Callable[..., Any]]) -> Call[FilterSpec]:
    """`text` is like `mine.soften:radius=2`."""
    name, settings = split_call(text)
    return _call(f"py:{name}", callables.get(name) or _imported(name), settings)


def installed_call(text: str) -> Call[FilterSpec] | None:
    if not is_installed(text):
        return None
    name, settings = split_call(text)
    return _call(name.lower(), _loaded(name.lower()), settings)


def is_installed(text: str) -> bool:
    """Whether a call names a filter of another package."""
    name = split_call(text)[0].lower()
    return (name not in catalogue() or catalogue()[name].yields_name) and name in _entry_points()


def installed_specs() -> dict[str, FilterSpec]:
    """For the list of filters. One that does not load says so in place of its description."""
    specs = {}
    for name in sorted(filter(is_installed, _entry_points())):
        try:
            specs[name] = _spec(name, _loaded(name))
        except UsageError as error:
            specs[name] = FilterSpec(
                name, UsageError, family="Installed", suits=str(error), doc=str(error)
            )
    return specs


@cache
def _entry_points() -> dict[str, Any]:
    from importlib.metadata import entry_points

    return {point.name.lower(): point for point in entry_points(group=GROUP)}


def _loaded(name: str) -> Any:
    try:
        return _entry_points()[name].load()
    except (Exception, SystemExit) as error:
        raise UsageError(f"{name} cannot be loaded: {blame(error)}") from None


def _imported(path: str) -> Any:
    module_name, _, name = path.rpartition(".")
    if not all(part.isidentifier() for part in (*module_name.split("."), name)):
        raise UsageError(
            f"py:{path[:60]} names no filter: write py:mine.soften for soften in mine.py"
        )
    # First only for this import, so that the folder's files cannot displace later ones.
    folder = os.getcwd()  # noqa: PTH109 (the path holds text)
    sys.path.insert(0, folder)
    try:
        invalidate_caches()
        module = import_module(module_name)
    except (Exception, SystemExit) as error:
        if isinstance(error, ModuleNotFoundError) and f"{module_name}.".startswith(
            f"{error.name}."
        ):
            raise UsageError(
                f"py:{path}: there is no module {module_name!r}: run the command in its folder, "
                "or put that on PYTHONPATH"
            ) from None
        raise UsageError(f"py:{path} cannot be loaded: {blame(error)}") from None
    finally:
        sys.path.remove(folder)
        sys.path += [folder] * (folder not in sys.path)
    if not callable(plugin := getattr(module, name, None)):
        known = [key for key, value in vars(module).items() if callable(value)]
        remedy = suggestion(name, known, "check the name")
        where = getattr(module, "__file__", None) or module_name
        raise UsageError(f"py:{path}: '{where}' has no function or class {name!r}; {remedy}")
    return plugin


def _call(name: str, plugin: Any, settings: list[str]) -> Call[FilterSpec]:
    spec = _spec(name, plugin)
    given = parse_settings(name, spec.params, settings)
    for param in spec.params:
        if param.default is inspect.Parameter.empty and param.name not in given:
            raise UsageError(
                f"{name}: {param.name} has no default; write {name}:{param.name}=VALUE"
            )
    return Call(name, spec, {p.name: p.default for p in spec.params} | given, frozenset(given))


def _spec(name: str, plugin: Any) -> FilterSpec:
    digest = partial(_digest, name, plugin)
    known: dict[str, Any] = {"name": name, "family": "Installed", "code": digest}
    for spec in catalogue().values():  # it was written as ours are
        if plugin in (spec.build, inspect.unwrap(spec.build)):
            return replace(spec, **known, live={}, lighter={})
    is_class = inspect.isclass(plugin)
    arguments = _arguments(plugin.__call__)[1:] if is_class else _arguments(plugin)
    wants_bgr = bool(arguments) and arguments[0].name == "bgr"
    params = tuple(map(_param, _arguments(plugin) if is_class else arguments[1:]))
    memory = getattr(plugin, "memory", None if is_class or _has_state(plugin) else 0)
    if memory is not None and (type(memory) is not int or memory < 0):
        raise UsageError(f"{name}: memory must be a whole number of frames, not {memory!r:.40}")

    def build(threads: int, /, **values: Any) -> UserFilter:
        changed = {p.name: values[p.name] for p in params if values[p.name] is not p.default}
        return UserFilter(name, plugin, wants_bgr, threads, changed)

    doc = inspect.getdoc(plugin) or "It has no description."
    return FilterSpec(
        **known,
        build=build,
        params=params,
        suits=doc.partition("\n")[0],
        doc=doc,
        takes_frames=True,
        wants_bgr=wants_bgr,
        memory=memory,
    )


def _arguments(plugin: Any) -> list[inspect.Parameter]:
    with suppress(TypeError, ValueError):  # a function written in C may not tell
        found = inspect.signature(plugin).parameters.values()
        return [p for p in found if p.kind not in (p.VAR_POSITIONAL, p.VAR_KEYWORD)]
    return []


def _param(argument: inspect.Parameter) -> Param:
    name, default, meaning = argument.name, argument.default, "an argument of the user's code"
    kinds: dict[type, Param] = {
        bool: Flag(name, default, meaning),
        int: Integer(name, default, meaning, -math.inf, math.inf),
        float: Number(name, default, meaning, -math.inf, math.inf),
        str: Text(name, default, meaning),
    }
    return kinds.get(type(default)) or Literal(name, default, meaning)


def _has_state(plugin: Any) -> bool:
    """An object, a method or a closure may remember. A plain function is taken not to."""
    plugin = plugin.func if isinstance(plugin, partial) else getattr(plugin, "py_func", plugin)
    is_plain = inspect.isfunction(plugin) and not plugin.__closure__
    return not (is_plain or inspect.isbuiltin(plugin))


def _digest(name: str, plugin: Any) -> str:
    """Changes with the files that hold the code. What no file holds is never the same again."""
    with suppress(OSError):
        holds_values = _has_state(plugin) or isinstance(plugin, partial)
        if (inspect.isclass(plugin) or not holds_values) and (code := code_of(plugin)):
            named = name.removeprefix("py:").rpartition(".")[0]  # it may only pass the filter on
            return digest_of(code.co_filename, [named, plugin.__module__ or ""])
    return uuid.uuid4().hex
