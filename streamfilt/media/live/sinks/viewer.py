"""The window's own process. It never imports av, beside which OpenCV's windows hang.

Its stdin carries a line of JSON and two BGR pictures for each frame. Its stdout carries a line
of JSON whenever the user changes something.
"""

import ctypes
import json
import os
import sys
from contextlib import suppress
from dataclasses import asdict, dataclass
from queue import Empty, Queue
from threading import Thread
from time import monotonic
from typing import Any

import cv2
import numpy as np
from numpy.typing import NDArray

Picture = NDArray[np.uint8]

KEYS = "space pause   b bypass   +/- strength   v view   q quit"
VIEWS = ("split", "changes", "after")
_CHANGE_GAIN = 8
_LARGEST = (1280, 720)
_SMALLEST_WIDTH = 640  # smaller pictures are enlarged, so that the text fits
_ESCAPE = 27
_WHITE = (255, 255, 255)


@dataclass
class Choices:
    """What the user has chosen with the keys, as it is sent to the engine."""

    strength: float | None
    paused: bool = False
    bypass: bool = False
    quit: bool = False


@dataclass
class Pair:
    before: Picture
    after: Picture
    status: str


class Viewer:
    def __init__(self, strength: float | None, max_strength: float) -> None:
        self.choices = Choices(strength)
        self.split = 0.5
        self.view = VIEWS[0]
        self._max_strength = max_strength

    def press(self, key: str) -> None:
        choices = self.choices
        if key in " p":
            choices.paused = not choices.paused
        elif key == "b":
            choices.bypass = not choices.bypass
        elif key in "+=-_" and choices.strength is not None:
            wanted = round(choices.strength + (0.1 if key in "+=" else -0.1), 2)
            choices.strength = min(max(wanted, 0.0), self._max_strength)
        elif key == "v":
            self.view = VIEWS[(VIEWS.index(self.view) + 1) % len(VIEWS)]
        elif key in ("q", chr(_ESCAPE)):
            choices.quit = True

    def draw(self, pair: Pair, stale: bool) -> Picture:
        canvas: Picture = self._picture(pair)
        height, width = canvas.shape[:2]
        if self.view == "split":
            edge = round(self.split * width)
            cv2.line(canvas, (edge, 0), (edge, height), _WHITE, max(1, width // 900))
            cv2.circle(canvas, (edge, height // 2), width // 110, _WHITE, -1, cv2.LINE_AA)
            _label(canvas, "before", edge - width // 100, height // 2, align=1)
            _label(canvas, "after", edge + width // 100, height // 2)
        elif self.view == "changes":
            _label(canvas, f"changes x{_CHANGE_GAIN}", width, 0, align=1)
        _label(canvas, "   ".join(self._status(pair, stale)), 0, 0)
        _label(canvas, KEYS, 0, height)
        return canvas

    def _picture(self, pair: Pair) -> Any:
        if self.view == "changes":
            canvas = cv2.convertScaleAbs(cv2.absdiff(pair.before, pair.after), alpha=_CHANGE_GAIN)
        else:
            canvas = pair.after.copy()
        if self.view == "split":
            edge = round(self.split * canvas.shape[1])
            canvas[:, :edge] = pair.before[:, :edge]
        zoom = enlargement(canvas.shape[1], canvas.shape[0])
        if zoom > 1:
            return cv2.resize(canvas, None, fx=zoom, fy=zoom, interpolation=cv2.INTER_NEAREST)
        return canvas

    def _status(self, pair: Pair, stale: bool) -> list[str]:
        choices = self.choices
        parts = ["PAUSED" if choices.paused else "NO SIGNAL" if stale else pair.status]
        if choices.bypass:
            parts.append("BYPASS")
        elif choices.strength is not None:
            parts.append(f"strength {choices.strength:.1f}")
        return parts


def enlargement(width: int, height: int) -> int:
    return -(-_SMALLEST_WIDTH // max(width, height))


def _label(canvas: Picture, text: str, x: int, y: int, align: int = 0) -> None:
    """White on a darkened box, moved to lie inside the picture. `align` 1 ends it at x."""
    rows, columns = canvas.shape[:2]
    font, scale = cv2.FONT_HERSHEY_SIMPLEX, min(max(columns / 1900, 0.45), columns / 1000)
    (width, height), _ = cv2.getTextSize(text, font, scale, 1)
    pad = height // 2
    width, height = width + 2 * pad, height + 2 * pad
    left = max(0, min(x - align * width, columns - width))
    top = max(0, min(y - height // 2, rows - height))
    canvas[top : top + height, left : left + width] //= 3
    cv2.putText(canvas, text, (left + pad, top + height - pad), font, scale, _WHITE, 1, cv2.LINE_AA)


def _receive(pairs: Queue[Pair]) -> None:
    stdin = sys.stdin.buffer
    while (line := stdin.readline()).endswith(b"\n"):
        header = json.loads(line)
        shape = (2, header["height"], header["width"], 3)
        data = stdin.read(size := int(np.prod(shape)))
        if len(data) < size:
            break
        before, after = np.frombuffer(data, np.uint8).reshape(shape)
        pairs.put(Pair(before, after, header["status"]))
    os._exit(0)


def _prefer_system_xlib() -> None:
    """OpenCV's wheels bring a libX11-xcb that does not fit the structures of a newer libX11.

    Xlib then takes some of Qt's events, and a window that misses its first ones stays black.
    """
    if sys.platform == "linux":
        with suppress(OSError):
            ctypes.CDLL("libX11-xcb.so.1", ctypes.RTLD_GLOBAL)


def _open_window(title: str, width: int, height: int) -> None:
    zoom = enlargement(width, height)
    fit = min(zoom, _LARGEST[0] / width, _LARGEST[1] / height)
    cv2.namedWindow(title, cv2.WINDOW_NORMAL | cv2.WINDOW_KEEPRATIO | cv2.WINDOW_GUI_NORMAL)
    cv2.resizeWindow(title, max(1, round(width * fit)), max(1, round(height * fit)))


def _was_closed(title: str) -> bool:
    try:
        return cv2.getWindowProperty(title, cv2.WND_PROP_VISIBLE) == 0
    except cv2.error:
        return True


def main() -> None:
    setup = json.loads(sys.stdin.buffer.readline())
    title, viewer = setup["title"], Viewer(setup["strength"], setup["max_strength"])
    black = np.zeros((setup["height"], setup["width"], 3), np.uint8)
    pair, received = Pair(black, black, "starting"), monotonic()
    pairs: Queue[Pair] = Queue(1)

    def drag(event: int, x: int, y: int, flags: int, _: object) -> None:
        if event == cv2.EVENT_LBUTTONDOWN or flags & cv2.EVENT_FLAG_LBUTTON:
            height, width = pair.after.shape[:2]
            viewer.split = min(max(x / (width * enlargement(width, height)), 0), 1)

    cv2.setNumThreads(1)
    _prefer_system_xlib()
    _open_window(title, setup["width"], setup["height"])
    cv2.setMouseCallback(title, drag)
    Thread(target=_receive, args=(pairs,), daemon=True).start()
    sent = drawn = None
    while True:
        if (choices := json.dumps(asdict(viewer.choices))) != sent:
            print(sent := choices, flush=True)
        try:
            newest, received = pairs.get(timeout=0.015), monotonic()
            pair = pair if viewer.choices.paused else newest
        except Empty:
            pass
        stale = monotonic() - received > 2
        state = (received, sent, viewer.view, viewer.split, stale)
        if state != drawn and not viewer.choices.quit:
            cv2.imshow(title, viewer.draw(pair, stale))
            drawn = state
        if 0 < (key := cv2.waitKey(1)) < 128:
            viewer.press(chr(key).lower())
        viewer.choices.quit |= _was_closed(title)
