"""Playing a file for someone who may pause, step and seek. It waits at the end."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from queue import SimpleQueue
from time import perf_counter

from streamfilt.engine.filtering.driver import Driver, Result
from streamfilt.engine.report import Report
from streamfilt.engine.runner import Interrupted
from streamfilt.engine.steering import Steering
from streamfilt.engine.timing import FrameTiming, Ledger, Observer
from streamfilt.frame import Clock, Frame
from streamfilt.interface import Filter
from streamfilt.media.files.reel import GRACE, Reel
from streamfilt.media.live.pacer import file_pacer
from streamfilt.media.ports import Sink

_LONGEST_SETTLING = 100
"""Frames, for a chain that never forgets."""
_IDLE_SECONDS = 0.01


@dataclass(frozen=True)
class _Shot:
    position: float
    original: Frame
    filtered: Frame
    decoding: float
    filtering: float
    parts: tuple[float, ...]


class Player:
    """Any thread may call `seek` and `step`. It drops no frame: a slow chain plays slowly."""

    def __init__(self, reel: Reel, steering: Steering, shaping: Filter | None) -> None:
        self._shaping = shaping
        self.reel, self._steering, self._controls = reel, steering, steering.controls
        self.position, self.has_ended = reel.begin, False
        self._wishes: SimpleQueue[tuple[float | None, int]] = SimpleQueue()
        self._shown = 0

    def seek(self, position: float) -> None:
        self._wishes.put((min(max(position, self.reel.begin), self.reel.end), 0))

    def step(self, forwards: bool) -> None:
        self._controls.paused = True
        self._wishes.put((None, 1 if forwards else -1))

    def run(self, sinks: Sequence[Sink], observers: Sequence[Observer]) -> Report:
        """Until it is stopped. It closes the sinks and the reel."""
        ledger, started = Ledger(observers), perf_counter()
        try:
            for shot in self._due():
                ledger.enter(self._show(shot, sinks))
        except KeyboardInterrupt:
            raise Interrupted(ledger.close(perf_counter() - started)) from None
        finally:
            for sink in sinks:
                sink.close()
            self.reel.close()
        return ledger.close(perf_counter() - started)

    def _due(self) -> Iterator[_Shot]:
        controls, steering, pacer = self._controls, self._steering, None
        goal: float | None = self.position
        """Where the next frame to be shown lies, even if it is paused."""
        shots, settings, steps = self._settled_from(self.position), self._settings, 0
        while not controls.stop.is_set():
            target = None
            while not self._wishes.empty():
                wished, step = self._wishes.get()
                target, steps = (target, steps + step) if wished is None else (wished, 0)
            is_changed, settings = settings != self._settings, self._settings
            if target is None and is_changed and (controls.paused or steering.delay):
                target = self.position if goal is None else goal
            if target is None and goal is None and steps < 0:
                target, steps = self.reel.before(self.position), steps + 1
            if target is None and self.has_ended and not controls.paused:
                target = self.reel.begin
            if target is not None:
                shots, goal, self.has_ended = self._settled_from(target), target, False
            elif goal is None and steps > 0:
                goal, steps = self.position, steps - 1
            if goal is None and controls.paused:
                controls.stop.wait(_IDLE_SECONDS)
            elif (shot := next(shots, None)) is None:
                controls.paused = self.has_ended = True
                if goal is not None and self.position != self.reel.latest:
                    self.seek(self.reel.latest)
                goal = None
            elif goal is None or shot.position >= goal - GRACE:
                pacer = pacer if goal is None and pacer else file_pacer(controls.stop, None)
                pacer.wait_for(shot.position)
                self.position, goal = shot.position, None
                yield shot

    @property
    def _settings(self) -> object:
        return self._steering.chain, self._controls.tuning, self._controls.bypass

    def _settled_from(self, position: float) -> Iterator[_Shot]:
        """Beginning early enough that the filters are as they would be in a whole run."""
        memory = self._steering.chain.memory
        lead = (_LONGEST_SETTLING if memory is None else memory) / self.reel.info.rate
        self._steering.reset()
        if self._shaping:
            self._shaping.reset()
        driver: Driver[tuple[float, float]] = Driver(self._steering, self._shaping)
        asked = perf_counter()
        for own, frame in self.reel.frames_from(position - float(lead)):
            yield from _shots(driver.push(frame, (own, perf_counter() - asked)))
            asked = perf_counter()
        yield from _shots(driver.flush())

    def _show(self, shot: _Shot, sinks: Sequence[Sink]) -> FrameTiming:
        """The wait for a frame's time is no latency, so its stages are timed as ending now."""
        now = perf_counter()
        arrived = now - shot.filtering
        clock = Clock(arrived - shot.decoding, arrived, arrived, now, now)
        for sink in sinks:
            sink.write(shot.filtered, replace(shot.original, clock=clock))
        clock.write_end, self._shown = perf_counter(), self._shown + 1
        return FrameTiming(self._shown - 1, shot.position, clock, shot.parts)


def _shots(results: Iterable[Result[tuple[float, float]]]) -> Iterator[_Shot]:
    """Frames that come from one frame of the source follow it at their own distance."""
    for result in results:
        position, decoding = result.tag
        for filtered, before in result.pairs:
            later = max(filtered.seconds - result.pairs[0][0].seconds, 0)
            seconds = (result.end - result.start) / len(result.pairs)
            yield _Shot(position + later, before, filtered, decoding, seconds, result.parts)
