"""FFmpeg's and OpenCV's denoisers on our frames, to be timed beside our own filters."""

import re
from collections.abc import Callable
from dataclasses import replace
from fractions import Fraction
from typing import Any

import av
import av.filter

from streamfilt.errors import StreamfiltError, UsageError, suggestion
from streamfilt.frame import Frame, FrameFormat, Plane
from streamfilt.media.avframe import from_av, to_av

_DENOISERS = ("atadenoise", "bilateral", "bm3d", "fftdnoiz", "median", "nlmeans", "removegrain")
_ONLY_IN_GPL_BUILDS = ("hqdn3d", "owdenoise", "vaguedenoiser", "smartblur", "sab", "spp")
_TIME_BASE = Fraction(1, 25)


class FFmpegGraph:
    """A line of FFmpeg's filters, like `removegrain=2,atadenoise=s=5`. It may hold frames back."""

    def __init__(self, text: str, threads: int) -> None:
        self._text, self._threads = text, threads
        self._steps = [_ffmpeg_step(part) for part in re.split(r"(?<!\\),", text)]
        self._graph: av.filter.Graph | None = None
        self._format: FrameFormat | None = None
        self._pushed = 0

    def push(self, frame: Frame) -> list[Frame]:
        """The frames that are ready once this one has gone in."""
        picture = to_av(replace(frame, pts=self._pushed, time_base=_TIME_BASE))
        self._pushed += 1
        self._format = frame.format
        return self._exchange(picture)

    def flush(self) -> list[Frame]:
        """The frames still held back. The next `push` starts afresh."""
        frames = self._exchange(None) if self._graph else []
        self._graph = None
        return frames

    def _exchange(self, picture: av.VideoFrame | None) -> list[Frame]:
        if self._graph is None:
            assert picture is not None
            self._graph = self._build(picture)
        frames = []
        try:
            self._graph.vpush(picture)
            while True:
                frames.append(self._checked(from_av(self._graph.vpull())))
        except (BlockingIOError, EOFError):
            return frames
        except av.FFmpegError as error:
            raise StreamfiltError(f"ffmpeg:{self._text} failed: {error.strerror}") from None

    def _build(self, picture: av.VideoFrame) -> av.filter.Graph:
        graph = av.filter.Graph()
        graph.threads = self._threads
        layout = picture.format.name
        entry = (
            f"video_size={picture.width}x{picture.height}:pix_fmt={layout}:time_base={_TIME_BASE}:"
            f"frame_rate={1 / _TIME_BASE}:pixel_aspect=1:"
            f"colorspace={picture.colorspace}:range={picture.color_range}"
        )
        steps = [("buffer", entry), *self._steps, ("format", layout), ("buffersink", "")]
        try:
            graph.link_nodes(*(graph.add(name, options or None) for name, options in steps))
            graph.configure()
        except (av.FFmpegError, ValueError):
            raise UsageError(
                f"FFmpeg refuses {self._text!r} on {layout}: use video filters with one input "
                "and one output, and check their options with ffmpeg -h filter=NAME"
            ) from None
        return graph

    def _checked(self, frame: Frame) -> Frame:
        assert self._format is not None
        if frame.format.shapes != self._format.shapes:
            raise UsageError(
                f"ffmpeg:{self._text} changes the picture's size: use --sizes for that"
            )
        return replace(frame, format=self._format)


def _ffmpeg_step(text: str) -> tuple[str, str]:
    name, *options = re.split("[=:]", text.strip().removeprefix("ffmpeg:"), maxsplit=1)
    if name in av.filter.filters_available:
        return name, "".join(options)
    known = f"its denoisers include {', '.join(_DENOISERS)}"
    remedy = known if name in _ONLY_IN_GPL_BUILDS else suggestion(name, _DENOISERS, known)
    raise UsageError(f"the FFmpeg inside PyAV has no filter {name[:40]!r}; {remedy}")


class OpenCvFilter:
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

    def write(self, frame: Frame, result: Frame) -> None:
        if self._cv2.getNumThreads() != self._threads:  # one setting for the whole process
            self._cv2.setNumThreads(self._threads)
        form = frame.format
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


def _opencv_call(cv2: Any, name: str, values: dict[str, Any]) -> Callable[[Plane, Plane], Plane]:
    size, sigma = values.get("size"), values.get("sigma")
    calls: dict[str, Callable[[Plane, Plane], Plane]] = {
        "median": lambda plane, out: cv2.medianBlur(plane, size, out),
        "gaussian": lambda plane, out: cv2.GaussianBlur(plane, (size, size), sigma, out),
        "bilateral": lambda plane, out: cv2.bilateralFilter(plane, size, values["h"], sigma, out),
        "nlmeans": lambda plane, out: cv2.fastNlMeansDenoising(plane, out, values["h"], 7, size),
    }
    return calls[name]
