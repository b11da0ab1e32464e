"""One line that says where in a user's code something went wrong."""

import inspect
import re
import site
import sysconfig
import traceback
from functools import partial
from pathlib import Path
from types import CodeType
from typing import Any

_COLOURS = re.compile(r"\x1b\[[0-9;]*m")
# numba names the place in its message, after lines on its own passes.
_NUMBA_PLACE = re.compile(r'File "(.+?)", line (\d+)')


def code_of(plugin: Any) -> CodeType | None:
    plugin = plugin.func if isinstance(plugin, partial) else getattr(plugin, "py_func", plugin)
    plugin = plugin if inspect.isroutine(plugin) else plugin.__call__
    return getattr(inspect.unwrap(plugin), "__code__", None)


def place_of(plugin: Any) -> str:
    code = code_of(plugin)
    return _place(code.co_filename, code.co_firstlineno) if code else "its code"


def blame(error: BaseException, plugin: Any = None) -> str:
    """The deepest line in the filter's own file, or else outside the libraries."""
    code, text = code_of(plugin) if plugin else None, _COLOURS.sub("", str(error))
    places = [(f.filename, f.lineno or 0) for f in traceback.extract_tb(error.__traceback__)]
    if isinstance(error, SyntaxError):
        places, text = [(error.filename or "", error.lineno or 0)], error.msg
    elif type(error).__module__.startswith("numba"):
        places += [(name, int(line)) for name, line in _NUMBA_PLACE.findall(text)[-1:]]
        text = next((t for t in text.splitlines() if t.strip() and "mode pipeline" not in t), "")
    blamed = [place for place in places if code and place[0] == code.co_filename]
    blamed = blamed or [place for place in places if not is_library(place[0])]
    where = _place(*blamed[-1]) if blamed else place_of(plugin) if plugin else "its code"
    return " ".join(f"{where}: {type(error).__name__}: {text[:300]}".split()).rstrip(":")


def is_library(name: str) -> bool:
    folders = [sysconfig.get_path("stdlib"), *site.getsitepackages(), site.getusersitepackages()]
    return name.startswith(("<frozen", str(Path(__file__).parents[2]), *folders))


def _place(name: str, line: int) -> str:
    path = Path(name)
    return (
        f"{path.relative_to(Path.cwd()) if path.is_relative_to(Path.cwd()) else path}, line {line}"
    )
