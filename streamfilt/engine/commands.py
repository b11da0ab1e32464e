"""A `streamfilt run` command as text that a user can paste into a shell."""

import os
import re
import shlex
from collections.abc import Sequence


def command_line(
    names: Sequence[str], options: Sequence[str], is_windows: bool = os.name == "nt"
) -> str:
    words = ["streamfilt", "run", *map(_not_a_flag, names), *options]
    return " ".join(map(_for_windows if is_windows else shlex.quote, words))


def _not_a_flag(name: str) -> str:
    return f"./{name}" if name.startswith("-") and name != "-" else name


def _for_windows(word: str) -> str:
    """For PowerShell, in whose single quotes nothing else is special."""
    if re.fullmatch(r"[\w./\\:-]+", word):
        return word
    return "'" + re.sub("(['\u2018-\u201b])", r"\1\1", word) + "'"
