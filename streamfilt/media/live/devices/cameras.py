"""Opening a local camera, through FFmpeg or else OpenCV, and saying why neither worked."""

import json
import os
import re
import subprocess
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

from streamfilt.errors import StreamfiltError
from streamfilt.media.live.devices import listing
from streamfilt.media.live.devices.feed import DeviceFeed
from streamfilt.media.live.devices.identity import SameDevice
from streamfilt.media.live.devices.listing import (
    LIST_THEM,
    PI_ADVICE,
    Device,
    DeviceKind,
    find_device,
    list_devices,
    target_of,
)
from streamfilt.media.live.devices.modes import device_options, list_modes, too_fast_for_raw
from streamfilt.media.live.sources.feed import Absent, AvFeed, Feed, FeedError, Timeouts, open_input
from streamfilt.media.live.sources.reconnecting import ReconnectingSource
from streamfilt.media.ports import Warn
from streamfilt.media.settings import SourceSettings, parse_size

_WRONG_MODE = re.compile(r"Could not set (video|audio) options|not supported by the")
# Left to choose, OpenCV goes on to other back ends, which count the cameras differently.
_OPENCV_APIS = {"v4l2": "CAP_V4L2", "dshow": "CAP_DSHOW", "avfoundation": "CAP_AVFOUNDATION"}
_PRIVACY = {
    "dshow": "Settings > Privacy & security",
    "avfoundation": "System Settings > Privacy & Security, for this terminal",
}


def open_camera(wanted: str, settings: SourceSettings, warn: Warn) -> ReconnectingSource:
    """The first back end and options that work are kept for reconnecting."""
    name = f"camera:{wanted}"
    failures: list[FeedError] = []
    for connect in _connectors(wanted, settings):
        try:
            source = ReconnectingSource(name, connect, settings, warn)
        except FeedError as error:
            failures.append(error)
            continue
        source.paths = [Path(wanted)]  # OpenCV also reads files
        _warn_if_other_mode(source, settings, warn)
        return source
    if any(
        camera.needs_libcamera and wanted in (str(camera.number), camera.address, camera.name)
        for camera in list_devices("camera")
    ):
        raise StreamfiltError(f"cannot open {name}: {PI_ADVICE}")
    # FFmpeg's last attempt had the fewest options, and OpenCV never gives a cause.
    informative = [failure for failure in failures if "OpenCV" not in str(failure)] or failures
    raise Absent(f"cannot open {name}: {explain('camera', informative[-1])}")


def _connectors(wanted: str, settings: SourceSettings) -> Iterator[Callable[[Timeouts], Feed]]:
    if settings.backend == "lavfi":
        yield lambda timeouts: AvFeed(open_input(wanted, "lavfi", {}, timeouts))
        return
    driver, find = listing.DRIVER, SameDevice("camera", wanted)
    # Where FFmpeg lists no camera at all, OpenCV may still find one.
    is_unlisted = driver != "v4l2" and wanted.isdecimal() and not list_devices("camera")
    if settings.backend == "ffmpeg" or (settings.backend is None and not is_unlisted):
        camera = find_device("camera", wanted)
        modes = list_modes(camera) if driver == "avfoundation" else []
        for options in device_options(driver, settings, modes):
            yield partial(_connect, driver, lambda: target_of("camera", find()), options)
    if settings.backend == "ffmpeg":
        return
    is_file = os.path.isfile(wanted)  # noqa: PTH113 (never raises)
    asked = {
        "api": "CAP_ANY" if is_file else _OPENCV_APIS[driver],
        "coding": settings.input_format or ("mjpeg" if too_fast_for_raw(settings) else None),
        "size": settings.size and parse_size(settings.size),
        "fps": settings.fps,
        "is_file": is_file,
    }
    # An unlisted camera's number is used only once, since it may later mean another camera.
    numbers = [int(wanted)] if is_unlisted else []

    def target() -> str | int:
        if is_unlisted and not is_file and not numbers:
            raise StreamfiltError(
                f"lost camera:{wanted}, and only its number is known, which another camera may "
                "now have: start again"
            )
        return wanted if is_file else numbers.pop() if numbers else _opencv_target(find())

    yield partial(_connect, "opencv", target, asked)


def _connect(
    driver: str, target: Callable[[], str | int], options: dict[str, Any], timeouts: Timeouts
) -> Feed:
    feed = DeviceFeed(driver, target(), options)
    feed.silence = timeouts.silence
    return feed


def _opencv_target(camera: Device) -> str | int:
    """The path or number that OpenCV knows it by. On DirectShow the number is FFmpeg's."""
    if listing.DRIVER != "avfoundation":
        return camera.address if listing.DRIVER == "v4l2" else camera.number or 0
    cameras = list_devices("camera")
    # On a Mac, OpenCV sorts the cameras by their identities.
    known = {} if all(device.uid for device in cameras) or len(cameras) == 1 else _mac_identities()
    uids = {device: device.uid or known.get(device.name, "") for device in cameras}
    if len(set(uids.values()) - {""}) < len(cameras) > 1:
        raise FeedError("OpenCV's number for it cannot be told: use --backend ffmpeg", ImportError)
    return sorted(cameras, key=uids.__getitem__).index(camera)


def _mac_identities() -> dict[str, str]:
    with suppress(OSError, subprocess.SubprocessError, ValueError, LookupError):
        command = ["system_profiler", "-json", "SPCameraDataType"]
        report = json.loads(subprocess.run(command, capture_output=True, timeout=10).stdout)
        return {entry["_name"]: entry["spcamera_unique-id"] for entry in report["SPCameraDataType"]}
    return {}


def _warn_if_other_mode(source: ReconnectingSource, settings: SourceSettings, warn: Warn) -> None:
    format, rate = source.info.format, float(source.info.rate)
    if settings.size and parse_size(settings.size) != (format.width, format.height):
        warn(f"the camera gives {format.width}x{format.height}, not {settings.size}")
    if settings.fps and abs(rate / settings.fps - 1) > 0.05:
        warn(f"the camera gives {rate:.4g} fps, not {settings.fps:g}")


def explain(kind: DeviceKind, failure: FeedError) -> str:
    privacy = _PRIVACY.get(listing.DRIVER)
    if issubclass(failure.kind, ImportError):
        return str(failure)
    message = f"{failure} {failure.log}"  # ALSA's reader gives the cause only in its log
    if issubclass(failure.kind, FileNotFoundError) or "(No such file" in message:
        return f"no such {kind}; {LIST_THEM}"
    # Windows and macOS answer every refusal alike, and a Mac may just send nothing.
    if privacy and not _WRONG_MODE.search(failure.log):
        return f"it is in use, or not allowed: close other programs, and allow it in {privacy}"
    if issubclass(failure.kind, PermissionError) or "(Permission denied" in message:
        return f"no permission: join the group '{'video' if kind == 'camera' else 'audio'}'"
    if "busy" in message:
        return "it is in use: close the other program"
    modes = "try another --size, --fps or --input-format, or " * (kind == "camera")
    return f"{failure}: {modes}{LIST_THEM}"
