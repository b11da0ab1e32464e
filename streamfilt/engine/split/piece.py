"""Cleaning one piece, on a worker."""

from collections import defaultdict
from dataclasses import dataclass, replace
from pathlib import Path

from streamfilt.engine.offline import run_file
from streamfilt.engine.stats import Histogram
from streamfilt.engine.timing import FrameTiming, Observer
from streamfilt.engine.workers.task import Outcome, Progress, Task, Tell, describe, stamp
from streamfilt.errors import StreamfiltError
from streamfilt.media.encode.containers import container_for
from streamfilt.media.encode.params import StreamParams
from streamfilt.media.files.pieces.sink import PieceSink
from streamfilt.media.files.pieces.store import read_facts
from streamfilt.media.files.pieces.stretch import Stretch

STAGES = ("latency", "decode", "filter", "write")


@dataclass(frozen=True)
class PieceTask(Task):
    path: Path
    output: str
    """The name of the whole output, which says how the piece is encoded."""
    source_size: int
    params: StreamParams
    origin_ticks: int
    start: float | None
    """Where reading begins, as `--start`."""
    span: tuple[float, float]
    overrun: int
    frames: int
    """About how many frames go through the filters."""

    @property
    def target(self) -> Path:
        return self.path

    def run(self, tell: Tell) -> Outcome:
        try:
            if read_facts(self.path) is None:
                tell(0.0)
                self._clean(tell)
        except Exception as error:
            return Outcome(self.name, "failed", error=describe(error))
        return Outcome(self.name, "done")

    def _clean(self, tell: Tell) -> None:
        if (stamp(self.source) or {}).get("size") != self.source_size:
            remedy = "every machine must see the same file"
            raise StreamfiltError(f"a worker finds '{self.source}' missing or changed: {remedy}")
        warnings: list[str] = []
        times = {stage: Histogram() for stage in STAGES}
        filters: defaultdict[int, Histogram] = defaultdict(Histogram)

        def observe(timing: FrameTiming) -> None:
            if self.span[0] <= timing.pts_s < self.span[1]:
                for stage in STAGES:
                    times[stage].add(getattr(timing, f"{stage}_ms"))
                for number, seconds in enumerate(timing.clock.filter_seconds):
                    filters[number].add(seconds * 1000)

        container, settings = container_for(self.output), self.pipeline.output
        sink = PieceSink(self.path, self.span, container, self.params, settings, warnings.append)
        try:
            excerpt = replace(self.pipeline.source, start=self.start)
            source = Stretch(str(self.source), excerpt, self.origin_ticks, self.span, self.overrun)
            observers: list[Observer] = [observe, Progress(self.frames, tell)]
            report = run_file(source, self.pipeline, lambda _: sink, observers)
            sink.commit(
                {
                    "seams": source.seams,
                    "damage": source.damage,
                    "warnings": warnings,
                    "notes": report.notes,
                    "times": {stage: histogram.as_json() for stage, histogram in times.items()},
                    "filters": [histogram.as_json() for histogram in filters.values()],
                }
            )
        finally:
            sink.abort()
