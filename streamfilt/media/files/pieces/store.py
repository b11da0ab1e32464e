"""A piece on disk: its encoder's packets as they came, then what is known of it as JSON."""

import json
import os
import struct
from collections.abc import Iterator
from fractions import Fraction
from pathlib import Path
from typing import Any, BinaryIO

import av
from av.packet import PacketSideData, packet_sidedata_type_from_literal

from streamfilt.media.avframe import Packet, fraction

# Times, time base, whether it is a key frame, and the sizes of its data and of its alpha.
_PACKET, _LENGTH = struct.Struct("<5q?2Q"), struct.Struct("<Q")
_ALPHA: Any = "matroska_block_additional"
_NEW_SIDE_DATA: Any = PacketSideData
_NO_TIME = -(1 << 63)


def write_packet(file: BinaryIO, packet: Packet) -> None:
    alpha = bytes(packet.get_sidedata(_ALPHA)) if packet.has_sidedata(_ALPHA) else b""
    times = (packet.pts, _NO_TIME if packet.dts is None else packet.dts, packet.duration or 0)
    tick = fraction(packet.time_base).as_integer_ratio()
    file.writelines(
        [_PACKET.pack(*times, *tick, packet.is_keyframe, packet.size, len(alpha)), packet, alpha]
    )


def write_facts(file: BinaryIO, facts: dict[str, Any]) -> None:
    text = json.dumps(facts | {"bytes": file.tell()}).encode()
    file.write(text + _LENGTH.pack(len(text)))
    file.flush()
    os.fsync(file.fileno())


def read_facts(path: Path) -> dict[str, Any] | None:
    """None if the piece is not there, or not whole."""
    try:
        with path.open("rb") as file:
            end = file.seek(-_LENGTH.size, os.SEEK_END)
            start = file.seek(end - _LENGTH.unpack(file.read())[0])
            facts: dict[str, Any] = json.loads(file.read(end - start))
        return facts if facts["bytes"] == start else None
    except (OSError, ValueError, OverflowError, LookupError, TypeError):
        return None


def read_packets(path: Path, facts: dict[str, Any]) -> Iterator[Packet]:
    with path.open("rb") as file:
        while file.tell() < facts["bytes"]:
            pts, dts, duration, *tick, is_key, size, alpha = _PACKET.unpack(file.read(_PACKET.size))
            packet = new_packet(file.read(size), pts, duration, Fraction(*tick))
            packet.dts, packet.is_keyframe = None if dts == _NO_TIME else dts, is_key
            if alpha:
                beside = _NEW_SIDE_DATA(packet_sidedata_type_from_literal(_ALPHA), alpha)
                beside.update(file.read(alpha))
                packet.set_sidedata(beside)
            yield packet


def new_packet(data: bytes, pts: int, duration: int, time_base: Fraction) -> Packet:
    packet = av.Packet(len(data))
    packet.update(data)
    packet.pts, packet.duration, packet.time_base = pts, duration, time_base
    return packet
