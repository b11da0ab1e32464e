"""A camera read through OpenCV, for those that FFmpeg cannot open."""

import os
from collections.abc import Iterator
from fractions import Fraction
from itertools import count
from pathlib import Path
from time import perf_counter
from typing import Any, cast

import av

from streamfilt.media.live.feed import Capture, FeedError
from streamfilt.media.settings import SourceSettings, parse_size

_FOURCC = {"mjpeg": "MJPG", "yuyv422": "YUYV", "uyvy422": "UYVY", "yuv420p": "YU12", "gray": "GREY"}


class OpenCvFeed:
    channels = 0
    pixel_aspect: Fraction | None = None

    def __init__(self, device: int | str, settings: SourceSettings, coding: str | None) -> None:
        os.environ.setdefault("OPENCV_LOG_LEVEL", "SILENT")
        try:
            import cv2
        except ImportError as error:
            raise FeedError(f"OpenCV does not load ({error}): install libGL", ImportError) from None
        self._capture = capture = cv2.VideoCapture(device)
        if not capture.isOpened():
            raise FeedError("OpenCV cannot open it", FileNotFoundError)
        if coding:  # before the size, whose choices depend on it
            code = _FOURCC.get(coding, coding.upper()).encode("ascii", "replace")[:4].ljust(4)
            capture.set(cv2.CAP_PROP_FOURCC, int.from_bytes(code, "little"))
        if settings.size:
            width, height = parse_size(settings.size)
            capture.set(cv2.CAP_PROP_FRAME_WIDTH, width)
            capture.set(cv2.CAP_PROP_FRAME_HEIGHT, height)
        if settings.fps:
            capture.set(cv2.CAP_PROP_FPS, settings.fps)
        fps = capture.get(cv2.CAP_PROP_FPS)
        self.rate = Fraction(fps).limit_denominator(1001) if 0.1 < fps <= 240 else None
        code = (int(capture.get(cv2.CAP_PROP_FOURCC)) & 0xFFFFFFFF).to_bytes(4, "little")
        self.coding = f"{code.decode() if code.isalnum() else 'video'} through OpenCV"
        self.needs_pacing = isinstance(device, str) and Path(device).is_file()

    def __iter__(self) -> Iterator[Capture]:
        for number in count():
            if not self._capture.grab():
                return
            received = perf_counter()
            decoded, pixels = self._capture.retrieve()
            if decoded:
                layout = "gray" if pixels.ndim == 2 else "bgr24"
                picture = av.VideoFrame.from_numpy_buffer(cast(Any, pixels), layout)
                # A camera's stamps mean something else in each of OpenCV's back ends.
                stamp = float(number / (self.rate or 25)) if self.needs_pacing else None
                yield Capture(picture, stamp, received)

    def close(self) -> None:
        self._capture.release()
