"""Machine code on disk, filed under a hash of everything it was made from.

An entry is never updated, so none can go stale and processes can share the folder.
"""

import os
import re
import tempfile
import time
from contextlib import suppress
from functools import cache
from hashlib import sha256
from importlib.util import find_spec
from pathlib import Path

import llvmlite
import platformdirs

from streamfilt.simd.layouts import Loop

_CHECKSUM_BYTES = 32
_DAY = 24 * 3600
_KEPT_DAYS = 60
"""An entry that was not read for so long is removed, when a run next writes one."""
_OURS = re.compile(r"k[0-9a-f]{32}|tmp\w{8}\.part")


def folder() -> Path:
    chosen = os.environ.get("STREAMFILT_CACHE_DIR")
    return Path(chosen) if chosen else platformdirs.user_cache_path("streamfilt", appauthor=False)


@cache
def layer_digest() -> bytes:
    """Changes with any edit to the code generator or to the loops, and with either compiler."""
    sources = (path.read_bytes() for path in sorted(Path(__file__).parents[1].rglob("*.py")))
    return sha256(b"".join(sources) + (_numba_version() + llvmlite.__version__).encode()).digest()


@cache
def loop_digest(loop: Loop) -> bytes:
    """Changes with any edit to the folder of a loop, where its constants are too."""
    place = Path(__file__).parents[3].joinpath(*loop.module.split(".")[:-1])
    sources = (path.read_bytes() for path in sorted(place.glob("*.py")))
    return sha256(b"".join(sources) + f"{loop.module}.{loop.function}".encode()).digest()


def _numba_version() -> str:
    """The name of numba's dist-info folder, if found, since importing `metadata` takes 20 ms."""
    spec = find_spec("numba")
    site_packages = Path((spec and spec.origin) or "numba/").parent.parent
    for installed in site_packages.glob("numba-*.dist-info"):
        return installed.name
    from importlib import metadata

    return metadata.version("numba")


def name_for(identity: bytes, target: object) -> str:
    return "k" + sha256(repr(target).encode() + layer_digest() + identity).hexdigest()[:32]


def has(name: str) -> bool:
    return os.access(folder() / name, os.R_OK)


def read(name: str) -> bytes | None:
    """None if the entry is missing or damaged: loading damaged code would crash."""
    path = folder() / name
    try:
        stored = path.read_bytes()
    except OSError:
        return None
    with suppress(OSError):  # many file systems keep no time of access
        if path.stat().st_mtime < time.time() - _DAY:
            os.utime(path)
    checksum, code = stored[:_CHECKSUM_BYTES], stored[_CHECKSUM_BYTES:]
    return code if sha256(code).digest() == checksum else None


def write(name: str, code: bytes) -> None:
    """Where the folder cannot be written, every run compiles afresh."""
    with suppress(OSError):
        folder().mkdir(mode=0o700, parents=True, exist_ok=True)
        with tempfile.NamedTemporaryFile(dir=folder(), suffix=".part", delete=False) as part:
            part.write(sha256(code).digest() + code)
        Path(part.name).replace(folder() / name)
        _remove_unused(folder())


@cache
def _remove_unused(place: Path) -> None:
    """Remove only our own entries, since a folder that the user names may hold other files."""
    oldest_kept = time.time() - _KEPT_DAYS * _DAY
    for path in place.iterdir():
        with suppress(OSError):
            if _OURS.fullmatch(path.name) and path.stat().st_mtime < oldest_kept:
                path.unlink()
