"""The header of a film scan (SMPTE 268M), of which FFmpeg keeps only the picture's layout."""

import struct
from fractions import Fraction

import numpy as np

HEADER_BYTES = 2048
_DATA_AT, _FILE_SIZE, _ELEMENTS, _SIZE = 4, 16, 770, 772
_DESCRIPTOR, _TRANSFER, _DEPTH, _ELEMENT_AT, _LINE_PADDING = 800, 801, 803, 808, 812
_FILM_RATE, _TIMECODE, _VIDEO_RATE = 1724, 1920, 1940
_LOGARITHMIC = (1, 3)


def _byte_order(data: bytes) -> str | None:
    return {b"SDPX": ">", b"XPDS": "<"}.get(data[:4]) if len(data) > _LINE_PADDING else None


def _industry_field(data: bytes, kind: str, place: int) -> float | None:
    order = _byte_order(data)
    has_it = order and struct.unpack_from(f"{order}I", data, _DATA_AT)[0] >= HEADER_BYTES
    return struct.unpack_from(f"{order}{kind}", data, place)[0] if has_it and data[place:] else None


def rate_of(data: bytes) -> Fraction | None:
    rates = (_industry_field(data, "f", place) for place in (_FILM_RATE, _VIDEO_RATE))
    rate = next((rate for rate in rates if rate and 1 <= rate <= 1000), None)
    if rate is None:
        return None
    broadcast = Fraction(round(rate * 1.001) * 1000, 1001)
    return broadcast if abs(broadcast - rate) < 0.005 else Fraction(rate).limit_denominator(1000)


def timecode_of(data: bytes) -> str | None:
    digits = f"{int(_industry_field(data, 'I', _TIMECODE) or 0):08x}"
    is_set = digits.isdecimal() and int(digits)
    return ":".join(digits[k : k + 2] for k in range(0, 8, 2)) if is_set else None


def is_logarithmic(data: bytes) -> bool:
    return _byte_order(data) is not None and data[_TRANSFER] in _LOGARITHMIC


def with_header_of(source: bytes, encoded: bytes) -> bytes:
    """If the source is a DPX too, put its header and user data before the encoded image."""
    order, encoded_order = _byte_order(source), _byte_order(encoded)
    if not order or not encoded_order:
        return encoded
    header = bytearray(source[: struct.unpack_from(f"{order}I", source, _DATA_AT)[0]])
    image = encoded[struct.unpack_from(f"{encoded_order}I", encoded, _DATA_AT)[0] :]
    if len(header) <= _LINE_PADDING + 8:
        return encoded
    if order != encoded_order and encoded[_DEPTH] > 8:
        image = np.frombuffer(image, "u4" if encoded[_DEPTH] == 10 else "u2").byteswap().tobytes()
    for place, kind in ((_ELEMENTS, "H"), (_SIZE, "2I"), (_DESCRIPTOR, "B"), (_DEPTH, "B2H")):
        struct.pack_into(
            order + kind, header, place, *struct.unpack_from(encoded_order + kind, encoded, place)
        )
    struct.pack_into(f"{order}3I", header, _ELEMENT_AT, len(header), 0, 0)
    struct.pack_into(f"{order}I", header, _FILE_SIZE, len(header) + len(image))
    return bytes(header) + image
