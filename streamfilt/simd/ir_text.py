"""Editing LLVM IR as text. Neither numba nor llvmlite promises how that text will look."""

import re

import llvmlite

from streamfilt.errors import StreamfiltError

_KNOWN_TO_WORK = "numba>=0.62,<0.69"


def edited(code: str, pattern: str, replacement: str, sought: str) -> str:
    """Replace every match. Without any, the code would be slow or would fail far from the cause."""
    code, count = re.subn(pattern, replacement, code, flags=re.MULTILINE)
    if not count:
        from importlib.metadata import version

        raise StreamfiltError(
            f"cannot compile the filters: the LLVM IR of numba {version('numba')} and llvmlite "
            f"{llvmlite.__version__} has changed, and {sought} is not found in it; "
            f'update streamfilt, or run pip install "{_KNOWN_TO_WORK}"'
        )
    return code
