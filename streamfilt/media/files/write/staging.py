"""Outputs that appear whole or not at all, and never in place of the input."""

import errno
import glob
import hashlib
import os
import secrets
import shutil
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from streamfilt.errors import StreamfiltError, UsageError
from streamfilt.media.files.write.claims import is_claimed

BeforeRename = Callable[[Path], None]
"""A function that is given a finished file while it still has its temporary name."""

_REMEDIES = {
    errno.ENOSPC: "free some space or choose another disk",
    errno.EFBIG: "choose a disk that takes larger files",
    errno.EEXIST: "choose another name",
    errno.ENOENT: "create its folder first",
    errno.ENOTDIR: "create its folder first",
    errno.ENAMETOOLONG: "choose a shorter name",
    errno.EPIPE: "the program that was reading it has ended",
}


def unwritable(label: object, error: Exception) -> StreamfiltError:
    reason = getattr(error, "strerror", None) or str(error)
    code = getattr(error, "errno", None)
    otherwise = "choose another place" if isinstance(error, OSError) else "try .mkv"
    return StreamfiltError(f"cannot write {label}: {reason}; {_REMEDIES.get(code or 0, otherwise)}")


@contextmanager
def writing_to(path: Path) -> Iterator[None]:
    """Turns the system's errors into one that names `path` and a remedy."""
    try:
        yield
    except OSError as error:
        raise unwritable(f"'{path}'", error) from None


def check_targets(targets: Iterable[Path], inputs: Iterable[Path], overwrite: bool) -> None:
    """Refuse targets that must not be replaced. Files are compared by identity, not by name."""
    sources = {_identity(path) for path in inputs}
    if not sources:  # standard input may be redirected from a file
        sources = {_identity(0)}
    for target in targets:
        with writing_to(target):
            if target.is_dir():
                raise UsageError(f"'{target}' is a folder: give a file name")
            if not target.is_file():
                continue
        if _identity(target) in sources:
            raise StreamfiltError(f"'{target}' is the input itself: choose another name")
        if is_claimed(target):
            raise StreamfiltError(f"another run is recording '{target}': choose another name")
        if not overwrite:
            raise StreamfiltError(f"'{target}' exists: add -y to replace it")
        if not os.access(target, os.W_OK):
            raise StreamfiltError(f"'{target}' is read-only: choose another name")


def _identity(file: Path | int) -> tuple[int, int | str] | None:
    try:
        status = os.stat(file)  # noqa: PTH116 (also takes a descriptor)
    except OSError:
        return None
    # Some network drives have no file numbers.
    return status.st_dev, status.st_ino or os.path.normcase(os.path.realpath(str(file)))


class StagedFile:
    """Written under a hidden name beside the target, and renamed by `commit`."""

    def __init__(self, target: Path, overwrite: bool, shown: Path | None = None) -> None:
        """Errors name `shown`, if the user typed another name than the target's."""
        self._shown, self._overwrite = shown or target, overwrite
        self._target = Path(os.path.realpath(target))  # a link is written through, not replaced
        self.direct = target.exists() and not target.is_file()
        """Whether the target is a named pipe or a device, which is written without staging."""
        self.path = target if self.direct else self._create()

    def _create(self) -> Path:
        path = self._target.with_name(f"{_stem(self._target)}{secrets.token_hex(4)}.part")
        with writing_to(self._shown):
            path.touch(exist_ok=False)
        return path

    def commit(self, before_rename: BeforeRename | None = None) -> None:
        if self.direct:
            return
        if self._target.exists():
            if not self._overwrite:
                raise StreamfiltError(
                    f"'{self._shown}' appeared during the run: add -y to replace it"
                )
            with self.path.open("r+b") as file:  # it must be on the disk before the old one goes
                os.fsync(file.fileno())
            with suppress(OSError):
                shutil.copymode(self._target, self.path)
        if before_rename:
            before_rename(self.path)
        self.path.replace(self._target)

    def discard(self) -> None:
        if not self.direct:
            with suppress(OSError):
                self.path.unlink()


def remove_leftovers(target: Path) -> None:
    """Delete what killed runs left on their way to `target`."""
    target = Path(os.path.realpath(target))
    with suppress(OSError):
        for path in target.parent.glob(f"{glob.escape(_stem(target))}{'[0-9a-f]' * 8}.part"):
            path.unlink()


def pieces_folder(target: Path) -> Path:
    """Where a run in pieces keeps them until `target` is whole."""
    target = Path(os.path.realpath(target))
    return target.with_name(f"{_stem(target)}pieces")


def _stem(target: Path) -> str:
    name = os.fsencode(target.name)
    short = target.name if len(name) < 200 else hashlib.sha256(name).hexdigest()
    return f".{short}."
