"""Cheap looks at the frames of a run. They compile nothing, and only raise a suspicion."""

from typing import Protocol

from streamfilt.frame import FrameFormat, Plane
from streamfilt.interface import Watcher

_REMEDIES = {
    "pattern": "saw stripes: try -f fixedpattern,auto",
    "dropouts": "saw dropouts: try -p tape",
    "scratches": "saw scratches: try -p film",
    "flicker": "saw flicker: try -f deflicker,auto",
}
"""Dirt is not among them: without a trial of the repair, blinking lights pass for it."""


def as_notes(kinds: list[str]) -> list[str]:
    """For a source that cannot be read again to make sure."""
    return [note for kind, note in _REMEDIES.items() if kind in kinds]


class Hint(Protocol):
    def add(self, luma: Plane, past: Plane | None) -> None: ...

    def kinds(self) -> list[str]: ...


class Hints:
    def __init__(self) -> None:
        self._hints: list[Hint] = []

    def start(self, picture: FrameFormat) -> Watcher:
        """Only the latest watcher counts, so a stream that keeps changing takes no more memory."""
        from streamfilt.engine.inspection.hints.damage import DamageHint
        from streamfilt.engine.inspection.hints.flicker import FlickerHint
        from streamfilt.engine.inspection.hints.stripes import StripeHint

        hints = self._hints = [StripeHint(picture), DamageHint(picture), FlickerHint(picture)]

        def watch(luma: Plane, past: Plane | None) -> None:
            for hint in hints:
                hint.add(luma, past)

        return watch

    def kinds(self) -> list[str]:
        return [kind for hint in self._hints for kind in hint.kinds()]
