"""Reading and adding the boxes of MP4 and MOV that FFmpeg passes over.

Room is reserved by padding the video track's title, so nothing else in the file moves.
"""

import os
import re
import struct
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import BinaryIO

from streamfilt.media.encode.params import StreamParams
from streamfilt.media.files.headers.extras import Crop, HeaderExtras

# The boxes that hold other boxes, each with the number of bytes before its first child.
_PARENTS = dict.fromkeys((b"moov", b"trak", b"mdia", b"minf", b"stbl", b"udta"), 0) | {b"stsd": 8}
_ENTRY_BYTES, _ENTRY_SIZE_AT = 78, 24
_OF_THE_PICTURE = (b"clap", b"st3d", b"sv3d", b"vexu", b"hfov", b"amve", b"gama")
_REWRITTEN = (b"meta", b"chpl", b"name", b"free", b"hnti", b"loci")
_POSITION = b"\xa9xyz"
_STEREO_MODES = {(1, False): 2, (2, False): 1}
_LARGEST_BOX = 256 << 20


@dataclass
class _Box:
    kind: bytes
    head: bytes
    children: list["_Box"] = field(default_factory=list)

    def __bytes__(self) -> bytes:
        body = self.head + b"".join(map(bytes, self.children))
        return (len(body) + 8).to_bytes(4) + self.kind + body

    def find(self, *path: bytes) -> "_Box":
        """The descendant at this path, or an empty box if there is none."""
        child = next((box for box in self.children if box.kind == path[0]), _Box(path[0], b""))
        return child.find(*path[1:]) if path[1:] else child

    def having(self, *kinds: bytes) -> list["_Box"]:
        return [box for box in self.children if box.kind in kinds]


def _parsed(kind: bytes, body: bytes, head: int | None) -> _Box:
    if head is None:
        return _Box(kind, body)
    box, at = _Box(kind, body[:head]), head
    while 8 <= (size := int.from_bytes(body[at : at + 4])) <= len(body) - at:
        child_kind = body[at + 4 : at + 8]
        box.children.append(_parsed(child_kind, body[at + 8 : at + size], _PARENTS.get(child_kind)))
        at += size
    return box


def _top_boxes(file: BinaryIO, *kinds: bytes) -> Iterator[tuple[int, _Box]]:
    at = 0
    while file.seek(at) is not None and len(header := file.read(8)) == 8:
        size, kind = struct.unpack(">I4s", header)
        if kind in kinds and 8 <= size <= _LARGEST_BOX:
            yield at, _parsed(kind, file.read(size - 8), _PARENTS.get(kind))
        size = int.from_bytes(file.read(8)) if size == 1 else size
        if not 8 <= size < 1 << 62:
            return
        at += size


def _entry(track: _Box) -> _Box:
    """The track's first sample entry. It is parsed in place, so that changes to it are kept."""
    entries = track.find(b"mdia", b"minf", b"stbl", b"stsd").children or [_Box(b"", b"")]
    entries[0] = _parsed(entries[0].kind, entries[0].head, _ENTRY_BYTES)
    return entries[0]


def read_extras(path: Path, track_index: int) -> HeaderExtras:
    with path.open("rb") as file:
        whole = _Box(b"", b"", [box for _, box in _top_boxes(file, b"moov", b"uuid")])
    movie = whole.find(b"moov")
    track = next(iter(movie.having(b"trak")[track_index:]), _Box(b"trak", b""))
    entry, user_data = _entry(track), movie.find(b"udta").children
    # FFmpeg reads the other boxes that start with a copyright sign as tags.
    user_data = [box for box in user_data if box.kind[0] != _POSITION[0] or box.kind == _POSITION]
    boxes = {
        "file": whole.having(b"uuid"),
        "moov": movie.having(b"meta", b"uuid"),
        "udta": [box for box in user_data if box.kind not in _REWRITTEN],
        "trak": track.having(b"uuid"),
        "entry": entry.having(*_OF_THE_PICTURE),
    }
    keys = re.findall(rb"mdta([\w.-]+)", movie.find(b"meta").head.partition(b"keys")[2])
    return HeaderExtras(
        _crop(entry),
        boxes={parent: list(map(bytes, children)) for parent, children in boxes.items()},
        keys=frozenset(key.decode() for key in keys),
    )


def _crop(entry: _Box) -> Crop | None:
    aperture = entry.find(b"clap").head
    if len(aperture) != 32 or 0 in (numbers := struct.unpack(">8i", aperture))[1::2]:
        return None
    width, height, dx, dy = (a / b for a, b in zip(numbers[::2], numbers[1::2], strict=True))
    whole_width, whole_height = struct.unpack_from(">2H", entry.head, _ENTRY_SIZE_AT)
    across, down = (whole_width - width) / 2, (whole_height - height) / 2
    crop = Crop(*map(round, (across + dx, across - dx, down + dy, down - dy)))
    return crop if any(crop) and min(crop) >= 0 else None


def amend_header(path: Path, params: StreamParams, extras: HeaderExtras) -> None:
    """The first track must be the video, with `extras.room` spaces at the end of its title."""
    with path.open("r+b") as file:
        at, movie = next(_top_boxes(file, b"moov"))
        size, track = len(bytes(movie)), movie.find(b"trak")
        user_data = track.find(b"udta")
        user_data.find(b"name").head = user_data.find(b"name").head[: -extras.room]
        user_data.children = [box for box in user_data.children if box.head or box.kind != b"name"]
        track.children = [
            box for box in track.children if box is not user_data or user_data.children
        ]
        if not movie.having(b"udta"):
            movie.children.append(_Box(b"udta", b""))
        entry, user_data = _entry(track), movie.find(b"udta")
        for name, parent in {
            "moov": movie,
            "udta": user_data,
            "trak": track,
            "entry": entry,
        }.items():
            _add(parent, [_Box(box[4:8], box[8:]) for box in extras.boxes.get(name, [])])
        _add(entry, list(_picture_boxes(entry, params, extras)))
        if extras.location and not extras.boxes:
            text = extras.location.encode(errors="replace")[:100]
            _add(user_data, [_Box(_POSITION, struct.pack(">2H", len(text), 0x15C7) + text)])
        if user_data.having(_POSITION):  # drop FFmpeg's form of the location, which few read
            user_data.children = [box for box in user_data.children if box.kind != b"loci"]
        movie.children.append(_Box(b"free", bytes(size - len(bytes(movie)) - 8)))
        file.seek(at)
        file.write(bytes(movie))
        file.seek(0, os.SEEK_END)
        file.writelines(extras.boxes.get("file", []))


def _add(parent: _Box, boxes: list[_Box]) -> None:
    parent.children += [box for box in boxes if box.kind == b"colr" or not parent.having(box.kind)]


def _picture_boxes(entry: _Box, params: StreamParams, extras: HeaderExtras) -> Iterator[_Box]:
    if crop := extras.crop:
        width, height = struct.unpack_from(">2H", entry.head, _ENTRY_SIZE_AT)
        size = (width - crop.left - crop.right, 1, height - crop.top - crop.bottom, 1)
        centre = (crop.left - crop.right, 2, crop.top - crop.bottom, 2)
        yield _Box(b"clap", struct.pack(">8i", *size, *centre))
    if extras.profile:
        yield _Box(b"colr", b"prof" + extras.profile)
    if params.stereo in _STEREO_MODES:
        yield _Box(b"st3d", _STEREO_MODES[params.stereo].to_bytes(5))
