"""From the stretches of a file to its findings."""

from collections import defaultdict
from collections.abc import Sequence
from contextlib import closing
from dataclasses import replace
from statistics import median, mode

from streamfilt.engine.inspection.borders import BorderGauge
from streamfilt.engine.inspection.findings import Finding, Inspection
from streamfilt.engine.inspection.kinds import KINDS
from streamfilt.engine.inspection.scanning import Scan, scan
from streamfilt.engine.inspection.trials import CHAIN_ORDER, Trials
from streamfilt.frame import Frame
from streamfilt.interface import Filter, VideoInfo
from streamfilt.media.files.read.sampling import Sampler
from streamfilt.media.settings import SourceSettings

LENGTH = 30
"""The frames of a stretch, for which the thresholds were fitted."""
_PIXELS, _FEWEST, _MOST = 100e6, 4, 8
"""So many pixels are looked at, within these numbers of stretches."""
_THROUGHOUT = ("grain", "pattern", "dark")
"""These count only if half of the stretches have them. Any film has a dark scene."""


class Survey:
    """What the stretches of one video have shown."""

    def __init__(self, name: str, given: VideoInfo, trials: Trials | None) -> None:
        """Without `trials` it looks only at fields and borders, which compiles nothing."""
        self._name, self.given, self._trials = name, given, trials
        self._amounts: defaultdict[str, list[tuple[float, float]]] = defaultdict(list)
        self._scans: list[Scan] = []
        self._borders = BorderGauge()

    def add(self, time: float, frames: Sequence[Frame]) -> None:
        self._scans.append(seen := scan(frames))
        self._borders.add(frames)
        repairs = self._trials.amounts(as_scanned(frames, seen)) if self._trials else {}
        for kind, amount in (seen.amounts | repairs).items():
            self._amounts[kind].append((float(amount), round(max(time, 0), 3)))

    def _is_found(self, kind: str) -> bool:
        """Among many stretches, one may mislead by chance."""
        count, stretches = len(self._amounts.get(kind, ())), len(self._scans)
        needed = stretches / 2 if kind in _THROUGHOUT else 1 + (stretches >= _FEWEST)
        return count >= max(needed, 1)

    @property
    def order(self) -> str | None:
        """The order of the fields, if the picture is combed."""
        if not any(map(self._is_found, ("interlaced", "telecine"))):
            return None
        return mode(scanned.order for scanned in self._scans if scanned.order)

    @property
    def may_be_combed(self) -> bool:
        """A stretch was combed, or the file says so and no stretch has shown otherwise."""
        is_stated = self.given.field_order and not any(
            scanned.is_progressive for scanned in self._scans
        )
        return bool(is_stated or any(scanned.order for scanned in self._scans))

    def findings(self) -> list[Finding]:
        found = []
        for kind in filter(self._is_found, KINDS):
            amounts, times = zip(*sorted(self._amounts[kind], reverse=True), strict=True)
            details = {"order": self.order} if kind in ("interlaced", "telecine") else {}
            found.append(
                Finding(kind, median(amounts), len(times) / len(self._scans), list(times), details)
            )
        if any(borders := self._borders.borders()):
            width, height = self.given.format.width, self.given.format.height
            inside = (width - sum(borders[:2])) * (height - sum(borders[2:]))
            found.append(
                Finding("borders", 1 - inside / (width * height), details=borders._asdict())
            )
        return found

    def inspection(self) -> Inspection:
        findings = self.findings()
        kinds = [kind for kind in CHAIN_ORDER if kind in {finding.kind for finding in findings}]
        chain = ",".join(KINDS[kind].remedy for kind in (*kinds, "grain"))
        fields = self.order if self.order != self.given.field_order else None
        return Inspection(self._name, findings, chain, fields)


def as_scanned(frames: Sequence[Frame], seen: Scan) -> list[Frame]:
    """Marked as interlaced or not, by what the picture shows."""
    form = frames[0].format
    is_interlaced = bool(seen.order) or (form.interlaced and not seen.is_progressive)
    form = replace(form, interlaced=is_interlaced, may_be_combed=False)
    return [replace(frame, format=form, field_order=seen.order) for frame in frames]


def survey(
    name: str,
    settings: SourceSettings,
    trials: Trials | None,
    shaping: Filter | None = None,
    is_quick: bool = False,
) -> Survey:
    """With `shaping`, it looks at what that makes of the frames."""
    with closing(Sampler(name, settings)) as sampler:
        given = sampler.params
        result = Survey(name, shaping.output_for(given) if shaping else given, trials)
        if shaping:
            shaping.prepare(given)
        fitting = round(_PIXELS / (LENGTH * given.format.width * given.format.height))
        count = min(max(fitting, _FEWEST), _MOST) // (_FEWEST if is_quick else 1)
        for time, frames in sampler.stretches(count, LENGTH):
            if frames := list(shaping.stream(frames)) if shaping else frames:
                result.add(time, frames)
    return result
