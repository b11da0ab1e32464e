"""Fitting a live run's work to its machine.

It uses one thread while that is enough, and the filters' lighter forms while it cannot keep up.
"""

import math
from collections.abc import Callable
from statistics import fmean
from threading import Thread

from streamfilt.engine.filtering.chain import FrameChain
from streamfilt.engine.switcher import ChainSwitcher
from streamfilt.engine.timing import FrameTiming
from streamfilt.media.ports import Warn

_DROPPED_SHARE, _BAD_SECONDS = 0.03, 2
"""A run is overloaded when it drops more than this share in so many seconds running."""
_BLAMED_LOAD = 0.3
"""Of the frame time. Filters that take less are not why frames are dropped."""
_COST_RATIO, _ROOM = 2.5, 0.5
"""The usual chain is taken to cost so many times the lighter one. There is room for it again when
that would be under this share of the frame time."""
_CALM_SECONDS, _BACK_OFF = 10, 4
"""The seconds of room before stepping back, and their factor each time that it proved wrong."""
_ONE_THREAD_LOADS = (0.35, 0.5)
"""Of the frame time: one thread is tried if it would take under the first, and left above the
second. The rest is room for a still scene that begins to move."""
_SHARED_TIME = 0.85
"""The share of the threads' time together that one thread would need, at most."""
_JUDGED_FRAMES = 10


class LoadGauge:
    """Judges each second of the source's frames. It reads no clock."""

    def __init__(self, rate: float) -> None:
        self._window, self._frame_ms = max(round(rate), 4), 1000 / rate
        self._timings: list[FrameTiming] = []
        self._streak, self._calm_needed = 0, 0

    def wants_change(self, timing: FrameTiming, is_light: bool) -> bool:
        self._timings.append(timing)
        if len(self._timings) < self._window:
            return False
        times = [recent.filter_ms for recent in self._timings if recent.clock.filter_end]
        load = sum(times) / len(times) / self._frame_ms if times else float("inf")
        dropped = sum(recent.dropped for recent in self._timings) / self._window
        self._timings.clear()
        if is_light:
            holds, needed = not dropped and load * _COST_RATIO < _ROOM, self._calm_needed
        else:
            holds, needed = dropped > _DROPPED_SHARE and load > _BLAMED_LOAD, _BAD_SECONDS
        self._streak = (self._streak + 1) * holds
        if self._streak < needed:
            return False
        self._streak = 0
        if not is_light:
            self._calm_needed = max(self._calm_needed * _BACK_OFF, _CALM_SECONDS)
        return True


class ThreadSaver:
    """An observer. Threads that share a frame wait for each other, which costs a fifth more CPU."""

    def __init__(self, switcher: ChainSwitcher) -> None:
        self._switcher, self._frame_ms = switcher, 1000 / float(switcher.given.rate)
        self._times: list[float] = []
        self._calm, self._calm_needed = 0, 1

    def __call__(self, timing: FrameTiming) -> None:
        switcher = self._switcher
        self._times.append(math.inf if timing.dropped else timing.filter_ms)
        if len(self._times) < _JUDGED_FRAMES and not timing.dropped:
            return
        load = math.inf if timing.dropped or switcher.stand_in else fmean(self._times)
        load, self._times = load / self._frame_ms, []
        if not switcher.one_thread_is_enough:
            has_room = load * switcher.chain.threads * _SHARED_TIME < _ONE_THREAD_LOADS[0]
            self._calm = (self._calm + 1) * has_room
            switcher.one_thread_is_enough = self._calm >= self._calm_needed
        elif load > _ONE_THREAD_LOADS[1]:
            switcher.one_thread_is_enough, self._calm = False, 0
            self._calm_needed = min(self._calm_needed * _BACK_OFF, _BACK_OFF**4)


def _in_a_thread(work: Callable[[], None]) -> None:
    Thread(target=work, name="streamfilt-prepare", daemon=True).start()


class OverloadGuard:
    """An observer. The lighter chain is prepared aside, while the usual one goes on."""

    def __init__(
        self,
        switcher: ChainSwitcher,
        warn: Warn,
        aside: Callable[[Callable[[], None]], None] = _in_a_thread,
    ) -> None:
        self._switcher, self._warn, self._aside = switcher, warn, aside
        self._gauge = LoadGauge(float(switcher.given.rate))
        self._is_preparing = self._has_warned = False

    def __call__(self, timing: FrameTiming) -> None:
        switcher, is_light = self._switcher, self._switcher.stand_in is not None
        if self._is_preparing or not self._gauge.wants_change(timing, is_light):
            return
        chain = switcher.chain
        if is_light:
            switcher.let_stand_in(None, chain)
        elif text := chain.lighter:
            self._is_preparing = True
            self._aside(lambda: self._step_down(chain.rewritten(text), chain))

    def _step_down(self, lighter: FrameChain, original: FrameChain) -> None:
        lighter.prepare(self._switcher.given)
        self._switcher.let_stand_in(lighter, original)
        if not self._has_warned:
            name, (usual, light) = next(iter(original.lighter_settings.items()))
            self._warn(
                f"frames keep being dropped, so the filters use {name}={light} until there is "
                f"room: name {name}={usual} to prevent that"
            )
        self._is_preparing, self._has_warned = False, True
