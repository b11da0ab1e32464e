"""Playing a file for someone who may pause, step and seek. It waits at the end.

Each stretch from one seek to the next is an ordinary run, whose sink holds its frames back.
"""

from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import replace
from queue import SimpleQueue
from time import perf_counter

from streamfilt.engine.report import Report
from streamfilt.engine.runner import Interrupted, run_stream
from streamfilt.engine.switcher import ChainSwitcher
from streamfilt.engine.timing import FrameTiming, Ledger, Observer
from streamfilt.frame import Clock, Frame
from streamfilt.interface import Filter
from streamfilt.media.files.read.seeking import GRACE, SeekableFile
from streamfilt.media.live.pacer import file_pacer
from streamfilt.media.ports import Sink, Source

_LONGEST_SETTLING = 100
"""Frames, for a chain that never forgets."""
_LONGEST_PERIOD = 300
"""Frames of the source, after which a change of rate repeats its pattern."""
_IDLE_SECONDS = 0.01


class Player:
    """Any thread may call `seek` and `step`. It drops no frame: a slow chain plays slowly."""

    def __init__(self, file: SeekableFile, switcher: ChainSwitcher, shaping: Filter | None) -> None:
        self.file, self._switcher, self._shaping = file, switcher, shaping
        self.controls, self.position, self.has_ended = switcher.controls, file.begin, False
        self._requests: SimpleQueue[tuple[float | None, int]] = SimpleQueue()
        self.goal: float | None = file.begin
        """Where the next frame to be shown lies, even if it is paused."""
        self.goes_back = False
        """The frame to be shown is not the first from `goal` on, but the last one before it."""
        self.must_seek = True
        self._reach = 0.0
        """The further seconds to read before the goal, after no frame was found there."""
        self._steps, self._known_settings = 0, self._settings

    def seek(self, position: float) -> None:
        self._requests.put((min(max(position, self.file.begin), self.file.end), 0))

    def step(self, forwards: bool) -> None:
        self.controls.paused = True
        self._requests.put((None, 1 if forwards else -1))

    def run(self, sinks: Sequence[Sink], observers: Sequence[Observer]) -> Report:
        """Until it is stopped. It closes the sinks and the file."""
        ledger, started = Ledger(observers), perf_counter()
        screen = _Screen(self, sinks, ledger)
        try:
            while not self.controls.stop.is_set():
                if self.must_seek:
                    self._play(screen)
                else:
                    self.controls.stop.wait(_IDLE_SECONDS)
                    self._take_requests()
                    self._steps = min(self._steps, 0)
        except KeyboardInterrupt:
            raise Interrupted(ledger.close(perf_counter() - started)) from None
        finally:
            for sink in sinks:
                sink.close()
            if not screen.source or screen.source.is_closed:  # or a thread is still reading it
                self.file.close()
        return ledger.close(perf_counter() - started)

    def _play(self, screen: "_Screen") -> None:
        """Play from early enough that the filters are as they would be in a whole run."""
        switcher, start = self._switcher, self._start()
        self.must_seek = self.has_ended = False
        screen.source = _FromPosition(self, start)
        for part in filter(None, (switcher, self._shaping)):
            part.reset()
        run_stream(screen.source, switcher, [screen], [], self.controls.stop, self._shaping)
        if self.must_seek:
            return
        if self.goal is not None and start > self.file.begin:  # no frame came of that stretch
            self.look_further_back()
        else:
            self.controls.paused = self.has_ended = True
            self.goal = None

    def _start(self) -> float:
        """Where to begin reading.

        A filter that keeps one frame in so many counts from there, so the place is one at which a
        whole run's count starts again.
        """
        chain, file = self._switcher.chain, self.file
        rate, goal = file.info.rate, self.goal or 0
        lead = _LONGEST_SETTLING if chain.memory is None else chain.memory
        start = (file.before(goal) if self.goes_back else goal) - float(lead / rate) - self._reach
        period = (chain.output_for(self._switcher.given).rate / rate).denominator
        if 1 < period <= _LONGEST_PERIOD:
            start -= (start - file.begin + GRACE) % float(period / rate) + float(0.5 / rate)
        return start

    def look_further_back(self) -> None:
        self._reach, self.must_seek = 2 * self._reach or float(2 / self.file.info.rate), True

    def wants_frames(self) -> bool:
        """Waits while it is paused. False if the frames that are on their way are not wanted."""
        while not (self.must_seek or self.controls.stop.is_set()):
            self._take_requests()
            if self.goal is None and self._steps > 0:
                self.goal, self._steps = self.position, self._steps - 1
            if self.goal is not None or not self.controls.paused:
                return not self.must_seek
            self.controls.stop.wait(_IDLE_SECONDS)
        return False

    def _take_requests(self) -> None:
        target, goes_back, is_paused = None, False, self.controls.paused
        while not self._requests.empty():
            sought, step = self._requests.get()
            target, self._steps = (target, self._steps + step) if sought is None else (sought, 0)
        before, self._known_settings = self._known_settings, self._settings
        is_changed = before != self._known_settings
        if target is None and is_changed and (is_paused or self._switcher.delay):
            target = self.position if self.goal is None else self.goal
            goes_back = self.goes_back
        if target is None and self.goal is None and self._steps < 0:
            target, goes_back, self._steps = self.position, True, self._steps + 1
        if target is None and self.has_ended and not is_paused:
            target = self.file.begin
        if target is not None:
            self.goal, self.goes_back, self.must_seek, self._reach = target, goes_back, True, 0

    @property
    def _settings(self) -> object:
        return self._switcher.chain, self.controls.tuning, self.controls.bypass


class _FromPosition(Source):
    """It ends early when the player must seek."""

    is_whole = False

    def __init__(self, player: Player, position: float) -> None:
        self._player, self.start, self.info = player, position, player.file.info
        self.positions: deque[tuple[int, float]] = deque()
        """The index and the position of each frame that is on its way to the screen."""
        self.is_closed = False

    def __iter__(self) -> Iterator[Frame]:
        for position, frame in self._player.file.frames_from(self.start):
            if self._player.must_seek:
                return
            self.positions.append((frame.index, position))
            yield frame

    def interrupt(self) -> None:
        self._player.must_seek = True

    def close(self) -> None:
        self.is_closed = True  # the file stays open for the next stretch


class _Screen(Sink):
    """Hands the frames from the goal on to the real sinks, each at its time.

    Only those are timed and counted, and not the frames that let the filters settle.
    """

    source: _FromPosition | None = None

    def __init__(self, player: Player, sinks: Sequence[Sink], ledger: Ledger) -> None:
        self._player, self._sinks, self._ledger = player, sinks, ledger
        self._pacer = file_pacer(player.controls.stop, None)
        self._first: Frame | None = None
        """The first of the results that came from the source's latest frame."""
        self._passed: tuple[Frame, Frame, float] | None = None
        """The last frame before the goal, with its original and its position."""

    def _position_of(self, frame: Frame, index: int) -> float:
        """Frames that come from one frame of the source follow it at their own distance."""
        assert self.source
        while self.source.positions[0][0] < index:
            self.source.positions.popleft()
            self._first = None
        self._first = self._first or frame
        return self.source.positions[0][1] + max(frame.seconds - self._first.seconds, 0)

    def write(self, frame: Frame, original: Frame) -> None:
        player, position = self._player, self._position_of(frame, original.index)
        if not player.wants_frames():
            return
        if position < (player.goal or 0) - GRACE:
            self._passed = frame, original, position
            return
        if player.goes_back and self._passed:
            self._show(*self._passed)
            if not player.wants_frames():
                return
        elif player.goes_back and self.source and self.source.start > player.file.begin:
            return player.look_further_back()
        self._show(frame, original, position)

    def _show(self, frame: Frame, original: Frame, position: float) -> None:
        player, self._passed = self._player, None
        if player.goal is not None:
            self._pacer = file_pacer(player.controls.stop, None)
        self._pacer.wait_for(position)
        player.position, player.goal, player.goes_back = position, None, False
        # The wait for a frame's time is no latency, so its stages are timed as ending now.
        now, source_clock = perf_counter(), original.clock
        arrived = now - (source_clock.filter_end - source_clock.filter_start)
        began = arrived - (source_clock.arrived - source_clock.read_start)
        clock = Clock(
            began, arrived, arrived, now, now, 0, source_clock.filter_seconds, source_clock.chain
        )
        for sink in self._sinks:
            sink.write(frame, replace(original, clock=clock))
        clock.write_end = perf_counter()
        self._ledger.enter(FrameTiming(self._ledger.filtered, position, clock))

    def close(self) -> None:
        """The real sinks stay open. A goal beyond the last frame is met by that frame."""
        player = self._player
        if self._passed and not (player.must_seek or player.controls.stop.is_set()):
            self._show(*self._passed)
        self._first = self._passed = None
