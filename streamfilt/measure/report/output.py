"""Writing results: strict JSON, and files whose failure is one clear line."""

import json
import math
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from streamfilt.errors import StreamfiltError

JSON_VERSION = 1
"""Keys may be added within a version; none changes its meaning or goes away."""


def json_text(document: dict[str, Any]) -> str:
    return json.dumps(_finite({"version": JSON_VERSION, **document}), indent=2, allow_nan=False)


def _finite(value: Any) -> Any:
    """JSON has no infinity and no NaN: both become null."""
    if isinstance(value, dict):
        return {key: _finite(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_finite(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


@contextmanager
def writing(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise unwritable(path, error) from None


def unwritable(path: Path, error: OSError) -> StreamfiltError:
    return StreamfiltError(f"cannot write '{path}': {error.strerror}")


def write_text(path: Path, text: str) -> None:
    with writing(path):
        path.write_bytes(text.encode(errors="backslashreplace"))
