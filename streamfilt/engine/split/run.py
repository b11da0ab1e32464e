"""A run in pieces: check, cut, hand out, and join."""

import math
import pickle
import re
from collections.abc import Iterable
from contextlib import ExitStack, closing
from dataclasses import replace
from itertools import pairwise
from pathlib import Path
from threading import Event
from time import perf_counter
from typing import Any

from streamfilt.engine.hooks import Hooks
from streamfilt.engine.inspection.planning import RestorePlan
from streamfilt.engine.pipeline import Pipeline
from streamfilt.engine.report import Report
from streamfilt.engine.split.piece import STAGES, PieceTask
from streamfilt.engine.split.record import Record, frames_before, plan_cuts
from streamfilt.engine.stats import Histogram
from streamfilt.engine.timing import ChainTally
from streamfilt.engine.workers.dispatch import check_workers, dispatch
from streamfilt.engine.workers.memory import warn_if_short
from streamfilt.engine.workers.task import Outcome, stamp
from streamfilt.errors import StreamfiltError
from streamfilt.media import opening
from streamfilt.media.avframe import LIBRARY_VERSION
from streamfilt.media.encode.containers import Y4M, container_for
from streamfilt.media.encode.params import StreamParams
from streamfilt.media.files.pieces.index import Index, Inexact, index_of
from streamfilt.media.files.pieces.join import join, open_ends
from streamfilt.media.files.pieces.store import read_facts
from streamfilt.media.files.read.source import FileSource
from streamfilt.media.files.write.staging import check_targets, pieces_folder
from streamfilt.media.files.write.video_sink import VideoSink
from streamfilt.version import __version__

_CLUSTER_WORKERS = 8
"""On a cluster, a file is cut as if for so many workers, since they may come and go."""


def run_split(
    source: str,
    output: str | None,
    pipeline: Pipeline,
    hooks: Hooks,
    workers: int | None,
    scheduler: str | None,
    stop: Event | None,
    plan: RestorePlan | None = None,
) -> Report | None:
    """None, after a line that says why, if the job has to run whole."""
    check_workers(workers, scheduler)
    split = None
    try:
        split = _Split(source, output, pipeline, hooks, workers or _CLUSTER_WORKERS, plan)
        return split.run(workers, scheduler, stop or Event())
    except Inexact as reason:
        hooks.warn(f"this runs whole, not in pieces: {reason}")
        if split:
            split.record.remove()
        return None


def _check_ends(source: str, output: str | None, pipeline: Pipeline) -> tuple[Path, Path]:
    paths = [name and opening.path_of(name) for name in (source, output)]
    if not paths[0] or not paths[0].is_file() or pipeline.source.realtime or pipeline.source.live:
        raise Inexact("only a video file that is read at full speed can be cut")
    if not paths[1] or (paths[1].exists() and not paths[1].is_file()):
        raise Inexact("pieces can only be joined into a file")
    container = container_for(str(paths[1]))
    if container is not Y4M and (not container.timed or container.muxer in ("gif", "apng")):
        raise Inexact(f"pieces of {container.name} cannot be joined; those of .mkv and .mp4 can")
    check_targets([paths[1]], [paths[0]], pipeline.output.overwrite)
    return paths[0], paths[1]


class _Split:
    def __init__(
        self,
        source: str,
        output: str | None,
        pipeline: Pipeline,
        hooks: Hooks,
        workers: int,
        plan: RestorePlan | None,
    ) -> None:
        self._started, self._hooks = perf_counter(), hooks
        self._source, self._output = _check_ends(source, output, pipeline)
        self._chain = chain = pipeline.new_chain()
        self._pipeline = pipeline = replace(pipeline, filters=chain.text)
        if chain.memory is None:
            call = next(call for call in chain.calls if call.entry.memory is None)
            remedy = "; a class says how many with `memory = FRAMES`" * bool(call.entry.code)
            verb = "may depend" if call.entry.takes_frames else "depends"
            raise Inexact(
                f"what {call.text} does with a frame {verb} on all those before it{remedy}"
            )
        try:
            pickle.dumps(pipeline.callables)
        except Exception:
            raise Inexact(
                "workers can be given only a function or class that a module defines"
            ) from None
        with ExitStack() as stack:  # so that a wrong setting is refused before any work
            opened, _ = self._open(stack)
            for line in opening.unused_flags(source, opened, output, pipeline.flags):
                hooks.warn(line)
        self._stamp = stamp(self._source) or {}
        self._index = index = index_of(str(self._source), pipeline.source, hooks.warn)
        if not (cuts := plan_cuts(index.times, workers)):
            raise Inexact("the video is too short")
        chain.prepare(index.params, hooks.on_compile)  # once, and not by every worker
        self._video = StreamParams.of_info(chain.output_for(index.params))
        identity = {
            "release": [__version__, LIBRARY_VERSION],
            "settings": pipeline.decisive_settings,
            "source": self._stamp | {"checksum": index.checksum},
        } | ({"plan": plan.as_json()} if plan else {})
        self.record = Record(pieces_folder(self._output), identity, cuts)
        if self.record.is_replaced:
            hooks.tell("the pieces of an earlier run had other settings or another source: deleted")
        spans = pairwise([-math.inf, *self.record.cuts, index.end])
        self._tasks = [self._task(index, number, span) for number, span in enumerate(spans)]
        self._facts: dict[str, dict[str, Any]] = {}
        for task in self._tasks:
            if facts := read_facts(task.path, verifies=True):
                self._facts[task.name] = facts
            elif task.path.exists():
                hooks.warn(f"{task.name} of the earlier run is damaged, and is made again")
                task.path.unlink()
        self._earlier = set(self._facts)

    def _open(self, stack: ExitStack) -> tuple[FileSource, VideoSink]:
        names, pipeline = (str(self._source), str(self._output)), self._pipeline
        return open_ends(
            names, (pipeline.source, pipeline.output), self._chain, self._hooks.warn, stack
        )

    def _task(self, index: Index, number: int, span: tuple[float, float]) -> PieceTask:
        first, end = (frames_before(index.times, time) for time in span)
        # One frame more, so that rounding cannot lose the first.
        lead = first - (self._chain.memory or 0) - 1
        start = (
            index.source.excerpt.start_for(index.times[lead])
            if lead > 0
            else self._pipeline.source.start
        )
        return PieceTask(
            f"piece {number + 1}",
            self._source.absolute(),
            self._pipeline,
            self.record.piece(number),
            self._output.name,
            self._stamp.get("size", 0),
            self._video,
            index.source.excerpt.origin_ticks,
            start,
            span,
            self._chain.delay * (math.isfinite(span[1]) and span[1] != index.end),
            end - max(lead, 0),
        )

    def run(self, workers: int | None, scheduler: str | None, stop: Event) -> Report:
        hooks, count = self._hooks, len(self._tasks)
        if self._facts:
            hooks.tell(f"going on from {len(self._facts)} of {count} finished pieces")
        if not scheduler:
            pictures = [self._index.params.format] * (count - len(self._facts))
            warn_if_short(self._chain, pictures, workers or 1, hooks.warn)
        if hooks.on_start:
            hooks.on_start(self._index.source, self._chain)
        try:
            # A piece that is damaged, or whose worker was lost, gets a second try.
            for may_fail in (True, False):
                self._clean(workers, scheduler, stop, may_fail)
            if len(self._facts) == count:
                self._join()
                return self._report()
        except (KeyboardInterrupt, StreamfiltError):
            self._say_kept()
            raise
        self._say_kept()
        return self._report()

    def _say_kept(self) -> None:
        kept = sum(read_facts(task.path) is not None for task in self._tasks)
        if kept:
            self._hooks.tell(
                f"{kept} of {len(self._tasks)} pieces are kept: the same command goes on"
            )
        else:
            self.record.remove()

    def _clean(
        self, workers: int | None, scheduler: str | None, stop: Event, may_fail: bool
    ) -> None:
        tasks = {task.name: task for task in self._tasks if task.name not in self._facts}
        if not tasks or stop.is_set():
            return
        piece_frames = len(self._index.times) / len(self._tasks)
        with closing(
            dispatch(list(tasks.values()), workers, scheduler, self._hooks.warn)
        ) as updates:
            for update in updates:
                if stop.is_set():
                    return
                if isinstance(update, dict):
                    self._hooks.on_progress(
                        round(piece_frames * (len(self._facts) + sum(update.values()))), 0
                    )
                elif not (update.is_crash and may_fail):
                    self._take(tasks[update.name], update, may_fail)

    def _take(self, task: PieceTask, outcome: Outcome, may_fail: bool) -> None:
        facts = read_facts(task.path, verifies=True)
        if facts is None and task.path.exists():
            task.path.unlink()
            if may_fail:
                return
            raise StreamfiltError(f"{task.name} was damaged as it was stored: check the disk")
        if facts is None:
            cause = (
                outcome.error or f"'{task.path}' is not there: every machine must see that folder"
            )
            raise StreamfiltError(f"{task.name}: {cause}")
        self._facts[task.name] = facts
        self._check_seams()

    def _check_seams(self) -> None:
        for before, after in pairwise(self._tasks):
            pair = [self._facts.get(task.name) for task in (before, after)]
            if pair[0] and pair[1] and pair[0]["seams"][1] != pair[1]["seams"][0]:
                raise Inexact(f"decoding from {after.span[0]:.1f} s does not give the same frames")

    def _join(self) -> None:
        self._check_seams()
        pieces = [(task.path, self._facts[task.name]) for task in self._tasks]
        frames, wanted = sum(facts["frames"] for _, facts in pieces), self._pipeline.source.frames
        is_whole = pieces[-1][1]["seams"][1] is None
        if wanted and frames != wanted and not (is_whole and frames < wanted):
            raise Inexact("its frames cannot be counted without decoding them")
        if stamp(self._source) != self._stamp:
            raise StreamfiltError(f"'{self._source}' changed during the run: run the command again")
        # Each piece meets a change in the source anew, and names its own time.
        lines = (line for _, facts in pieces for line in facts["warnings"])
        for line in _first_of_each(lines):
            self._hooks.warn(line)
        with ExitStack() as stack:
            join(*self._open(stack), pieces, is_whole and frames != wanted)

    def _report(self) -> Report:
        """It covers the pieces that this run cleaned, and has the notes of the middle one."""
        cleaned = [t.name for t in self._tasks if t.name in self._facts.keys() - self._earlier]
        tally = ChainTally(self._chain.label)
        times = {stage: Histogram() for stage in STAGES} | {"filter": tally.whole}
        for name in cleaned:
            for stage, histogram in times.items():
                histogram.merge(self._facts[name]["times"][stage])
            for histogram, stored in zip(tally.parts, self._facts[name]["filters"], strict=False):
                histogram.merge(stored)
        notes = [
            f"{name}: {note}"
            for name in cleaned[len(cleaned) // 2 :][:1]
            for note in self._facts[name]["notes"]
        ]
        latency = times.pop("latency")
        return Report(
            frames=sum(
                self._facts[name].get("written", self._facts[name]["frames"]) for name in cleaned
            ),
            dropped=0,
            seconds=perf_counter() - self._started,
            latency=latency.times(),
            stages={stage: histogram.times() for stage, histogram in times.items()},
            chain=self._chain.text,
            notes=notes,
            chains=[tally.times()],
        )


def _first_of_each(lines: Iterable[str]) -> Iterable[str]:
    firsts: dict[str, str] = {}
    for line in lines:
        firsts.setdefault(re.sub(r".* at [\d.]+ s", "", line), line)
    return firsts.values()
