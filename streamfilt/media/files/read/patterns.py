"""Names like frames/%04d.png that stand for a numbered series of images."""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import Self

from streamfilt.media.encode.containers import IMAGES

# Narrower than printf, so that "my%20dog.png" and "100%done.png" are plain names.
_NUMBER = re.compile(r"%(0[1-9]\d?)d|%d(?![A-Za-z])")


@dataclass(frozen=True)
class Pattern:
    folder: Path
    prefix: str
    digits: int
    suffix: str

    @classmethod
    def parse(cls, name: str) -> Self | None:
        path = Path(name)
        matches = list(_NUMBER.finditer(path.name))
        if len(matches) != 1 or path.suffix.lower() not in IMAGES:
            return None
        number = matches[0]
        before, after = path.name[: number.start()], path.name[number.end() :]
        return cls(path.parent, before, int(number[1] or 1), after)

    def path(self, number: int) -> Path:
        return self.folder / f"{self.prefix}{number:0{self.digits}d}{self.suffix}"

    def existing(self) -> dict[int, Path]:
        """The files that match, in numerical order. There may be gaps."""
        shape = re.compile(rf"{re.escape(self.prefix)}([0-9]+){re.escape(self.suffix)}")
        paths = self.folder.iterdir() if self.folder.is_dir() else ()
        numbered = {
            int(match[1]): path
            for path in paths
            if (match := shape.fullmatch(path.name)) and path == self.path(int(match[1]))
        }
        return dict(sorted(numbered.items()))
