"""What an inspection gives: records first, from which all text is made."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from streamfilt.engine.inspection.kinds import KINDS

_SEVERITIES = ("slight", "moderate", "heavy")


@dataclass(frozen=True)
class Finding:
    kind: str
    amount: float
    """In the kind's own unit, which its text names."""
    share: float = 1.0
    """The share of the stretches that have it."""
    times: Sequence[float] = ()
    """Where those stretches start, in seconds, the worst first."""
    details: Mapping[str, Any] = field(default_factory=dict)
    """The `order` of the fields, or a border's pixels at `left`, `right`, `top` and `bottom`."""

    @property
    def severity(self) -> str:
        return _SEVERITIES[sum(self.amount >= grade for grade in KINDS[self.kind].grades[1:])]

    @property
    def filter(self) -> str | None:
        """The filter that answers it, if there is one."""
        return KINDS[self.kind].remedy.format_map(self.details) or None

    def __str__(self) -> str:
        words = KINDS[self.kind].words.format(self.amount)
        if order := self.details.get("order"):
            words += f", {'top' if order == 'tff' else 'bottom'} field first"
        if self.share <= 0.5 and len(self.times) > 1:
            words += f", in parts such as at {self.times[0] // 60:.0f}:{self.times[0] % 60:02.0f}"
        return f"{self.kind} ({self.severity}): {words}"

    def as_json(self) -> dict[str, Any]:
        derived = {"severity": self.severity, "filter": self.filter, "text": str(self)}
        return vars(self) | {"times": list(self.times)} | derived

    @classmethod
    def from_json(cls, stored: Mapping[str, Any]) -> "Finding":
        return cls(**{key: stored[key] for key in cls.__dataclass_fields__})


@dataclass(frozen=True)
class Inspection:
    path: str
    findings: list[Finding]
    chain: str
    """What `--restore` runs."""
    fields: str | None = None
    """The value of `--fields` that it needs, if the file does not say it or says it wrongly."""
