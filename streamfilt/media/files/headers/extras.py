"""What is carried from the source's header into the output's, since FFmpeg would drop it."""

from dataclasses import dataclass, field
from typing import NamedTuple


class Crop(NamedTuple):
    """Pixels that a player hides at each edge."""

    left: int
    right: int
    top: int
    bottom: int


@dataclass(frozen=True)
class HeaderExtras:
    crop: Crop | None = None
    profile: bytes | None = None
    """An ICC profile."""
    location: str | None = None
    """The place of recording, as ISO 6709 writes it."""
    projection: bytes = b""
    """Matroska's element for 360-degree video."""
    boxes: dict[str, list[bytes]] = field(default_factory=dict)
    """Whole QuickTime boxes, by the name of their parent: file, moov, udta, trak or entry."""
    keys: frozenset[str] = frozenset()
    """The tags that those boxes hold."""

    @property
    def room(self) -> int:
        """The bytes to reserve in a header."""
        boxes = [
            box for parent, children in self.boxes.items() if parent != "file" for box in children
        ]
        return 300 + sum(map(len, [*boxes, self.projection, self.profile or b""]))
