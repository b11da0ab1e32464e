"""An image file's metadata that FFmpeg does not pass on."""

import re
import struct
import zlib
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace

TiffField = tuple[int, int, bytes]
"""A TIFF field's type, count and value."""

JPEG_XMP = b"http://ns.adobe.com/xap/1.0/\0"
_XMP = re.compile(rb"<\?xpacket begin.*?<\?xpacket end.*?\?>|<x:xmpmeta.*?</x:xmpmeta>", re.DOTALL)
_PNG_XMP, _PNG_TEXTS = b"iTXtXML:com.adobe.xmp\0", (b"tEXt", b"zTXt", b"iTXt", b"tIME")
_JFIF, _IPTC, _COMMENT, _SCAN = 0xFFE0, 0xFFED, 0xFFFE, 0xFFDA
RESOLUTION, RESOLUTION_UNIT = (282, 283), 296
_LARGEST_XMP = 16 << 20


@dataclass(frozen=True)
class ImageNotes:
    xmp: bytes | None = None
    dpi: tuple[float, float] | None = None
    png_chunks: tuple[bytes, ...] = ()
    """The text chunks, each starting with its type."""
    jpeg_segments: tuple[tuple[int, bytes], ...] = ()
    """IPTC and comments."""
    has_more_pages: bool = False

    def lost_in(self, encoder: str) -> list[str]:
        holders = {
            "XMP": (self.xmp, ("png", "mjpeg", "tiff", "libwebp")),
            "DPI": (self.dpi and self.dpi != (72, 72), ("png", "mjpeg", "tiff")),
            "text": (self.png_chunks, ("png",)),
            "IPTC or comment": (self.jpeg_segments, ("mjpeg",)),
        }
        return [
            name for name, (value, encoders) in holders.items() if value and encoder not in encoders
        ]


def read_notes(data: bytes) -> ImageNotes:
    match = _XMP.search(data) if b"adobe:ns:meta" in data else None
    notes = ImageNotes(match[0] if match else None)
    with suppress(struct.error, zlib.error, ZeroDivisionError):
        if data.startswith(b"\x89PNG"):
            return _of_png(data, notes)
        if data.startswith(b"\xff\xd8"):
            return _of_jpeg(data, notes)
        if data.startswith((b"II*\0", b"MM\0*")):
            return _of_tiff(data, notes)
    return notes


def png_chunks(data: bytes) -> Iterator[bytes]:
    """The chunks of a PNG, each with its type but without its length and checksum."""
    at = 8
    while at + 12 <= len(data):
        end = at + 8 + int.from_bytes(data[at : at + 4])
        yield data[at + 4 : end]
        at = end + 4


def _of_png(data: bytes, notes: ImageNotes) -> ImageNotes:
    for chunk in png_chunks(data):
        if chunk.startswith(b"pHYs") and chunk[-1] == 1:
            across, down = struct.unpack_from(">2I", chunk, 4)
            notes = replace(notes, dpi=(round(across * 0.0254, 2), round(down * 0.0254, 2)))
        elif chunk.startswith(_PNG_XMP + b"\1"):
            packed = chunk[len(_PNG_XMP) + 2 :].split(b"\0", 2)[-1]
            notes = replace(notes, xmp=zlib.decompressobj().decompress(packed, _LARGEST_XMP))
        elif chunk.startswith(_PNG_TEXTS) and not chunk.startswith(_PNG_XMP):
            notes = replace(notes, png_chunks=(*notes.png_chunks, chunk))
    return notes


def _of_jpeg(data: bytes, notes: ImageNotes) -> ImageNotes:
    at = 2
    while (header := struct.unpack_from(">2H", data, at))[0] != _SCAN:
        marker, body = header[0], data[at + 4 : at + 2 + header[1]]
        if marker == _JFIF and body.startswith(b"JFIF"):
            unit, across, down = struct.unpack_from(">B2H", body, 7)
            per_inch = {1: 1, 2: 2.54}.get(unit)
            notes = replace(notes, dpi=(across * per_inch, down * per_inch) if per_inch else None)
        elif marker in (_IPTC, _COMMENT) and not body.startswith(b"Lavc"):
            notes = replace(notes, jpeg_segments=(*notes.jpeg_segments, (marker, body)))
        at += 2 + max(header[1], 2)
    return notes


def byte_order(tiff: bytes) -> str:
    return "<" if tiff.startswith(b"II") else ">"


def tiff_directory(tiff: bytes) -> dict[int, TiffField]:
    """The fields of the first directory by their tags, with each value as its four stored bytes."""
    order = byte_order(tiff)
    (start,) = struct.unpack_from(f"{order}I", tiff, 4)
    (count,) = struct.unpack_from(f"{order}H", tiff, start)
    rows = (struct.unpack_from(f"{order}HHI4s", tiff, start + 2 + 12 * i) for i in range(count))
    return {tag: (kind, length, value) for tag, kind, length, value in rows}


def _of_tiff(data: bytes, notes: ImageNotes) -> ImageNotes:
    def numbers(kinds: str, stored: bytes, at: int = 0) -> tuple[int, ...]:
        return struct.unpack_from(byte_order(data) + kinds, stored, at)

    values = {tag: value for tag, (_, _, value) in tiff_directory(data).items()}
    (start,) = numbers("I", data, 4)
    end = start + 2 + 12 * numbers("H", data, start)[0]
    notes = replace(notes, has_more_pages=numbers("I", data, end)[0] != 0)
    unit = numbers("H", values[RESOLUTION_UNIT])[0] if RESOLUTION_UNIT in values else 2
    per_inch = {2: 1, 3: 2.54}.get(unit)
    if not per_inch or not values.keys() >= set(RESOLUTION):
        return notes
    across, down = (numbers("2I", data, *numbers("I", values[tag])) for tag in RESOLUTION)
    return replace(notes, dpi=(per_inch * across[0] / across[1], per_inch * down[0] / down[1]))
