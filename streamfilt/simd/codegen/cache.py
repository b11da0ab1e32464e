"""Machine code on disk, filed under a hash of everything it was made from.

An entry is never updated, so none can go stale and processes can share the folder.
"""

import os
import tempfile
from contextlib import suppress
from functools import cache
from hashlib import sha256
from pathlib import Path

import platformdirs

_CHECKSUM_BYTES = 32


def folder() -> Path:
    chosen = os.environ.get("STREAMFILT_CACHE_DIR")
    return Path(chosen) if chosen else platformdirs.user_cache_path("streamfilt", appauthor=False)


@cache
def layer_digest() -> bytes:
    """Changes with any edit to the code generator or to the loops."""
    sources = sorted(Path(__file__).parents[1].rglob("*.py"))
    return sha256(b"".join(path.read_bytes() for path in sources)).digest()


def read(name: str) -> bytes | None:
    """None if the entry is missing or damaged: loading damaged code would crash."""
    try:
        stored = (folder() / name).read_bytes()
    except OSError:
        return None
    checksum, code = stored[:_CHECKSUM_BYTES], stored[_CHECKSUM_BYTES:]
    return code if sha256(code).digest() == checksum else None


def write(name: str, code: bytes) -> None:
    """Where the folder cannot be written, every run compiles afresh."""
    with suppress(OSError):
        folder().mkdir(mode=0o700, parents=True, exist_ok=True)
        with tempfile.NamedTemporaryFile(dir=folder(), suffix=".part", delete=False) as part:
            part.write(sha256(code).digest() + code)
        Path(part.name).replace(folder() / name)
