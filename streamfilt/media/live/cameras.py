"""Local cameras: listing them, choosing one, and asking it for a mode."""

import re
import sys
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import av
import av.device

from streamfilt.errors import StreamfiltError, suggestion
from streamfilt.media.live.feed import AvFeed, Feed, FeedError, open_input
from streamfilt.media.live.opencv_feed import OpenCvFeed
from streamfilt.media.live.source import ReconnectingSource
from streamfilt.media.ports import Warn
from streamfilt.media.settings import SourceSettings, parse_size

DRIVER = {"darwin": "avfoundation", "win32": "dshow"}.get(sys.platform, "v4l2")
_COMPRESSED = ("mjpeg", "h264", "hevc")
_RAW_PIXELS_A_SECOND = 640 * 480 * 30  # about what USB 2 carries uncompressed
_LIST_THEM = "see: streamfilt devices"


@dataclass(frozen=True)
class Camera:
    number: int | None
    """The N of camera:N."""
    device: str
    """What FFmpeg calls it."""
    name: str = ""


def list_cameras() -> list[Camera]:
    try:
        devices = av.device.enumerate_input_devices(DRIVER)
    except (av.FFmpegError, ValueError):
        return []
    video = [device for device in devices if "video" in (device.media_types or ["video"])]
    cameras = [
        Camera(_number(device.name, position), device.name, device.description)
        for position, device in enumerate(video)
    ]
    return sorted(cameras, key=lambda camera: camera.number or 0)


def _number(device: str, position: int) -> int:
    match = re.fullmatch(r"(?:/dev/video)?(\d+)", device)
    return int(match[1]) if match else position


def find_camera(wanted: str) -> Camera:
    """By number, by path, or by its name or a part of it."""
    if wanted.isdecimal() and DRIVER != "dshow":
        prefix = "/dev/video" if DRIVER == "v4l2" else ""
        return Camera(int(wanted), f"{prefix}{int(wanted)}")
    if wanted.startswith(("/", ".")):
        return Camera(None, wanted)
    cameras = list_cameras()
    if wanted.isdecimal():
        matches = [camera for camera in cameras if camera.number == int(wanted)]
    else:
        exact = [c for c in cameras if wanted.lower() in (c.name.lower(), c.device.lower())]
        matches = exact or [c for c in cameras if wanted.lower() in c.name.lower()]
    if not matches:
        remedy = suggestion(wanted, [camera.name.lower() for camera in cameras], _LIST_THEM)
        raise StreamfiltError(f"no camera '{wanted}': {remedy}")
    if len({camera.name for camera in matches}) > 1:
        names = " and ".join(f"camera:{camera.number} ({camera.name})" for camera in matches)
        raise StreamfiltError(f"'{wanted}' fits {names}: give the number")
    return matches[0]


def open_camera(wanted: str, settings: SourceSettings, warn: Warn) -> ReconnectingSource:
    """Try each way of opening it in turn. The one that works is kept for reconnecting."""
    name = f"camera:{wanted}"
    failures: list[FeedError] = []
    for connect in _ways(wanted, settings):
        try:
            source = ReconnectingSource(name, connect, settings, warn)
        except FeedError as error:
            failures.append(error)
            continue
        source.paths = [Path(wanted)]  # OpenCV also reads files
        _warn_if_other_mode(source, settings, warn)
        return source
    raise StreamfiltError(f"cannot open {name}: {_explain(failures[0])}")


def _ways(wanted: str, settings: SourceSettings) -> Iterator[Callable[[], Feed]]:
    if settings.backend == "lavfi":
        yield lambda: AvFeed(open_input(wanted, "lavfi", {}))
        return
    if settings.backend != "opencv":
        find_camera(wanted)
        for options in device_options(DRIVER, settings):
            yield partial(_connect, wanted, options)
    if settings.backend != "ffmpeg":
        yield partial(_connect_opencv, wanted, settings)


def _connect(wanted: str, options: dict[str, str]) -> Feed:
    device = _find_again(wanted).device
    target = {"dshow": f"video={device}", "avfoundation": f"{device}:none"}.get(DRIVER, device)
    return AvFeed(open_input(target, DRIVER, options))


def _connect_opencv(wanted: str, settings: SourceSettings) -> Feed:
    coding = settings.input_format or ("mjpeg" if _too_fast_for_raw(settings) else None)
    if wanted.isdecimal():
        return OpenCvFeed(int(wanted), settings, coding)
    camera = Camera(None, wanted) if re.search(r"[/\\.]", wanted) else _find_again(wanted)
    return OpenCvFeed(camera.device if camera.number is None else camera.number, settings, coding)


def _find_again(wanted: str) -> Camera:
    """For each connection, since a camera that was unplugged may return as another device."""
    try:
        return find_camera(wanted)
    except StreamfiltError as error:
        raise FeedError(str(error), FileNotFoundError) from None


def device_options(driver: str, settings: SourceSettings) -> list[dict[str, str]]:
    """The options to try on one of FFmpeg's input devices, best first."""
    mode = {"fpsprobesize": "0"}
    if settings.size:
        mode["video_size"] = "{}x{}".format(*parse_size(settings.size))
    if settings.fps:
        mode["framerate"] = f"{settings.fps:g}"
    coding = settings.input_format
    if driver == "v4l2":
        if coding:
            return [mode | {"input_format": coding}]
        return [mode | {"input_format": "mjpeg"}, mode] if _too_fast_for_raw(settings) else [mode]
    # These two take no codec through PyAV. Given a rate, they choose a format that reaches it.
    if coding and coding not in _COMPRESSED:
        mode["pixel_format"] = coding
    if driver == "dshow":
        mode["rtbufsize"] = str(64 << 20)  # the default holds less than one raw 1080p frame
    return [mode] if settings.fps else [mode | {"framerate": "30"}, mode]


def _too_fast_for_raw(settings: SourceSettings) -> bool:
    if not settings.size:
        return True  # the camera keeps its last size, which may be its largest
    width, height = parse_size(settings.size)
    return width * height * (settings.fps or 30) > _RAW_PIXELS_A_SECOND


def _warn_if_other_mode(source: ReconnectingSource, settings: SourceSettings, warn: Warn) -> None:
    format, rate = source.info.format, float(source.info.rate)
    if settings.size and parse_size(settings.size) != (format.width, format.height):
        warn(f"the camera gives {format.width}x{format.height}, not {settings.size}")
    if settings.fps and abs(rate / settings.fps - 1) > 0.05:
        warn(f"the camera gives {rate:.4g} fps, not {settings.fps:g}")


def _explain(failure: FeedError) -> str:
    if issubclass(failure.kind, FileNotFoundError):
        return f"no such camera; {_LIST_THEM}"
    if issubclass(failure.kind, PermissionError):
        return "no permission: join the group 'video', or allow the camera in privacy settings"
    if "busy" in str(failure):
        return "it is in use: close the other program"
    if issubclass(failure.kind, ImportError):
        return str(failure)
    return f"{failure}: try another --size, --fps or --input-format, or {_LIST_THEM}"
