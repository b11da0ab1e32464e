"""Adding to a finished Matroska header what PyAV cannot hand to the muxer.

That is the pixel aspect and the HDR10 metadata, which FFV1, VP9 and others leave to the
container, and a crop and a projection. Room is reserved by padding the video track's title, so
nothing else in the file moves.
"""

import struct
import zlib
from collections.abc import Iterator
from pathlib import Path

from streamfilt.media.encode.params import StreamParams
from streamfilt.media.files.headers.extras import Crop, HeaderExtras

STEREO_MODES = {
    1: ("left_right", "right_left"),
    2: ("top_bottom", "bottom_top"),
    3: ("block_lr", "block_rl"),
    4: ("checkerboard_lr", "checkerboard_rl"),
    6: ("row_interleaved_lr", "row_interleaved_rl"),
    7: ("col_interleaved_lr", "col_interleaved_rl"),
}
"""Matroska's names by FFmpeg's number for a 3D packing: left view first, and right view first."""

_SEGMENT, _TRACKS, _TRACK, _CHECKSUM, _VOID = 0x18538067, 0x1654AE6B, 0xAE, 0xBF, 0xEC
_NAME, _VIDEO, _WIDTH, _HEIGHT = 0x536E, 0xE0, 0xB0, 0xBA
_DISPLAY_WIDTH, _DISPLAY_HEIGHT, _DISPLAY_UNIT = 0x54B0, 0x54BA, 0x54B2
_COLOUR, _MAX_CLL, _MAX_FALL, _MASTERING, _RED_X = 0x55B0, 0x55BC, 0x55BD, 0x55D0, 0x55D1
_CROPS, _PROJECTION, _PROJECTION_TYPE = (0x54CC, 0x54DD, 0x54BB, 0x54AA), 0x7670, 0x7671
_STEREO_MODE, _BESIDE, _ABOVE = 0x53B8, (1, 8, 9, 11), (2, 3, 6, 7)
_PIXELS, _RATIO = 0, 3
_HEADER_BYTES = 1 << 22


def read_extras(path: Path, track_index: int) -> HeaderExtras:
    with path.open("rb") as file:
        head = file.read(_HEADER_BYTES)
    try:
        tracks = head[slice(*_find(head, _TRACKS, _find(head, _SEGMENT, 0)[0]))]
        entries = [tracks[a:b] for name, a, b in _children(tracks, 0) if name == _TRACK]
        video = _fields(_fields(entries[track_index])[_VIDEO])
        projection = video.get(_PROJECTION, b"")
        is_flat = not any(_fields(projection).get(_PROJECTION_TYPE, b""))
    except (StopIteration, LookupError):
        return HeaderExtras()
    crop = Crop(*(int.from_bytes(video.get(name, b"")) for name in _CROPS))
    return HeaderExtras(crop if any(crop) else None, projection=b"" if is_flat else projection)


def amend_header(path: Path, params: StreamParams, extras: HeaderExtras) -> None:
    """The first track must be the video, with `extras.room` spaces at the end of its title."""
    with path.open("r+b") as file:
        head = file.read(_HEADER_BYTES)
        segment, _ = _find(head, _SEGMENT, 0)
        start, end = _find(head, _TRACKS, segment)
        tracks = bytearray(head[start:end])
        first, last = _find(head[start:end], _TRACK, 0)
        track = _amended_track(bytes(tracks[first:last]), params, extras)
        tracks[first:last] = track + _element(_VOID, bytes(last - first - len(track) - 5))
        if tracks[0] == _CHECKSUM:
            tracks[2:6] = struct.pack("<I", zlib.crc32(tracks[6:]))
        file.seek(start)
        file.write(tracks)


def _amended_track(track: bytes, params: StreamParams, extras: HeaderExtras) -> bytes:
    amended = b""
    previous_end = 0
    for name, start, end in _children(track, 0):
        if name == _NAME:
            title = track[start : end - extras.room]
            amended += _element(_NAME, title) if title else b""
        elif name == _VIDEO:
            amended += _element(_VIDEO, _amended_video(track[start:end], params, extras))
        else:
            amended += track[previous_end:end]
        previous_end = end
    return amended


def _amended_video(video: bytes, params: StreamParams, extras: HeaderExtras) -> bytes:
    fields, crop = _fields(video), extras.crop or Crop(0, 0, 0, 0)
    fields |= {
        name: pixels.to_bytes(4) for name, pixels in zip(_CROPS, crop, strict=True) if pixels
    }
    if extras.projection:
        fields[_PROJECTION] = extras.projection
    if params.pixel_aspect:
        width, height = (int.from_bytes(fields[name]) for name in (_WIDTH, _HEIGHT))
        # The size that is shown is that of one eye's view, after cropping.
        mode = int.from_bytes(fields.get(_STEREO_MODE, b""))
        shown = (width - crop.left - crop.right) * params.pixel_aspect / (1 + (mode in _BESIDE))
        height = (height - crop.top - crop.bottom) // (1 + (mode in _ABOVE))
        # In pixels where that is exact, as WebM players expect; otherwise as a ratio.
        ratio = (shown / height).limit_denominator(1 << 16).as_integer_ratio()
        across, down = (int(shown), height) if shown.denominator == 1 else ratio
        fields[_DISPLAY_WIDTH], fields[_DISPLAY_HEIGHT] = across.to_bytes(4), down.to_bytes(4)
        fields[_DISPLAY_UNIT] = (_PIXELS if shown.denominator == 1 else _RATIO).to_bytes(1)
    colour = fields.get(_COLOUR, b"")
    for name, level in zip((_MAX_CLL, _MAX_FALL), params.light_level or (), strict=False):
        colour += _element(name, level.to_bytes(4))
    if params.mastering_display:
        *points, darkest, brightest = params.mastering_display
        values = enumerate((*points, brightest, darkest), _RED_X)
        colour += _element(_MASTERING, b"".join(_float(name, value) for name, value in values))
    if colour:
        fields[_COLOUR] = colour
    return b"".join(_element(name, body) for name, body in fields.items())


def _fields(data: bytes) -> dict[int, bytes]:
    return {name: data[start:end] for name, start, end in _children(data, 0)}


def _float(name: int, value: float) -> bytes:
    return _element(name, struct.pack(">d", value))


def _element(name: int, body: bytes) -> bytes:
    short = len(body) < 127 and name != _VOID
    size = (0x80 | len(body)).to_bytes(1) if short else (0x10 << 24 | len(body)).to_bytes(4)
    return name.to_bytes((name.bit_length() + 7) // 8) + size + body


def _children(data: bytes, position: int) -> Iterator[tuple[int, int, int]]:
    """Each element's name, and where its body starts and ends."""
    while position < len(data):
        size_at = position + 9 - data[position].bit_length()
        width = 9 - data[size_at].bit_length()
        start = size_at + width
        end = start + int.from_bytes(data[size_at:start]) - (1 << 7 * width)
        yield int.from_bytes(data[position:size_at]), start, end
        position = end


def _find(data: bytes, wanted: int, position: int) -> tuple[int, int]:
    return next((start, end) for name, start, end in _children(data, position) if name == wanted)
