"""OpenCV's denoisers in a chain."""

import weakref
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from streamfilt.errors import StreamfiltError, UsageError
from streamfilt.frame import Frame, Plane
from streamfilt.interface import Filter, VideoInfo

_TRIAL_SIDE = 32


class OpenCvFilter(Filter):
    """One of OpenCV's denoisers, applied to each plane."""

    def __init__(self, name: str, values: dict[str, Any], threads: int) -> None:
        try:
            import cv2
        except ImportError as error:
            raise StreamfiltError(
                f"opencv:{name} cannot load OpenCV ({error}): install libGL, "
                "or opencv-python-headless in place of opencv-python"
            ) from None
        self._cv2, self._name, self._threads = cv2, name, threads
        self._apply = _opencv_call(cv2, name, values)
        weakref.finalize(self, _end_threads, cv2).atexit = False

    def output_for(self, given: VideoInfo) -> VideoInfo:
        """A trial refuses a bit depth that OpenCV lacks, before any output is opened."""
        small = replace(given.format, width=_TRIAL_SIDE, height=_TRIAL_SIDE)
        self.push(Frame(tuple(np.zeros(shape, small.dtype) for shape in small.shapes), small))
        return given

    def push(self, frame: Frame) -> list[Frame]:
        if self._cv2.getNumThreads() != self._threads:  # one setting for the whole process
            self._cv2.setNumThreads(self._threads)
        form, result = frame.format, frame.blank()
        try:
            for index, (plane, target) in enumerate(zip(frame.planes, result.planes, strict=True)):
                filtered = self._apply(plane, target) if index < form.channels else plane
                if filtered is not target:
                    target[:] = filtered
        except self._cv2.error:
            raise UsageError(
                f"opencv:{self._name} cannot take {form.bits}-bit samples with these settings: "
                "put -f ffmpeg:format=yuv420p before it"
            ) from None
        return [result]


def _end_threads(cv2: Any) -> None:
    """OpenCV ends its workers when it is set to one thread, and starts them when it needs them."""
    threads = cv2.getNumThreads()
    cv2.setNumThreads(1)
    cv2.setNumThreads(threads)


def _opencv_call(cv2: Any, name: str, values: dict[str, Any]) -> Callable[[Plane, Plane], Plane]:
    size, sigma = values.get("size"), values.get("sigma")
    calls: dict[str, Callable[[Plane, Plane], Plane]] = {
        "median": lambda plane, out: cv2.medianBlur(plane, size, out),
        "gaussian": lambda plane, out: cv2.GaussianBlur(plane, (size, size), sigma, out),
        "bilateral": lambda plane, out: cv2.bilateralFilter(plane, size, values["h"], sigma, out),
        "nlmeans": lambda plane, out: cv2.fastNlMeansDenoising(plane, out, values["h"], 7, size),
    }
    return calls[name]
