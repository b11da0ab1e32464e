"""What a finished run says about itself."""

from collections.abc import Iterator
from dataclasses import dataclass, field

from streamfilt.engine.inspection.findings import Finding
from streamfilt.engine.stats import Times


@dataclass(frozen=True)
class ChainTimes:
    """The filter stage, for the frames that one chain filtered."""

    text: str
    frames: int
    times: Times
    filters: list[tuple[str, Times]]
    """Each filter's name and times, if the chain has several."""


@dataclass(frozen=True, kw_only=True)
class Report:
    """Durations are per frame, in milliseconds, except `seconds`."""

    frames: int
    """Frames that reached the output, or the end of the chain if there is no output."""
    dropped: int
    """Frames of a live source that gave way to newer ones."""
    seconds: float
    """From asking for the first frame until the outputs were closed."""
    latency: Times
    """From a frame's arrival to its hand-over to the output."""
    stages: dict[str, Times]
    """The work on a frame in 'decode', 'filter' and 'write', which run side by side."""
    chain: str = ""
    notes: list[str] = field(default_factory=list)
    """What the filters found, such as the level of noise."""
    reconnects: int = 0
    chains: list[ChainTimes] = field(default_factory=list)
    """Every chain that ran, in the order of their first frames."""
    findings: list[Finding] = field(default_factory=list)
    """What is wrong with the source. Without `restore`, only what the run came across."""
    input_bytes: int | None = None
    output_bytes: int | None = None
    """The sizes of the files, if one whole file was read and one was written."""
    sizes: str = ""
    """The same in words, with the remedy if the file has grown by over a half."""

    @property
    def fps(self) -> float:
        return self.frames / self.seconds if self.seconds else 0.0

    @property
    def slowest_stage(self) -> str:
        return max(self.stages, key=lambda stage: self.stages[stage].mean)

    def __str__(self) -> str:
        counts = f"{_count(self.frames, 'frame')} in {self.seconds:.2f} s, {self.fps:.1f} fps"
        if self.dropped:
            counts += f", {self.dropped} dropped"
        if self.reconnects:
            counts += f", {_count(self.reconnects, 'reconnect')}"
        if not self.frames:
            return counts
        stages = ", ".join(f"{name} {times.mean:.1f}" for name, times in self.stages.items())
        latency = f"latency p50 {self.latency.p50:.1f} ms, p99 {self.latency.p99:.1f} ms"
        slowest = f"slowest stage: {self.slowest_stage} (ms a frame: {stages})"
        lines = [counts, f"{latency}; {slowest}", *self._chain_lines(), *self.notes, self.sizes]
        return "\n".join(filter(None, lines))

    def _chain_lines(self) -> Iterator[str]:
        for chain in self.chains:
            parts = ", ".join(f"{name} {times.mean:.1f}" for name, times in chain.filters)
            if len(self.chains) > 1:
                share = f"{_count(chain.frames, 'frame')} at {chain.times.mean:.1f} ms"
                yield f"{chain.text}: {share}" + f" ({parts})" * bool(parts)
            elif parts:
                yield f"filters (ms a frame): {parts}"


def _count(number: int, noun: str) -> str:
    return f"{number} {noun}" + "s" * (number != 1)
