"""OpenCV's denoisers in a chain."""

from collections.abc import Callable
from typing import Any

from streamfilt.errors import StreamfiltError, UsageError
from streamfilt.frame import Frame, Plane
from streamfilt.interface import Filter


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
                "use an 8-bit source"
            ) from None
        return [result]


def _opencv_call(cv2: Any, name: str, values: dict[str, Any]) -> Callable[[Plane, Plane], Plane]:
    size, sigma = values.get("size"), values.get("sigma")
    calls: dict[str, Callable[[Plane, Plane], Plane]] = {
        "median": lambda plane, out: cv2.medianBlur(plane, size, out),
        "gaussian": lambda plane, out: cv2.GaussianBlur(plane, (size, size), sigma, out),
        "bilateral": lambda plane, out: cv2.bilateralFilter(plane, size, values["h"], sigma, out),
        "nlmeans": lambda plane, out: cv2.fastNlMeansDenoising(plane, out, values["h"], 7, size),
    }
    return calls[name]
