"""Which files a batch has, and where each goes."""

import os
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

from streamfilt.engine.batch.task import FileTask
from streamfilt.engine.inspection.planning import check_shared_name
from streamfilt.engine.pipeline import Pipeline
from streamfilt.engine.workers.task import Outcome
from streamfilt.errors import StreamfiltError, UsageError
from streamfilt.frame import FrameFormat
from streamfilt.media.encode.containers import CONTAINERS, IMAGES
from streamfilt.media.encode.quality import check_names
from streamfilt.media.files.read.probe import stated_format
from streamfilt.media.files.write.staging import unwritable

# These are read but not written: they become Matroska, which holds nearly anything.
_READ_ONLY = frozenset(
    {".3g2", ".dav", ".dif", ".divx", ".dv", ".f4v", ".ivf", ".m1v", ".m2t", ".m2v", ".mjpeg"}
    | {".mjpg", ".mod", ".mxf", ".ogm", ".ogv", ".qt", ".rm", ".rmvb", ".tod", ".vro", ".wtv"}
)
_PROBED = 32
_MEDIA = _READ_ONLY | CONTAINERS.keys() | IMAGES.keys()


@dataclass
class Batch:
    tasks: list[FileTask] = field(default_factory=list)
    settled: list[Outcome] = field(default_factory=list)
    """The files that need no worker, since they were finished before or are bound to fail."""
    ignored: int = 0
    """Files that are neither video nor image."""

    def largest_pictures(self) -> list[FrameFormat]:
        """The formats of the largest videos, which are cleaned first. Workers report faults."""
        videos = [task.source for task in self.tasks if task.source.suffix.lower() not in IMAGES]
        return list(filter(None, map(stated_format, videos[:_PROBED])))


def list_batch(source: Path, target: Path, pipeline: Pipeline, extension: str | None) -> Batch:
    """Check all that can be checked ahead, then make the output folder."""
    pipeline = replace(pipeline, filters=pipeline.new_chain().text)
    check_names(pipeline.output)
    suffix = _checked_suffix(extension or ("mp4" if pipeline.output.share else None))
    if pipeline.output.share:
        check_shared_name(f"video{suffix}")
    source, target = _checked_folders(source, target)
    batch = Batch()
    names = _find_media(source, target, batch)
    if not names and not batch.settled:
        raise StreamfiltError(f"there is no video or image in '{source}'")
    _make_folder(target)
    inputs = {os.path.realpath(source / name) for name in names}
    settings = pipeline.decisive_settings
    for name, output in _output_names(names, suffix).items():
        task = FileTask(name.as_posix(), source / name, pipeline, target, output, settings)
        if os.path.realpath(task.target) in inputs:
            error = f"'{task.target}' is one of the inputs: choose another output folder"
            batch.settled.append(Outcome(task.name, "failed", error=error))
        elif task.is_finished():
            batch.settled.append(task.outcome("skipped"))
        else:
            batch.tasks.append(task)
    # The largest first, so that no worker is left alone with one at the end.
    batch.tasks.sort(key=lambda task: -task.size)
    return batch


def files_in(names: Sequence[str]) -> list[str]:
    """Each folder among them gives way to the videos and images that a batch would find in it."""
    files: list[str] = []
    for name in names:
        if not os.path.isdir(name):  # noqa: PTH112 (never raises)
            files.append(name)
            continue
        found = _find_media(Path(name), None, batch := Batch())
        if batch.settled or not found:
            fault = [f"{outcome.name}: {outcome.error}" for outcome in batch.settled] or [
                "there is no video or image"
            ]
            raise StreamfiltError(f"{fault[0]} in '{name}'")
        files += [str(Path(name, relative)) for relative in found]
    return files


def _checked_suffix(extension: str | None) -> str | None:
    if extension is None:
        return None
    suffix = f".{extension.lower().removeprefix('.')}"
    if suffix not in CONTAINERS:
        raise UsageError(f"cannot write videos as '{extension}': choose mp4, mkv, mov or webm")
    return suffix


def _checked_folders(source: Path, target: Path) -> tuple[Path, Path]:
    """They come back absolute, since a cluster's workers have other working folders."""
    if not os.path.isdir(source):  # noqa: PTH112 (never raises)
        remedy = (
            "use 'streamfilt run' for one file" if os.path.lexists(source) else "check the name"
        )
        raise StreamfiltError(f"'{source}' is not a folder: {remedy}")
    if _is_same_folder(source, target):
        raise UsageError("the output folder is the input folder: choose another")
    return source.absolute(), target.absolute()


def _is_same_folder(first: Path, second: Path) -> bool:
    try:
        return first.samefile(second)
    except OSError:
        return False


def _make_folder(folder: Path) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise unwritable(f"the folder '{folder}'", error) from None


def _find_media(source: Path, target: Path | None, batch: Batch) -> list[Path]:
    """Hidden files and folders are passed over, and so is an output folder inside the input."""

    def unreadable(error: OSError) -> None:
        name = Path(error.filename).relative_to(source).as_posix()
        batch.settled.append(Outcome(name, "failed", error=f"cannot list it: {error.strerror}"))

    found = []
    for folder, folders, files in os.walk(source, onerror=unreadable):
        folders[:] = [
            name
            for name in folders
            if not name.startswith(".")
            and not (target and _is_same_folder(Path(folder, name), target))
        ]
        for path in (Path(folder, name) for name in files if not name.startswith(".")):
            if path.suffix.lower() in _MEDIA and not path.is_fifo():
                found.append(path.relative_to(source))
            else:
                batch.ignored += 1
    return sorted(found)


def _output_names(names: list[Path], suffix: str | None) -> dict[Path, Path]:
    """a.dv becomes a.mkv, or a.dv.mkv if another file has a claim to that name."""

    def renamed(name: Path) -> Path:
        old = name.suffix.lower()
        new = old if old in IMAGES else suffix or (".mkv" if old in _READ_ONLY else old)
        return name if new == old else name.with_suffix(new)

    outputs = {name: renamed(name) for name in names}
    while True:
        claims = Counter(str(output).casefold() for output in outputs.values())
        clashing = [n for n, o in outputs.items() if o != n and claims[str(o).casefold()] > 1]
        if not clashing:
            return outputs
        for turn, name in enumerate(clashing):
            longer = name.with_name(name.name + outputs[name].suffix)
            if len(outputs[name].name) >= len(longer.name):  # that too is taken
                longer = outputs[name].with_stem(f"{outputs[name].stem}.{turn}")
            outputs[name] = longer
