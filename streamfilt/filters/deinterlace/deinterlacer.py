"""From frames to fields and back: which frames are interlaced, their order, and the new times."""

from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from streamfilt.filters.deinterlace import formulas
from streamfilt.filters.deinterlace.fields import FieldQueue, padded
from streamfilt.filters.motion.combing import Look, look, sampled
from streamfilt.frame import Frame, FrameFormat, Plane
from streamfilt.interface import Filter, OnCompile, VideoInfo
from streamfilt.simd.codegen.native import announcing_compilation

PASSES = ((formulas.LUMA, formulas.COLOUR), (formulas.SECOND_LUMA, formulas.SECOND_COLOUR))
_ORDER_MEMORY = 0.9


@dataclass
class _Held:
    frame: Frame
    rows: Plane
    """The sample of its rows in which combing is sought."""
    look: Look | None = None
    """What a comparison with the previous frame showed."""
    is_interlaced: bool = False
    first: int = 0
    """The parity of its first field."""
    duration: int = 0


class Deinterlacer(Filter):
    def __init__(self, threads: int, doubles: bool, is_best: bool) -> None:
        self._threads, self._doubles, self._passes = threads, doubles, PASSES[: 1 + is_best]
        self._rate, self.delay = VideoInfo.rate, len(self._passes)
        self._format: FrameFormat | None = None
        self._frames = self._interlaced = 0
        self._found_order = ""
        self.reset()

    def output_for(self, given: VideoInfo) -> VideoInfo:
        factor = 1 + self._doubles
        return replace(
            given,
            format=_progressive(given.format),
            field_order=None,
            rate=given.rate * factor,
            time_base=given.time_base / factor,
        )

    def prepare(self, given: VideoInfo, on_compile: OnCompile = None) -> None:
        self._rate = given.rate
        with announcing_compilation(on_compile):
            self._set_up(given.format)

    def _set_up(self, form: FrameFormat) -> None:
        if self._format != _progressive(form):
            self._format, self._padded = _progressive(form), padded(_progressive(form))
            self._queue = FieldQueue(self._padded, self._passes)
            self._queue.run.threads = self._threads

    def reset(self) -> None:
        self._held: deque[_Held] = deque()
        self._added = self._given = 0
        """The frames whose fields have gone in, and those that have come out."""
        self._order = 0.0
        self._was_combed: bool | None = None
        """Whether the last clear frames were combed. While None, the stream's flag counts."""
        if self._format:
            self._queue.reset()

    def push(self, frame: Frame) -> Iterator[Frame]:
        if frame.discontinuous or self._format != _progressive(frame.format):
            yield from self.flush()
            self._set_up(frame.format)
        new = _Held(frame, sampled(frame.planes[frame.format.luma_plane], frame.format.bits))
        new.duration = frame.duration or round(1 / self._rate / frame.time_base)
        if self._held:
            last = self._held[-1]
            new.look = look(new.rows, last.rows)
            last.duration = max(frame.pts - last.frame.pts, 0) or last.duration
            self._judge(last, look(last.rows, new.rows), new.look)
        self._held.append(new)
        yield from self._advance()

    def flush(self) -> Iterator[Frame]:
        if self._held:
            self._judge(self._held[-1], None, None)
            yield from self._advance(is_over=True)
        self.reset()

    def _judge(self, held: _Held, ahead: Look | None, of_next: Look | None) -> None:
        """Where too little moves to tell, a frame is taken to be like those before it."""
        looks, form = [found for found in (held.look, ahead) if found], held.frame.format
        # Beside a cut, one look takes any frame for progressive.
        if looks and all(found.is_progressive for found in looks):
            self._was_combed = False
        elif any(found.is_combed for found in looks):
            self._was_combed = True
        if of_next and of_next.is_combed:
            self._order = _ORDER_MEMORY * self._order + of_next.order
        held.is_interlaced = form.interlaced if self._was_combed is None else self._was_combed
        held.is_interlaced &= form.may_be_combed and form.height > 1

    def _advance(self, is_over: bool = False) -> Iterator[Frame]:
        """Feed new fields to the queue. A frame is judged only when the next has come."""
        queue = self._queue
        if not is_over and self._added + len(self._held) == 1:
            return  # its order may be known only from the next
        for held in list(self._held)[self._added - self._given :]:
            order = held.frame.field_order or ("bff" if self._order < 0 else "tff")
            held.first, planes = int(order == "bff"), self._with_padding(held.frame)
            self._added += 1
            for parity in (held.first, 1 - held.first):
                queue.add(planes, parity)
                yield from self._step()
        for _ in range(queue.lag * is_over):
            yield from self._step()

    def _step(self) -> Iterator[Frame]:
        def is_wanted(number: int) -> bool:
            return self._held[number // 2 - self._given].is_interlaced

        if (number := self._queue.advance(is_wanted)) is None:
            return
        held, is_second = self._held[0], number % 2
        if self._doubles or not is_second:
            yield self._result(held, number)
        if is_second:
            self._held.popleft()
            self._given, self._frames = self._given + 1, self._frames + 1
            self._interlaced += held.is_interlaced
            if held.is_interlaced and not held.frame.field_order:
                self._found_order = "bottom" if held.first else "top"

    def _result(self, held: _Held, number: int) -> Frame:
        frame, is_second, factor = held.frame, number % 2, 1 + self._doubles
        result, parity = frame.blank(), held.first ^ is_second
        result.format, result.field_order = _progressive(frame.format), None
        result.pts, result.duration = factor * frame.pts + is_second * held.duration, held.duration
        result.time_base = frame.time_base / factor
        result.discontinuous = frame.discontinuous and not is_second
        rows = slice(parity, None, 2) if held.is_interlaced else slice(None)
        for old, new in zip(frame.planes, result.planes, strict=True):
            np.copyto(new[rows], old[rows])
        if held.is_interlaced:
            self._fill(result, number, parity, frame)
        return result

    def _fill(self, result: Frame, number: int, parity: int, source: Frame) -> None:
        planes, missing = result.planes[: result.format.channels], slice(1 - parity, None, 2)
        is_exact = [plane.shape for plane in planes] == self._padded.shapes
        self._queue.write(number, target := planes if is_exact else self._padded.allocate())
        for plane, whole in () if is_exact else zip(planes, target, strict=True):
            plane[missing] = whole[: len(plane), : plane.shape[1]][missing]
        if result.format.alpha:  # each missing row takes the nearest row of the field
            rows = np.arange(result.format.height)[missing]
            nearest = np.where(rows > 0, rows - 1, rows + 1)
            result.planes[-1][missing] = source.planes[-1][nearest]

    def _with_padding(self, frame: Frame) -> Sequence[Plane]:
        pairs = zip(frame.planes, self._padded.shapes, strict=False)
        # Reflected rows keep their parity.
        return [
            np.pad(plane, [(0, a - b) for a, b in zip(shape, plane.shape, strict=True)], "reflect")
            if plane.shape != shape
            else plane
            for plane, shape in pairs
        ]

    def notes(self) -> list[str]:
        if not self._interlaced:
            return ["found no interlaced frames"] * bool(self._frames)
        order = f", with the {self._found_order} field first" * bool(self._found_order)
        return [f"deinterlaced {self._interlaced} of {self._frames} frames{order}"]


def _progressive(form: FrameFormat) -> FrameFormat:
    """Later filters need not look for combing in the result."""
    return replace(form, interlaced=False, may_be_combed=False)
