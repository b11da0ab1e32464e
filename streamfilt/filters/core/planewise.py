"""The adapter that makes one `Filter` of our own filters, which work on planes."""

from collections import ChainMap, deque
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from streamfilt.filters.core.registry import FilterSpec, PlaneFilter
from streamfilt.filters.core.syntax import Call
from streamfilt.filters.motion.combing import Combing
from streamfilt.frame import Frame, FrameFormat, Plane
from streamfilt.interface import Filter, OnCompile, VideoInfo, Watcher

if TYPE_CHECKING:
    from streamfilt.filters.core.sequence import FilterSequence


class Planewise(Filter):
    """It takes fields apart, passes alpha through, and sets up anew when the format changes.

    Its calls share their buffers. So a filter that looks ahead must be the only call, or be
    followed only by one that takes its unrounded results.
    """

    def __init__(self, calls: Sequence[Call[FilterSpec]], threads: int) -> None:
        self._calls, self.threads = list(calls), threads
        self._changes_nothing = all(call.entry.is_identity for call in calls)
        self._seconds = [0.0] * len(calls)
        self._keeps_notes = True
        self._start_watcher: Callable[[FrameFormat], Watcher] | None = None
        self._given: VideoInfo | None = None
        self._minds_combing = any(call.entry.minds_combing for call in calls)
        self._combing, self.unmarked_order = Combing(), ""
        """The field order, once unmarked video has proved to be interlaced."""
        self._format: FrameFormat | None = None
        self._sequences: list[FilterSequence] = []
        self._held: deque[Frame] = deque()
        self._finished: list[int] = []
        """For each field, the number of held frames in which it is finished."""

    def prepare(self, given: VideoInfo, on_compile: OnCompile = None) -> None:
        self._given = given
        if self._is_set_up_for(given.format):
            return
        from streamfilt.filters.core.sequence import FilterSequence
        from streamfilt.simd.codegen.native import announcing_compilation

        self._format, self._sequences = None, []
        with announcing_compilation(on_compile):
            self._sequences = [
                FilterSequence(self._calls, field) for field in given.format.pictures
            ]
        self._format, self.delay = given.format, max(sequence.delay for sequence in self._sequences)
        self._restart()
        for plane_filter in self._filters:
            plane_filter.expect(given)
        for first, *others in zip(*(field.filters for field in self._sequences), strict=True):
            for second in others:
                second.follow_field(first)
        if self._start_watcher and self._keeps_notes:
            for plane_filter in self._reporting:
                plane_filter.watch(self._start_watcher)
        for sequence in self._sequences[self._keeps_notes :]:
            for plane_filter in sequence.filters:
                plane_filter.skip_notes()

    def push(self, frame: Frame) -> list[Frame]:
        if self._changes_nothing:
            return [frame]
        form = self._detected_format(frame.format, frame.planes)
        earlier = self._drain() if frame.discontinuous or not self._is_set_up_for(form) else []
        counts = self._fill(form, frame.planes, (result := frame.blank()).planes)
        if not self.delay:
            return [*earlier, result]
        self._held.append(result)
        return earlier + self._release(counts)

    def flush(self) -> list[Frame]:
        self._combing = Combing()
        return self._drain()

    def _drain(self) -> list[Frame]:
        frames = self._release(
            [field.flush(self.threads, self._seconds) for field in self._sequences]
        )
        self._restart()
        return frames

    def fill(
        self, frame_format: FrameFormat, source: Sequence[Plane], target: Sequence[Plane]
    ) -> None:
        """Filter into the caller's planes, if there is no delay."""
        self._fill(self._detected_format(frame_format, source), source, target)

    def _detected_format(self, form: FrameFormat, source: Sequence[Plane]) -> FrameFormat:
        """The format, marked as interlaced if the pictures have shown combing."""
        if form.interlaced or not (self._minds_combing and form.may_be_combed):
            return form
        if not self._combing.add(source[form.luma_plane], form.bits):
            return form
        self.unmarked_order = self._combing.order
        return replace(form, interlaced=True)

    def _fill(
        self, frame_format: FrameFormat, source: Sequence[Plane], target: Sequence[Plane]
    ) -> list[int]:
        """Returns how many targets each field has finished."""
        if not self._is_set_up_for(frame_format):
            self.prepare(replace(self._given or VideoInfo(frame_format), format=frame_format))
        channels, fields, counts = frame_format.channels, len(self._sequences), []
        for field, sequence in enumerate(self._sequences):
            old, new = (_rows_of(planes[:channels], field, fields) for planes in (source, target))
            counts.append(sequence.push(old, new, self.threads, self._seconds))
        if frame_format.alpha:
            np.copyto(target[channels], source[channels])
        return counts

    def _is_set_up_for(self, frame_format: FrameFormat) -> bool:
        known = self._format
        return frame_format is known or (
            known == frame_format and known.is_hdr == frame_format.is_hdr
        )

    def _release(self, counts: list[int]) -> list[Frame]:
        finished = [sum(pair) for pair in zip(self._finished, counts, strict=True)]
        whole = min(finished, default=0)
        self._finished = [count - whole for count in finished]
        return [self._held.popleft() for _ in range(whole)]

    def take_seconds(self) -> list[float]:
        taken, self._seconds = self._seconds, [0.0] * len(self._calls)
        return taken

    def tune(self, values: Mapping[str, float]) -> None:
        self._calls = [call.changed(call.entry.tuned_by(values)) for call in self._calls]
        for sequence in self._sequences:
            for call, plane_filter in zip(self._calls, sequence.filters, strict=True):
                plane_filter.tune(call.entry.tuned_by(values))

    @property
    def _filters(self) -> list[PlaneFilter]:
        return [plane_filter for sequence in self._sequences for plane_filter in sequence.filters]

    @property
    def sigmas(self) -> list[float]:
        return next(filter(None, (plane_filter.sigmas for plane_filter in self._filters)), [])

    def reset(self) -> None:
        self._combing = Combing()
        self._restart()

    def _restart(self) -> None:
        for sequence in self._sequences:
            sequence.reset()
        self._held.clear()
        self._finished = [0] * len(self._sequences)

    @property
    def _reporting(self) -> list[PlaneFilter]:
        """The filters whose notes are reported. Those of the first field stand for both fields."""
        return self._sequences[0].filters if self._sequences else []

    def notes(self) -> list[str]:
        return [note for plane_filter in self._reporting for note in plane_filter.notes()]

    def measures(self) -> dict[str, float]:
        return dict(ChainMap(*(plane_filter.measures() for plane_filter in self._reporting)))

    def watch(self, start: Callable[[FrameFormat], Watcher]) -> None:
        self._start_watcher = start

    def skip_notes(self) -> None:
        self._keeps_notes = False
        for plane_filter in self._filters:
            plane_filter.skip_notes()


def _rows_of(planes: Sequence[Plane], field: int, fields: int) -> Sequence[Plane]:
    return planes if fields == 1 else [plane[field::fields] for plane in planes]
