"""Generated stretches with one kind of damage or none, for fitting the thresholds of `inspect`."""

from dataclasses import dataclass, field

from streamfilt.engine.inspection.evidence import Evidence
from streamfilt.engine.inspection.trials import VERDICTS, Trials
from streamfilt.frame import Frame
from streamfilt.measure.fields import woven
from training import cameras, lookalikes, marks, sources
from training.chance import Chance
from training.spots.footage import PICTURE, clean_frames, damaged, filmed, retimed
from training.trials import Trial, with_fault

_FRAMES = 30
_FAULTS = ("dropouts", "dirt", "scratches", "flicker", "weave", "jitter")
_WRONG_REPAIR, _EXTRA_REPAIR = 4, 1
"""The cost of a finding in undamaged footage, and beside another fault, where a miss costs 1."""


@dataclass(frozen=True)
class InspectionTrial(Trial):
    """The repairs are tried once. Only the verdicts on their evidence follow the thresholds."""

    fault: str | None = None
    evidence: dict[str, Evidence] = field(default_factory=dict)

    def found(self) -> set[str]:
        found = {kind for kind, verdict in VERDICTS.items() if verdict(self.evidence[kind])}
        return found - {"pattern"}  # a generated camera may have one

    def score(self) -> float:
        wrong = len(self.found() - {self.fault})
        is_missed = self.fault is not None and self.fault not in self.found()
        return -is_missed - wrong * (_EXTRA_REPAIR if self.fault else _WRONG_REPAIR)


def stretch(library: sources.Library, chance: Chance, fault: str | None) -> list[Frame]:
    frames, _ = clean_frames(
        library, chance, _FRAMES, 1, False, chance.happens(0.6), chance.pick(["dirt", "dropouts"])
    )
    if chance.happens(0.1):
        lookalikes.wires(frames, chance, 1, upright=True)
    if chance.happens(0.12):
        lookalikes.lamps(frames, chance, 1)
    video = cameras.quantised(cameras.subsampled(frames))
    if chance.happens(0.1):
        marks.stars(video[0], chance)
    if fault == "dirt" and chance.happens(0.5):  # most films have only a few small specks
        video = damaged(video, f"blotches:count={chance.between(1, 6)}:size=4", chance)
    elif fault == "dropouts" and chance.happens(0.4):  # and most tapes only a few dropouts
        video = damaged(video, f"dropouts:count={chance.between(1, 4)}", chance)
    elif fault:
        video = with_fault(fault, video, chance)
    if chance.happens(0.1):
        video = retimed(video, chance.uniform(0.5, 0.9), chance.happens(0.5))
    pictures = list(zip(*filmed(video, chance), strict=True))[:_FRAMES]
    return [Frame(planes, PICTURE, k, k) for k, planes in enumerate(pictures)]


def with_any_fault(library: sources.Library, chance: Chance) -> Trial:
    fault = chance.pick(_FAULTS) if chance.happens(0.6) else None
    frames = stretch(library, chance, fault)
    if fault in (None, "dropouts") and chance.happens(0.3):  # most tapes are interlaced
        frames = woven(frames)
    evidence = Trials(1).evidence(frames)
    return InspectionTrial([], [], 0, fault=fault, evidence={k: seen for k, seen, _ in evidence})
