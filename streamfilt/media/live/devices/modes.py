"""A camera's modes, and the options that ask each of FFmpeg's drivers for one."""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass

from streamfilt.media.live.devices import listing
from streamfilt.media.live.devices.feed import driver_log
from streamfilt.media.live.devices.listing import Device, target_of
from streamfilt.media.settings import SourceSettings, parse_size

_COMPRESSED = ("mjpeg", "h264", "hevc")
_RAW_PIXELS_A_SECOND = 640 * 480 * 30  # about what USB 2 carries uncompressed
_USUAL_SIZE, _USUAL_RATE = (1280, 720), 30
_LISTING_OPTIONS = {
    "v4l2": {"list_formats": "all"},
    "dshow": {"list_options": "true"},
    "avfoundation": {"video_size": "1x1"},  # it lists its modes when it refuses one
}


@dataclass(frozen=True)
class Mode:
    size: tuple[int, int]
    rate: float | None = None
    """The highest frame rate at this size."""
    coding: str = ""


def list_modes(camera: Device) -> list[Mode]:
    driver = listing.DRIVER
    log = driver_log(driver, target_of("camera", camera), _LISTING_OPTIONS[driver])
    return list(dict.fromkeys(_parsed(driver, log)))


def _parsed(driver: str, log: str) -> Iterator[Mode]:
    if driver == "v4l2":
        for coding, sizes in re.findall(r"(?m)^(?:Raw|Compressed) *: *(\w+) :.*:(.*)$", log):
            for width, height in re.findall(r"(\d+)x(\d+)", sizes) * (coding != "Unsupported"):
                yield Mode((int(width), int(height)), None, coding)
    elif driver == "dshow":
        pattern = r"(?:vcodec|pixel_format)=(\w+) .* max s=(\d+)x(\d+) fps=([\d.]+)"
        for coding, width, height, rate in re.findall(pattern, log):
            yield Mode((int(width), int(height)), float(rate), coding)
    else:
        for width, height, rate in re.findall(r"(\d+)x(\d+)@\[[\d.]+ ([\d.]+)\]fps", log):
            yield Mode((int(width), int(height)), float(rate))


def device_options(
    driver: str, settings: SourceSettings, modes: list[Mode]
) -> list[dict[str, str]]:
    """The options to try, best first. Only AVFoundation needs the `modes`."""
    mode, coding = {"fpsprobesize": "0"}, settings.input_format
    size, rate = settings.size and parse_size(settings.size), settings.fps
    if driver == "avfoundation":
        # By default it takes its last format, which may be square. It accepts only a mode's
        # highest rate.
        nearest = _nearest(modes, size or _USUAL_SIZE, rate or _USUAL_RATE)
        size, rate = (nearest.size, nearest.rate) if nearest else (size, rate)
    if size:
        mode["video_size"] = "{}x{}".format(*size)
    if rate:
        mode["framerate"] = f"{rate:g}"
    if driver == "v4l2":
        if coding:
            return [mode | {"input_format": coding}]
        return [mode | {"input_format": "mjpeg"}, mode] if too_fast_for_raw(settings) else [mode]
    # PyAV cannot ask DirectShow or AVFoundation for a codec. Given a rate, they choose a format
    # that reaches it.
    if coding and coding not in _COMPRESSED:
        mode["pixel_format"] = coding
    if driver == "dshow":
        mode["rtbufsize"] = str(64 << 20)  # the default holds less than one raw 1080p frame
    tries = [mode] if rate else [mode | {"framerate": str(_USUAL_RATE)}, mode]
    if driver == "avfoundation" and not size:
        tries.insert(0, tries[0] | {"video_size": "{}x{}".format(*_USUAL_SIZE)})
    return tries


def _nearest(modes: list[Mode], size: tuple[int, int], rate: float) -> Mode | None:
    def distance(mode: Mode) -> tuple[bool, float, bool, float]:
        (width, height), offered = mode.size, mode.rate or rate
        is_turned = (width > height) != (size[0] > size[1])
        apart = abs(math.log(width / size[0])) + abs(math.log(height / size[1]))
        return is_turned, apart, offered < 0.95 * rate, abs(offered - rate)

    return min(modes, key=distance, default=None)


def too_fast_for_raw(settings: SourceSettings) -> bool:
    if not settings.size:
        return True  # the camera keeps its last size, which may be its largest
    width, height = parse_size(settings.size)
    return width * height * (settings.fps or _USUAL_RATE) > _RAW_PIXELS_A_SECOND
