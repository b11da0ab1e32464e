"""The sink behind --show. The window itself is `viewer`, in a process of its own."""

import json
import os
import sys
from collections import deque
from threading import Event
from time import perf_counter

import numpy as np

from streamfilt.errors import StreamfiltError
from streamfilt.frame import Frame
from streamfilt.media.encode.params import StreamParams
from streamfilt.media.live.children import Child
from streamfilt.media.live.sinks.display import Display
from streamfilt.media.ports import Controls, Sink

NEEDS_DISPLAY = sys.platform not in ("win32", "darwin")
_LONGEST_SIDE = 1920
_START_TIMEOUT = 30.0
_OR_NO_SHOW = "or run without --show"


def check_display() -> None:
    has_display = os.environ.get("DISPLAY") or os.environ.get("WAYLAND_DISPLAY")
    if NEEDS_DISPLAY and not has_display:
        raise StreamfiltError(
            f"--show needs a display, and DISPLAY is not set: set it, {_OR_NO_SHOW}"
        )


class WindowSink(Sink):
    live = compares = True

    def __init__(self, title: str, params: StreamParams, controls: Controls) -> None:
        self._controls, self._strength = controls, controls.tuning.get("strength")
        self._display = Display(params, "bgr24", _LONGEST_SIDE)
        self._recent: deque[tuple[float, float]] = deque(maxlen=30)  # arrival and latency
        self._opened = Event()
        self._child = Child.python("streamfilt.media.live.sinks.viewer", self._apply_choices)
        try:
            self._send(
                title=title.encode("ascii", "replace").decode(),
                strength=self._strength,
                max_strength=controls.max_strength,
            )
            self._wait_for_window()
        except BaseException:
            self._child.end(0)
            raise

    def write(self, frame: Frame, original: Frame) -> None:
        if self._controls.stop.is_set():
            return
        arrived = original.clock.arrived
        self._recent.append((arrived, perf_counter() - arrived))
        pictures = [self._display(shown).to_ndarray() for shown in (original, frame)]
        try:
            self._send(status=self._status())
            for picture in pictures:
                self._child.write(np.ascontiguousarray(picture).data)
        except OSError:
            if not self._controls.stop.wait(0.2):
                raise StreamfiltError(f"the window failed: {self._explain_failure()}") from None

    def close(self) -> None:
        self._child.end(0.5)

    def cut_off(self) -> None:
        self._child.kill()

    def _wait_for_window(self) -> None:
        deadline = perf_counter() + _START_TIMEOUT
        while not self._opened.wait(0.02):
            if not self._child.running or perf_counter() > deadline:
                raise StreamfiltError(f"cannot open a window: {self._explain_failure()}")

    def _explain_failure(self) -> str:
        last_line = self._child.end(0.2)
        if "ImportError" in last_line:
            return f"OpenCV does not load ({last_line}): install that library, {_OR_NO_SHOW}"
        if "not implemented" in last_line:
            return (
                f"this OpenCV has no windows: install opencv-python, not -headless, {_OR_NO_SHOW}"
            )
        display = f" '{os.environ['DISPLAY']}'" if "DISPLAY" in os.environ else ""
        return f"check that the display{display} works, {_OR_NO_SHOW}"

    def _send(self, **header: object) -> None:
        header |= {"width": self._display.width, "height": self._display.height}
        self._child.write(json.dumps(header).encode() + b"\n")

    def _status(self) -> str:
        span = self._recent[-1][0] - self._recent[0][0]
        fps = (len(self._recent) - 1) / span if span else 0
        latency = sum(seconds for _, seconds in self._recent) / len(self._recent) * 1000
        return f"{fps:.0f} fps   latency {latency:.0f} ms   {self._controls.dropped} dropped"

    def _apply_choices(self, line: str) -> None:
        if not line.startswith("{"):
            return  # a window toolkit's chatter
        choices, controls = json.loads(line), self._controls
        controls.paused, controls.bypass = choices["paused"], choices["bypass"]
        if choices["strength"] != self._strength:
            self._strength = choices["strength"]
            controls.tuning = controls.tuning | {"strength": choices["strength"]}
        if choices["quit"]:
            controls.stop.set()
        self._opened.set()
