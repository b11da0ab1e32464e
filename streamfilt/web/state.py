"""What the page may know about a run, and what it may change. No request names a file."""

import math
import secrets
from collections import deque
from functools import cache
from itertools import islice
from statistics import fmean
from time import monotonic
from typing import Any

from streamfilt.engine.filtering.chain import FrameChain
from streamfilt.engine.filtering.parsing import guarded_pieces, joined
from streamfilt.engine.inspection.hints import as_notes
from streamfilt.engine.player import Player
from streamfilt.engine.switcher import ChainSwitcher
from streamfilt.engine.timing import FrameTiming
from streamfilt.errors import StreamfiltError, UsageError
from streamfilt.filters.core.params import Number
from streamfilt.filters.core.registry import FilterSpec, catalogue
from streamfilt.frame import Frame
from streamfilt.media.encode.params import StreamParams
from streamfilt.media.live.sinks.stills import shown_size
from streamfilt.media.ports import Warn
from streamfilt.media.urls import masked, redact
from streamfilt.web.export import Export

STATS_VERSION = 1
STARTING: dict[str, Any] = {"state": "starting", "frame_age_s": None}
"""The health of a run whose source is not open yet."""
MAX_FILTERS = 6
"""Each filter takes memory, and a request must not be able to use it all."""
_MOST_LOOKING_AHEAD = 2
"""A filter that looks ahead holds hundreds of megabytes at 1080p."""
_RECENT_FRAMES, _MOST_TRIAL_FRAMES = 300, 4
_STAGES = ("decode", "queue", "filter", "write")


class PageState:
    def __init__(
        self,
        job: Export,
        switcher: ChainSwitcher,
        video: StreamParams,
        player: Player | None,
        warn: Warn,
    ) -> None:
        self.video = video
        self.job, self.switcher, self._player, self._warn = job, switcher, player, cache(warn)
        self._run_id = secrets.token_hex(4)
        self._recent: deque[FrameTiming] = deque(maxlen=_RECENT_FRAMES)
        self._frames = 0
        # What the run started with was given on the command line, and so is always allowed.
        self._most_filters = max(MAX_FILTERS, len(switcher.chain.names))
        self._most_looking_ahead = max(_MOST_LOOKING_AHEAD, switcher.chain.looking_ahead)
        self._format, self._shown_at = video.format, math.nan

    def show(self, frame: Frame) -> None:
        self._format, self._shown_at = frame.format, monotonic()

    @property
    def health(self) -> dict[str, Any]:
        source, age = self.job.source, monotonic() - self._shown_at
        is_late = age > source.longest_silence + 1 and not self.switcher.controls.paused
        state = "stalled" if source.live and is_late else "running"
        state = "lost" if source.is_lost else "starting" if math.isnan(age) else state
        return {"state": state, "frame_age_s": None if math.isnan(age) else round(age, 2)}

    @property
    def is_out_of_date(self) -> bool:
        """Whether the newest frame no longer shows what is there."""
        return self.health["state"] in ("lost", "stalled")

    def observe(self, timing: FrameTiming) -> None:
        self._recent.append(timing)
        self._frames += not timing.dropped

    def stats(self, after: int = -1) -> dict[str, Any]:
        """`recent` has the frames whose number is above `after`."""
        source, switcher, controls = self.job.source, self.switcher, self.switcher.controls
        width, height = shown_size(self.video, self._format)
        player = self._player and {
            "begin": self._player.file.begin,
            "end": self._player.file.end,
            "position": self._player.position,
            "paused": controls.paused,
            "ended": self._player.has_ended,
        }
        return {
            "version": STATS_VERSION,
            "run": self._run_id,
            "source": masked(self.job.source_name),
            "output": self.job.output_name and masked(self.job.output_name),
            "width": width,
            "height": height,
            "frame_time_ms": float(1000 / source.info.rate),
            "filters": redact(switcher.text),
            "running": redact(switcher.running.text),
            **{name: controls.tuning.get(name) for name in _sliders()},
            "bypass": controls.bypass,
            "frames": self._frames,
            "dropped": controls.dropped + source.skipped,
            "reconnects": source.reconnects,
            **self.health,
            "noise": [round(sigma, 2) for sigma in switcher.running.sigmas],
            "notes": switcher.running.notes() + as_notes(switcher.running.hints),
            "filter_times": self._filter_times(),
            "player": player,
            "recent": [_row(timing) for timing in self._recent.copy() if timing.index > after],
        }

    def change(self, changes: dict[str, Any]) -> None:
        """Apply all changes, or none and raise UsageError. A new chain may compile for seconds."""
        _check_keys(changes, ("filters", *_sliders(), "bypass", "reset"))
        controls = self.switcher.controls
        bypass = _flag(changes, "bypass", controls.bypass)
        chain = self._checked(changes["filters"]) if "filters" in changes else None
        if _flag(changes, "reset", False):
            chain, bypass = self.switcher.chain.rewritten(self.switcher.first_text), False
        tuning = {}
        for name in sorted(changes.keys() & _sliders().keys()):
            owner, param = _sliders()[name]
            tuning[name] = _number(changes, name, param.low, param.high)
            if name in (chain or self.switcher.chain).tuning:
                continue
            if name != owner:
                raise UsageError(f"these filters have no {name}: choose {owner}")
            # A slider that is named after its filter brings that filter into the chain.
            chain = chain or self.switcher.chain.rewritten(self.switcher.text_to_run)
            chain = self._checked(_with_filter(chain, catalogue()[name]))
        if chain:
            self._try_out(chain.rewritten(chain.text))
            chain.prepare(self.switcher.given)
            self.switcher.replace(chain)
        controls.tuning, controls.bypass = controls.tuning | tuning, bypass
        if changes and self.job.output_name:
            self._warn("the filters were changed from the page, for the output too")

    def play(self, changes: dict[str, Any]) -> None:
        _check_keys(changes, ("paused", "seek", "step"))
        if not self._player:
            raise UsageError(
                "only a file that has no other output can be paused, stepped or sought"
            )
        controls = self.switcher.controls
        paused = _flag(changes, "paused", controls.paused)
        position = _number(changes, "seek", 0, math.inf) if "seek" in changes else None
        if changes.get("step", 1) not in (1, -1):
            raise UsageError("step must be 1 or -1")
        if position is not None:
            self._player.seek(position)
        if "paused" in changes:
            controls.paused = paused
        if "step" in changes:
            self._player.step(changes["step"] > 0)

    def _try_out(self, copy: FrameChain) -> None:
        """A chain that fails in the run would end it, and take an unfinished file with it."""
        given = StreamParams.of_info(self.switcher.given)
        try:
            gives = copy.output_for(given)
            copy.prepare(given)
            for _ in islice(copy.stream([given.grey_frame()]), _MOST_TRIAL_FRAMES):
                pass
        except StreamfiltError:
            raise
        except Exception as error:
            raise UsageError(redact(f"{copy.text} fails on this video: {error}")) from None
        if (gives.format.shapes, gives.rate) != (self.video.format.shapes, self.video.rate):
            raise UsageError("the page cannot change the video's size or rate: start a new run")

    def _filter_times(self) -> list[tuple[str, float]]:
        """Each filter's mean milliseconds over the recent frames, for a chain of several."""
        label = self.switcher.running.label
        clocks = (timing.clock for timing in self._recent.copy() if timing.clock.chain == label)
        columns = zip(*filter(None, (clock.filter_seconds for clock in clocks)), strict=True)
        means = [round(fmean(column) * 1000, 2) for column in columns]
        return list(zip(label.names, means, strict=True)) if len(means) > 1 else []

    def _checked(self, text: Any) -> FrameChain:
        # This comes before any loading, since a request must not choose code to run or a file.
        fixed = guarded_pieces(self.switcher.text)
        if isinstance(text, str) and guarded_pieces(text) != fixed:
            remedy = f"keep {' and '.join(fixed)} as written" if fixed else "give them with -f"
            raise UsageError(
                f"the page cannot add or change FFmpeg's filters or your own: {remedy}"
            )
        chain = self.switcher.chain.rewritten(text)
        if len(chain.names) > self._most_filters:
            raise UsageError(f"the page takes up to {MAX_FILTERS} filters: give more with -f")
        if chain.looking_ahead > self._most_looking_ahead:
            raise UsageError(
                f"the page takes up to {_MOST_LOOKING_AHEAD} filters that look ahead, as "
                f"{chain.looks_ahead} does: give more with -f"
            )
        if chain.looks_ahead and self.job.source.live:
            fault = f"{chain.looks_ahead} looks ahead, and a live source cannot wait"
            raise UsageError(f"{fault}: use {chain.remedy_for_delay}")
        return chain


@cache
def _sliders() -> dict[str, tuple[str, Number]]:
    """Every filter's sliders by name, each with the name of the first filter that has it."""
    sliders: dict[str, tuple[str, Number]] = {}
    for spec in catalogue().values():
        for name, param in spec.sliders.items():
            sliders.setdefault(name, (spec.name, param))
    return sliders


def _with_filter(chain: FrameChain, new: FilterSpec) -> str:
    """The chain's text with `new` last, or after a filter whose unrounded results it can take."""
    calls = [call.spelled(call.entry.lighter) for call in chain.calls]
    unrounded = [k for k, call in enumerate(chain.calls) if call.entry.gives_unrounded]
    calls.insert(unrounded[-1] + 1 if unrounded and new.takes_unrounded else len(calls), new.name)
    return joined(calls)


def _row(timing: FrameTiming) -> dict[str, Any]:
    stages = () if timing.dropped else _STAGES
    times = {f"{stage}_ms": round(max(getattr(timing, f"{stage}_ms"), 0), 2) for stage in stages}
    return {"frame": timing.index, "dropped": timing.dropped, **times}


def _check_keys(changes: dict[str, Any], known: tuple[str, ...]) -> None:
    for key in changes.keys() - known:
        raise UsageError(f"unknown setting {key[:40]!r}: there are {', '.join(known)}")


def _flag(changes: dict[str, Any], key: str, otherwise: bool) -> bool:
    if not isinstance(value := changes.get(key, otherwise), bool):
        raise UsageError(f"{key} must be true or false")
    return value


def _number(changes: dict[str, Any], key: str, low: float, high: float) -> float:
    if type(value := changes[key]) not in (int, float) or not low <= value <= min(high, 1e12):
        upper = f" to {high:g}" if math.isfinite(high) else ""
        raise UsageError(f"{key} must be a number from {low:g}{upper}")
    return float(value)
