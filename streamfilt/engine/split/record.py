"""Where a file is cut, and the record by which a later run goes on from the finished pieces."""

import hashlib
import json
import math
import shutil
from bisect import bisect_left
from contextlib import suppress
from pathlib import Path
from typing import Any

from streamfilt.media.files.write.staging import StagedFile, unwritable

VERSION, _NAME = 1, "record.json"
# The lengths of a piece, in frames. Short pieces waste time on the frames that settle the filters,
# and a stop loses the pieces that are in hand.
_SHORTEST, _USUALLY_AT_LEAST, _LONGEST = 12, 200, 1800
_PIECES_A_WORKER = 4


def plan_cuts(times: list[float], workers: int) -> list[float]:
    """The times between pieces of equal length, as many for each worker."""
    length = min(max(len(times) // (_PIECES_A_WORKER * workers), _USUALLY_AT_LEAST), _LONGEST)
    count = max(workers * round(len(times) / length / workers), workers, 2)
    count = min(count, len(times) // _SHORTEST)
    firsts = (len(times) * number // count for number in range(1, count))
    return [(times[first - 1] + times[first]) / 2 for first in firsts]


def frames_before(times: list[float], time: float) -> int:
    return bisect_left(times, time) if math.isfinite(time) else len(times) * (time > 0)


def stored_record(folder: Path) -> Any:
    """None if there is none that can be read."""
    with suppress(OSError, ValueError):
        return json.loads((folder / _NAME).read_bytes())
    return None


class Record:
    """Keeps the cuts of an earlier run with the same `identity`, and deletes any other's pieces."""

    def __init__(self, folder: Path, identity: dict[str, Any], cuts: list[float]) -> None:
        self.folder, path = folder, folder / _NAME
        record: dict[str, Any] = {"version": VERSION, "identity": identity, "cuts": cuts}
        stored = stored_record(folder)
        self.is_replaced = stored is not None and not _continues(stored, record)
        if stored is None or self.is_replaced:
            self.remove()
            try:
                folder.mkdir()
                staged = StagedFile(path, overwrite=True)
                staged.path.write_text(json.dumps(record) + "\n", "ascii")
                staged.commit()
            except OSError as error:
                raise unwritable(f"the folder '{folder}'", error) from None
        else:
            record = stored
        self.cuts: list[float] = record["cuts"]
        # A worker that outlived its run may still finish a piece, but not under this run's names.
        self._digest = hashlib.sha256(json.dumps(record, sort_keys=True).encode()).hexdigest()[:16]

    def piece(self, number: int) -> Path:
        return self.folder / f"{number:05}-{self._digest}.piece"

    def remove(self) -> None:
        shutil.rmtree(self.folder, ignore_errors=True)


def _continues(stored: Any, record: dict[str, Any]) -> bool:
    if not isinstance(stored, dict) or any(
        stored.get(k) != record[k] for k in ("version", "identity")
    ):
        return False
    cuts = stored.get("cuts")
    return (
        isinstance(cuts, list) and all(isinstance(c, float) for c in cuts) and cuts == sorted(cuts)
    )
