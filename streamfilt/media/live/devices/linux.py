"""What Linux says of its cameras and sound cards in /sys and /proc."""

import os
import re
import stat
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

SYS, SOUND, DEV = Path("/sys"), Path("/proc/asound"), Path("/dev")


class Entry(NamedTuple):
    address: str
    name: str
    uid: str
    """The port that it is plugged into, as a path in /sys."""
    serial: str


def _text(path: Path) -> str:
    with suppress(OSError):
        return path.read_text(errors="replace").strip()
    return ""


def _entry(address: str, name: str, node: Path, part: str) -> Entry:
    """`part` tells apart the nodes of one device. A serial number is its USB parent's."""
    device = node / "device"
    place = device.resolve() if device.exists() else node.resolve()
    serial = _text(place.parent / "serial")
    return Entry(address, name, f"{place} {part}", serial and f"{serial} {part}")


def camera_at(address: str) -> Entry | None:
    """It is looked up by its device number, since a link or a container may give it any name."""
    with suppress(OSError, ValueError, AttributeError):
        status = Path(address).stat()
        node = SYS / f"dev/char/{os.major(status.st_rdev)}:{os.minor(status.st_rdev)}"
        if stat.S_ISCHR(status.st_mode) and (name := _text(node / "name")):
            return _entry(address, name, node, _text(node / "index"))
    return None


def cameras() -> Iterator[Entry]:
    return filter(None, (camera_at(str(path)) for path in sorted(DEV.glob("video*"))))


def microphones() -> Iterator[Entry]:
    """The cards' capture devices. ALSA itself lists its plug-ins, without the cards' names."""
    cards = re.findall(r"(?m)^ *(\d+) \[(.*?) *\]: .*? - (.*)$", _text(SOUND / "cards"))
    inputs = re.findall(r"(?m)^(\d+)-(\d+): .*: capture \d+$", _text(SOUND / "pcm"))
    for card, identifier, name in cards:
        numbers = [int(number) for owner, number in inputs if int(owner) == int(card)]
        for number in numbers:
            label = name if number == numbers[0] else f"{name} (input {number})"
            address = f"plughw:CARD={identifier},DEV={number}"
            yield _entry(address, label, SYS / f"class/sound/card{card}", str(number))
