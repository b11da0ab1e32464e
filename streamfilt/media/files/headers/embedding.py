"""Putting a colour profile, an orientation, EXIF and XMP into an encoded image, as PyAV cannot."""

import struct
import zlib
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass

from streamfilt.media.files.headers.notes import (
    JPEG_XMP,
    RESOLUTION,
    RESOLUTION_UNIT,
    ImageNotes,
    TiffField,
    byte_order,
    png_chunks,
    tiff_directory,
)

_ORIENTATION, _PROFILE, _XMP = 274, 34675, 700
_BYTE, _SHORT, _LONG, _RATIONAL, _OPAQUE, _DIRECTORY = 1, 3, 4, 5, 7, 13
_TYPE_SIZES = {1: 1, 2: 1, 3: 2, 4: 4, 5: 8}
# Description, make, model, resolution and its unit, date, artist and copyright.
_DESCRIPTIVE = (270, 271, 272, 282, 283, 296, 306, 315, 33432)
_EMPTY_EXIF = b"II*\0\x08\0\0\0" + bytes(6)
# EXIF's orientations, indexed by three bits: transpose, mirror across and mirror down.
_ORIENTATIONS = (1, 4, 2, 3, 5, 8, 6, 7)
_JPEG_SEGMENT = 65_533


@dataclass(frozen=True)
class ImageExtras:
    profile: bytes | None
    source_exif: bytes | None
    """FFmpeg has removed the orientation from it."""
    turn: tuple[bool, bool, bool]
    from_tiff: bool
    notes: ImageNotes

    @property
    def orientation(self) -> int:
        return _ORIENTATIONS[4 * self.turn[0] + 2 * self.turn[1] + self.turn[2]]

    def exif(self) -> bytes | None:
        if self.source_exif and not self.from_tiff:  # a TIFF's fields describe its own storage
            with suppress(struct.error):
                return _amend(self.source_exif, self._orientation_field(self.source_exif))
        fields = self.fields()
        return _amend(_EMPTY_EXIF, fields) if fields else None

    def fields(self) -> dict[int, TiffField]:
        """The fields to add to a little-endian TIFF structure that is not the source's."""
        fields = self._orientation_field(_EMPTY_EXIF)
        if self.source_exif and byte_order(self.source_exif) == "<":
            with suppress(struct.error):
                fields |= _descriptive_fields(self.source_exif)
        return fields

    def _orientation_field(self, tiff: bytes) -> dict[int, TiffField]:
        value = struct.pack(f"{byte_order(tiff)}H", self.orientation)
        return {_ORIENTATION: (_SHORT, 1, value)} if self.orientation != 1 else {}


def _descriptive_fields(tiff: bytes) -> dict[int, TiffField]:
    fields = {}
    for tag, (kind, count, value) in tiff_directory(tiff).items():
        if tag in _DESCRIPTIVE and kind in _TYPE_SIZES:
            size, offset = count * _TYPE_SIZES[kind], int.from_bytes(value, "little")
            fields[tag] = kind, count, value if size <= 4 else tiff[offset : offset + size]
    return fields


def _amend(tiff: bytes, fields: dict[int, TiffField]) -> bytes:
    """Append a first directory with `fields` added, so that no existing offset moves."""
    order, entries, data = byte_order(tiff), tiff_directory(tiff), bytearray(tiff)
    for tag, (kind, count, value) in fields.items():
        data += bytes(len(data) % 2)
        if len(value) > 4:
            entries[tag] = kind, count, struct.pack(f"{order}I", len(data))
            data += value
        else:
            entries[tag] = kind, count, value
    data += bytes(len(data) % 2)
    struct.pack_into(f"{order}I", data, 4, len(data))
    data += struct.pack(f"{order}H", len(entries))
    for tag, (kind, count, value) in sorted(entries.items()):
        kind = _LONG if kind == _DIRECTORY else kind  # EXIF has no such type, but FFmpeg uses it
        data += struct.pack(f"{order}HHI4s", tag, kind, count, value)
    return bytes(data) + bytes(4)


def _tiff(data: bytes, extras: ImageExtras, size: tuple[int, int]) -> bytes:
    fields = extras.fields()
    if extras.profile:
        fields[_PROFILE] = _OPAQUE, len(extras.profile), extras.profile
    if xmp := extras.notes.xmp:
        fields[_XMP] = _BYTE, len(xmp), xmp
    if dpi := extras.notes.dpi:
        for tag, dots in zip(RESOLUTION, dpi, strict=True):
            fields[tag] = _RATIONAL, 1, struct.pack("<2I", round(dots * 100), 100)
        fields[RESOLUTION_UNIT] = _SHORT, 1, struct.pack("<H", 2)
    return _amend(data, fields) if fields else data


def _jpeg(data: bytes, extras: ImageExtras, size: tuple[int, int]) -> bytes:
    segments = []
    exif = extras.exif()
    if exif and len(exif) + 6 > _JPEG_SEGMENT:
        exif = _amend(_EMPTY_EXIF, extras.fields())
    if exif and len(exif) + 6 <= _JPEG_SEGMENT:
        segments.append((0xFFE1, b"Exif\0\0" + exif))
    profile, room = extras.profile or b"", _JPEG_SEGMENT - 14
    parts = [profile[start : start + room] for start in range(0, len(profile), room)][:255]
    for number, part in enumerate(parts, 1):
        segments.append((0xFFE2, b"ICC_PROFILE\0" + bytes((number, len(parts))) + part))
    if (xmp := extras.notes.xmp) and len(JPEG_XMP + xmp) <= _JPEG_SEGMENT:
        segments.append((0xFFE1, JPEG_XMP + xmp))
    segments += extras.notes.jpeg_segments
    head = data[: 4 + int.from_bytes(data[4:6]) if data[2:4] == b"\xff\xe0" else 2]
    rest = data[len(head) :]
    if dpi := extras.notes.dpi:
        density = struct.pack(">B2H", 1, *(min(round(dots), 65535) for dots in dpi))
        head = data[:2] + b"\xff\xe0\0\x10JFIF\0\1\2" + density + bytes(2)
    added = b"".join(struct.pack(">HH", marker, len(body) + 2) + body for marker, body in segments)
    return head + added + rest


def _png(data: bytes, extras: ImageExtras, size: tuple[int, int]) -> bytes:
    chunks = []
    if extras.profile:
        chunks.append(b"iCCPICC profile\0\0" + zlib.compress(extras.profile))
    if exif := extras.exif():
        chunks.append(b"eXIf" + exif)
    if xmp := extras.notes.xmp:
        chunks.append(b"iTXtXML:com.adobe.xmp" + bytes(5) + xmp)
    header, *rest = png_chunks(data)
    if dpi := extras.notes.dpi:
        chunks.append(b"pHYs" + struct.pack(">2IB", *(round(dots / 0.0254) for dots in dpi), 1))
        rest = [chunk for chunk in rest if not chunk.startswith(b"pHYs")]
    chunks = [header, *chunks, *extras.notes.png_chunks, *rest]
    return data[:8] + b"".join(
        (len(c) - 4).to_bytes(4) + c + zlib.crc32(c).to_bytes(4) for c in chunks
    )


def _webp(data: bytes, extras: ImageExtras, size: tuple[int, int]) -> bytes:
    def chunk(name: bytes, body: bytes | None) -> bytes:
        return name + struct.pack("<I", len(body)) + body + bytes(len(body) % 2) if body else b""

    exif, xmp = extras.exif(), extras.notes.xmp
    if not (exif or xmp or extras.profile):
        return data
    if data[12:16] == b"VP8X":
        flags, image = data[20], data[30:]
    else:  # a lossless picture's header has its alpha flag where VP8X wants it
        flags, image = data[24] & 0x10 if data[12:16] == b"VP8L" else 0, data[12:]
    flags |= 0x20 * bool(extras.profile) | 0x08 * bool(exif) | 0x04 * bool(xmp)
    header = struct.pack("<I", flags) + b"".join((n - 1).to_bytes(3, "little") for n in size)
    body = chunk(b"VP8X", header) + chunk(b"ICCP", extras.profile) + image + chunk(b"EXIF", exif)
    return chunk(b"RIFF", b"WEBP" + body + chunk(b"XMP ", xmp))


EMBEDDERS: dict[str, Callable[[bytes, ImageExtras, tuple[int, int]], bytes]] = {
    "mjpeg": _jpeg,
    "png": _png,
    "tiff": _tiff,
    "libwebp": _webp,
}
