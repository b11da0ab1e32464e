"""Trying each repair on a stretch of frames, and judging by what it did whether it is needed."""

from collections.abc import Callable, Iterator, Sequence

from streamfilt.engine.filtering.chain import FrameChain
from streamfilt.engine.inspection import evidence
from streamfilt.engine.inspection.evidence import Evidence
from streamfilt.engine.inspection.kinds import KINDS
from streamfilt.engine.inspection.tuning import INSPECTION
from streamfilt.frame import Frame
from streamfilt.interface import OnCompile, VideoInfo

_FEWEST_FRAMES = 6
"""Fewer frames cannot show that damage keeps coming."""
_COVERED = 0.4
"""The share of the samples that offsets of the least sigma change, once they are rounded."""
_FLAT = 1.7
"""The least `flatness` of dropouts. That of round marks is 1, and that of long streaks is 40."""
_LARGEST_WEAVE = 6
"""Pixels of standard definition. More is a camera that moves between the shots of a time-lapse."""


def _has_dropouts(seen: Evidence) -> bool:
    is_scattered = seen["spread"] >= INSPECTION.dropout_spread
    return (
        (is_scattered or seen["bands"] >= INSPECTION.band_frames)
        and seen["frames"] >= INSPECTION.dropout_frames
        and seen["flatness"] >= _FLAT
        and seen["recurring"] <= INSPECTION.recurring
        and seen["energy"]
        >= (INSPECTION.field_energy if seen.get("fields") else INSPECTION.dropout_energy)
        and seen["energy"] >= INSPECTION.dropout_lead * seen.get("energy of dirt", 0)
    )


def _has_dirt(seen: Evidence) -> bool:
    earlier = seen.get("energy of impulses", 0) + seen.get("energy of dropouts", 0)
    return (
        seen["spread"] >= INSPECTION.dirt_spread
        and seen["frames"] >= INSPECTION.dirt_frames
        and seen["flatness"] <= INSPECTION.dirt_flatness
        and seen["energy"] >= INSPECTION.dirt_lead * earlier
        and seen["recurring"] <= INSPECTION.recurring
    )


def _has_weave(seen: Evidence) -> bool:
    is_small = INSPECTION.weave <= seen["weave"] / seen["zoom"] <= _LARGEST_WEAVE
    is_calmed = seen["calmed"] >= INSPECTION.weave_calmed
    return is_small and is_calmed and seen["reversal"] >= INSPECTION.weave_reversal


VERDICTS: dict[str, Callable[[Evidence], bool]] = {
    "pattern": lambda seen: (
        seen["pattern"] >= KINDS["pattern"].grades[0] and seen["changed"] > _COVERED
    ),
    "jitter": lambda seen: (
        seen["jitter"] / seen["zoom"] >= INSPECTION.jitter
        and seen["repaired"] >= INSPECTION.jitter_frames
    ),
    "flicker": lambda seen: (
        seen["flicker"] >= INSPECTION.flicker and seen["calmed"] >= INSPECTION.flicker_calmed
    ),
    "weave": _has_weave,
    "dropouts": _has_dropouts,
    "scratches": lambda seen: (
        seen["inner frames"] >= INSPECTION.scratch_frames
        and seen["recurring"] <= INSPECTION.scratch_recurring
    ),
    "dirt": _has_dirt,
}
"""In the order of the trials. What moves or lights a whole picture goes first, since it can pass
for marks."""
CHAIN_ORDER = sorted(VERDICTS, key=lambda kind: kind == "weave")
"""In a chain the picture is steadied last, since moving it would blur the marks."""
_WITNESSES = dict.fromkeys(("dropouts", "scratches", "dirt"), evidence.marks)
_WITNESSES |= {"flicker": evidence.light, "weave": evidence.stillness, "pattern": evidence.coverage}


class Trials:
    def __init__(self, threads: int | None, on_compile: OnCompile = None) -> None:
        self._threads, self._on_compile = threads, on_compile

    def run(self, text: str, frames: Sequence[Frame]) -> tuple[list[Frame], Evidence]:
        """The results of a new chain, and its measures."""
        chain = FrameChain(text, self._threads)
        chain.prepare(VideoInfo(frames[0].format), self._on_compile)
        return list(chain.stream(frames)), chain.measures()

    def amounts(self, frames: Sequence[Frame]) -> dict[str, float]:
        """How much the stretch has of each kind that was found in it."""
        return {kind: seen[kind] for kind, seen, is_found in self.evidence(frames) if is_found}

    def evidence(self, frames: Sequence[Frame]) -> Iterator[tuple[str, Evidence, bool]]:
        """Each repair gets the frames as the needed ones before it left them, since one kind of
        damage can pass for another.
        """
        _, seen = self.run("estimate,brighten", frames)
        for kind in ("grain", "impulses", "dark"):
            yield kind, seen, seen[kind] >= KINDS[kind].grades[0]
        if len(frames) < _FEWEST_FRAMES:
            return
        energies: Evidence = {}
        if seen["impulses"] >= KINDS["impulses"].grades[0]:
            given, (frames, _) = frames, self.run("despeckle:dust=false", frames)
            energies["energy of impulses"] = evidence.marks(given, frames)["energy"]
        for kind, verdict in VERDICTS.items():
            results, seen = self._tried(kind, frames)
            seen |= energies
            if kind == "dropouts" and verdict(seen):  # it also takes slices out of dirt
                seen["energy of dirt"] = self._tried("dirt", frames)[1]["energy"]
            yield kind, seen, (is_found := verdict(seen))
            if is_found:
                frames, energies[f"energy of {kind}"] = results, seen.get("energy", 0)

    def _tried(self, kind: str, frames: Sequence[Frame]) -> tuple[list[Frame], Evidence]:
        results, seen = self.run(KINDS[kind].remedy, frames)
        form = frames[0].format
        # A picture too small to be repaired gives no measures.
        seen = {kind: 0, "repaired": 0, "zoom": max(form.width / 720, 1)} | seen
        return results, seen | (_WITNESSES[kind](frames, results) if kind in _WITNESSES else {})
