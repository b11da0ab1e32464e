"""A chain of filters of any kind, as one filter."""

import os
from collections import ChainMap
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import partial
from time import perf_counter
from typing import Any

from streamfilt.engine.filtering.parsing import Callables, joined, parse_calls
from streamfilt.engine.inspection.hints import Hints
from streamfilt.errors import UsageError
from streamfilt.filters import DEFAULT_CHAIN
from streamfilt.filters.core.planewise import Planewise
from streamfilt.filters.core.registry import FilterSpec
from streamfilt.filters.core.syntax import Call
from streamfilt.frame import ChainLabel, Frame
from streamfilt.interface import Filter, OnCompile, VideoInfo
from streamfilt.media.settings import MAX_THREADS


def default_threads() -> int:
    """The cores this process may use, up to 8: beyond that, memory sets the pace."""
    affinity = getattr(os, "sched_getaffinity", None)
    return min(len(affinity(0)) if affinity else os.cpu_count() or 1, 8)


def _looks_ahead(call: Call[FilterSpec]) -> bool:
    return bool(call.entry.looks_ahead and call.entry.looks_ahead(call.values))


class FrameChain(Filter):
    def __init__(
        self,
        text: str = DEFAULT_CHAIN,
        threads: int | None = None,
        callables: Callables | None = None,
        depth: int | None = None,
        needs_full_colour: bool = True,
    ) -> None:
        """With a `depth` it gives that many bits, and no filter works with fewer. Unless it
        `needs_full_colour`, filters that allow it are given 4:2:2 as 4:2:0."""
        self._callables, self._depth = callables or {}, depth
        self._given, self._needs_full_colour = text, needs_full_colour
        self.calls = parse_calls(text, self._callables)
        self.threads = default_threads() if threads is None else threads
        if not isinstance(self.threads, int) or not 1 <= self.threads <= MAX_THREADS:
            raise UsageError(
                f"threads must be a whole number from 1 to {MAX_THREADS}, not {threads}"
            )
        self.names = [call.entry.name for call in self.calls]
        self.label = ChainLabel(self.text, tuple(self.names))
        """The chain's name in reports. It stays the same when the chain is tuned."""
        self.looks_ahead = next((call.text for call in self.calls if _looks_ahead(call)), None)
        """The first filter that needs more frames than a live source can wait for, if any does."""
        memories = [call.entry.memory for call in self.calls]
        self.memory = None if None in memories else sum(filter(None, memories))
        """The frames after which it no longer matters where a run began, if there are such."""
        self._find_tuning()
        self._filters = [self._built(calls) for calls in self._groups()]
        self._named = list(self._filters)
        """The filters that the text names. Any others only convert the colour or the depth."""
        if not (needs_full_colour or self.looks_ahead) and self.subsamples:
            from streamfilt.filters.core.halving import ColourHalver

            self._filters.insert(0, ColourHalver())
        if depth:
            from streamfilt.media.depth import Depth

            self._filters = [Depth(depth, only_deepens=True), *self._filters, Depth(depth)]
        self._seconds, self.watcher = [0.0] * len(self._filters), Hints()
        for part in self._filters:
            part.watch(self.watcher.start)

    def _groups(self) -> list[list[Call[FilterSpec]]]:
        groups: list[list[Call[FilterSpec]]] = []
        was_plain = was_unrounded = False
        for call in self.calls:
            is_plain = not (call.entry.takes_frames or _looks_ahead(call))
            if not (was_unrounded and call.entry.takes_unrounded):
                groups += [] if is_plain and was_plain else [[]]
                was_plain = is_plain
            groups[-1].append(call)
            was_unrounded = call.entry.gives_unrounded
        return groups

    def _built(self, calls: Sequence[Call[FilterSpec]]) -> Filter:
        if not calls[0].entry.takes_frames:
            return Planewise(calls, self.threads)
        made: Filter = calls[0].entry.build(self.threads, **calls[0].values)
        return made

    @property
    def planewise(self) -> Planewise | None:
        """The whole chain, if it can at once fill planes that the caller provides."""
        first, *others = self._filters
        return first if isinstance(first, Planewise) and not (others or self.looks_ahead) else None

    @property
    def subsamples(self) -> bool:
        """Whether it may filter colour at no more than the resolution that counts."""
        return all(call.entry.subsamples for call in self.calls)

    def rewritten(self, text: str) -> "FrameChain":
        """Another chain, with the same threads, callables and conversions."""
        return FrameChain(text, self.threads, self._callables, self._depth, self._needs_full_colour)

    def with_less_colour(self) -> "FrameChain":
        """The same chain, but free to halve 4:2:2 colour, for outputs that keep only 4:2:0."""
        return FrameChain(self._given, self.threads, self._callables, self._depth, False)

    def use_one_thread(self, is_enough: bool) -> None:
        """It applies to our own filters alone, whose results do not depend on their threads."""
        for part in self._named:
            if isinstance(part, Planewise):
                part.threads = 1 if is_enough else self.threads

    @property
    def text(self) -> str:
        return self.text_with({})

    def text_with(self, tuning: Mapping[str, float], keeps_named: bool = False) -> str:
        """With `keeps_named`, a named parameter that forbids stepping down stays at its default."""
        calls = (_tuned(call, tuning) for call in self.calls)
        return joined([s.spelled(s.entry.lighter if keeps_named else ()) for s in calls])

    @property
    def lighter(self) -> str | None:
        """The chain in its filters' lighter forms, wherever that was left open."""
        text = self._changed(lambda s: {} if s.given & s.entry.lighter.keys() else s.entry.lighter)
        return text if text != self.text else None

    @property
    def lighter_settings(self) -> dict[str, tuple[Any, Any]]:
        """For each parameter that `lighter` changes: its present value, and its lighter one."""
        return {
            name: (call.values[name], value)
            for call in self.calls
            for name, value in call.entry.lighter.items()
        }

    @property
    def looking_ahead(self) -> int:
        """The number of its filters that look ahead."""
        return sum(map(_looks_ahead, self.calls))

    @property
    def without_delay(self) -> str:
        """The chain in forms that do not look ahead."""
        return self._changed(lambda call: call.entry.live if _looks_ahead(call) else {})

    @property
    def remedy_for_delay(self) -> str:
        """The settings that `without_delay` gives the first filter that looks ahead."""
        call = next(filter(_looks_ahead, self.calls))
        return ":".join(f"{name}={value}" for name, value in call.entry.live.items()) or "another"

    def _changed(self, values: Callable[[Call[FilterSpec]], Mapping[str, Any]]) -> str:
        return joined([call.changed(values(call)).text for call in self.calls])

    def shaping(self) -> "FrameChain | None":
        """Only what moves pixels or frames. A source's frames line up with the results after it."""
        texts = (call.text if call.entry.is_shaping else call.entry.shaping for call in self.calls)
        parts = list(filter(None, texts))
        return self.rewritten(joined(parts) or "copy") if parts or self._depth else None

    def _find_tuning(self) -> None:
        calls = reversed(self.calls)
        self.tuning = {
            k: s.values[param.name] for s in calls for k, param in s.entry.sliders.items()
        }
        """The value of each slider, as the first filter with it has it."""

    def tune(self, values: Mapping[str, float]) -> None:
        self.calls = [_tuned(call, values) for call in self.calls]
        self._find_tuning()
        for part in self._filters:
            part.tune(values)

    def output_for(self, given: VideoInfo) -> VideoInfo:
        for part in self._filters:
            given = part.output_for(given)
        return given

    def prepare(self, given: VideoInfo, on_compile: OnCompile = None) -> None:
        for part in self._filters:
            part.prepare(given, on_compile)
            given = part.output_for(given)
        self.delay = sum(part.delay for part in self._filters)

    def push(self, frame: Frame) -> Iterable[Frame]:
        return self._from(0, partial(self._filters[0].push, frame))

    def flush(self) -> Iterator[Frame]:
        for number, part in enumerate(self._filters):
            yield from self._from(number, part.flush)

    def _from(self, number: int, give: Callable[[], Iterable[Frame]]) -> Iterator[Frame]:
        """Pass what one filter gives through those after it.

        The frames go one by one, since a filter may give thousands for a gap in time.
        """
        start, later = perf_counter(), self._filters[number + 1 :]
        for frame in give():
            self._seconds[number] += perf_counter() - start
            if later:
                yield from self._from(number + 1, partial(later[0].push, frame))
            else:
                yield frame
            start = perf_counter()
        self._seconds[number] += perf_counter() - start

    def take_seconds(self) -> list[float]:
        wholes, self._seconds = self._seconds, [0.0] * len(self._filters)
        pairs = (pair for pair in zip(self._filters, wholes, strict=True) if pair[0] in self._named)
        return [seconds for part, whole in pairs for seconds in part.take_seconds() or [whole]]

    @property
    def sigmas(self) -> list[float]:
        return next(filter(None, (part.sigmas for part in self._filters)), [])

    def reset(self) -> None:
        for part in self._filters:
            part.reset()

    def notes(self) -> list[str]:
        notes = [note for part in self._filters for note in part.notes()]
        groups = (group for group in self._filters if isinstance(group, Planewise))
        if order := next(filter(None, (group.unmarked_order for group in groups)), None):
            notes.append(
                "saw combing, so the fields were filtered apart: the video does not say that it is "
                f"interlaced, and --fields {order} marks it"
            )
        return notes

    def measures(self) -> dict[str, float]:
        return dict(ChainMap(*(part.measures() for part in self._filters)))

    @property
    def mends(self) -> set[str]:
        """The kinds of damage that its filters repair."""
        return {call.entry.mends for call in self.calls if call.entry.mends}

    @property
    def hints(self) -> list[str]:
        """The kinds of damage that the frames so far seem to have, and that it does not mend."""
        return [kind for kind in self.watcher.kinds() if kind not in self.mends]

    def skip_notes(self) -> None:
        for part in self._filters:
            part.skip_notes()


def _tuned(call: Call[FilterSpec], values: Mapping[str, float]) -> Call[FilterSpec]:
    return call.changed(call.entry.tuned_by(values))
