"""A piece on disk: its encoder's packets as they came, then what is known of it as JSON."""

import json
import os
import struct
import zlib
from collections.abc import Iterator
from fractions import Fraction
from pathlib import Path
from typing import Any, BinaryIO

from av.packet import PacketSideData, packet_sidedata_type_from_literal

from streamfilt.media.avframe import Packet, fraction, new_packet

# Times, time base, whether it is a key frame, and the sizes of its data and of its alpha.
_PACKET, _LENGTH = struct.Struct("<5q?2Q"), struct.Struct("<Q")
_ALPHA: Any = "matroska_block_additional"
_NEW_SIDE_DATA: Any = PacketSideData
_NO_TIME = -(1 << 63)
_BLOCK = 1 << 20


def write_packet(file: BinaryIO, packet: Packet) -> None:
    alpha = bytes(packet.get_sidedata(_ALPHA)) if packet.has_sidedata(_ALPHA) else b""
    times = (packet.pts, _NO_TIME if packet.dts is None else packet.dts, packet.duration or 0)
    tick = fraction(packet.time_base).as_integer_ratio()
    file.writelines(
        [_PACKET.pack(*times, *tick, packet.is_keyframe, packet.size, len(alpha)), packet, alpha]
    )


def write_facts(file: BinaryIO, facts: dict[str, Any]) -> None:
    facts = facts | {"bytes": file.tell()}
    text = json.dumps(facts | {"checksum": _checksum(file, facts)}).encode()
    file.write(text + _LENGTH.pack(len(text)))
    file.flush()
    os.fsync(file.fileno())


def read_facts(path: Path, verifies: bool = False) -> dict[str, Any] | None:
    """Returns None if the piece is missing or incomplete. `verifies` also tests its checksum."""
    try:
        with path.open("rb") as file:
            end = file.seek(-_LENGTH.size, os.SEEK_END)
            start = file.seek(end - _LENGTH.unpack(file.read())[0])
            facts: dict[str, Any] = json.loads(file.read(end - start))
            stated = facts.pop("checksum", None)  # earlier releases wrote none
            if facts["bytes"] != start:
                return None
            is_damaged = verifies and stated is not None and stated != _checksum(file, facts)
        return None if is_damaged else facts
    except (OSError, ValueError, OverflowError, LookupError, TypeError, AttributeError):
        return None


def _checksum(file: BinaryIO, facts: dict[str, Any]) -> int:
    """A checksum of the packets and the facts. The file is left at the packets' end."""
    checksum = zlib.crc32(json.dumps(facts).encode())
    for start in range(file.seek(0), facts["bytes"], _BLOCK):
        checksum = zlib.crc32(file.read(min(_BLOCK, facts["bytes"] - start)), checksum)
    return checksum


def read_packets(path: Path, facts: dict[str, Any]) -> Iterator[Packet]:
    with path.open("rb") as file:
        while file.tell() < facts["bytes"]:
            pts, dts, duration, *tick, is_key, size, alpha = _PACKET.unpack(file.read(_PACKET.size))
            packet = new_packet(file.read(size), pts, duration, Fraction(*tick))
            packet.dts, packet.is_keyframe = None if dts == _NO_TIME else dts, is_key
            if alpha:
                side_data = _NEW_SIDE_DATA(packet_sidedata_type_from_literal(_ALPHA), alpha)
                side_data.update(file.read(alpha))
                packet.set_sidedata(side_data)
            yield packet
