"""Opening a local camera, by each way in turn, and saying why none worked."""

import json
import re
import subprocess
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial
from pathlib import Path

from streamfilt.errors import StreamfiltError
from streamfilt.media.live.devices import listing
from streamfilt.media.live.devices.feed import DeviceFeed
from streamfilt.media.live.devices.listing import (
    LIST_THEM,
    PI_ADVICE,
    Device,
    Kind,
    find_device,
    list_devices,
    target_of,
)
from streamfilt.media.live.devices.modes import device_options, list_modes, too_fast_for_raw
from streamfilt.media.live.feed import AvFeed, Feed, FeedError, open_input
from streamfilt.media.live.source import ReconnectingSource
from streamfilt.media.ports import Warn
from streamfilt.media.settings import SourceSettings, parse_size

_WRONG_MODE = re.compile(r"Could not set (video|audio) options|not supported by the")
_PRIVACY = {
    "dshow": "Settings > Privacy & security",
    "avfoundation": "System Settings > Privacy & Security, for this terminal",
}


def open_camera(wanted: str, settings: SourceSettings, warn: Warn) -> ReconnectingSource:
    """The way that works is kept for reconnecting."""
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
    if any(
        own.needs_libcamera and wanted in (str(own.number), own.address, own.name)
        for own in list_devices("camera")
    ):
        raise StreamfiltError(f"cannot open {name}: {PI_ADVICE}")
    # FFmpeg's last try asked for the least, and OpenCV never says why.
    telling = [failure for failure in failures if "OpenCV" not in str(failure)] or failures
    raise StreamfiltError(f"cannot open {name}: {explain('camera', telling[-1])}")


def _ways(wanted: str, settings: SourceSettings) -> Iterator[Callable[[], Feed]]:
    if settings.backend == "lavfi":
        yield lambda: AvFeed(open_input(wanted, "lavfi", {}))
        return
    driver = listing.DRIVER
    # Where FFmpeg lists no camera at all, OpenCV may still find one.
    is_unlisted = driver != "v4l2" and wanted.isdecimal() and not list_devices("camera")
    if settings.backend == "ffmpeg" or (settings.backend is None and not is_unlisted):
        camera = find_device("camera", wanted)
        modes = list_modes(camera) if driver == "avfoundation" else []
        for options in device_options(driver, settings, modes):
            yield partial(_connect, wanted, options)
    if settings.backend != "ffmpeg":
        yield partial(_connect_opencv, wanted, settings)


def _connect(wanted: str, options: dict[str, str]) -> Feed:
    return DeviceFeed(listing.DRIVER, target_of("camera", find_again("camera", wanted)), options)


def _connect_opencv(wanted: str, settings: SourceSettings) -> Feed:
    is_path = bool(re.search(r"[/\\.]", wanted))
    target = wanted if is_path else _opencv_number(wanted)
    options = {
        # On Windows only DirectShow takes a codec, and it counts cameras as FFmpeg does.
        "api": "CAP_DSHOW" if listing.DRIVER == "dshow" and not is_path else "CAP_ANY",
        "coding": settings.input_format or ("mjpeg" if too_fast_for_raw(settings) else None),
        "size": settings.size and parse_size(settings.size),
        "fps": settings.fps,
        "is_file": is_path and Path(wanted).is_file(),
    }
    return DeviceFeed("opencv", target, options)


def _opencv_number(wanted: str) -> int:
    cameras = list_devices("camera") if listing.DRIVER == "avfoundation" else []
    if wanted.isdecimal() and not cameras:
        return int(wanted)
    camera = find_again("camera", wanted)
    if not cameras:
        return camera.number or 0
    # On a Mac, OpenCV sorts the cameras by their identities.
    known = {} if all(own.uid for own in cameras) or len(cameras) == 1 else _mac_identities()
    uids = {own: own.uid or known.get(own.name, "") for own in cameras}
    if len(set(uids.values()) - {""}) < len(cameras) > 1:
        raise FeedError("OpenCV's number for it cannot be told: use --backend ffmpeg", ImportError)
    return sorted(cameras, key=uids.__getitem__).index(camera)


def _mac_identities() -> dict[str, str]:
    with suppress(OSError, subprocess.SubprocessError, ValueError, LookupError):
        command = ["system_profiler", "-json", "SPCameraDataType"]
        report = json.loads(subprocess.run(command, capture_output=True, timeout=10).stdout)
        return {own["_name"]: own["spcamera_unique-id"] for own in report["SPCameraDataType"]}
    return {}


def find_again(kind: Kind, wanted: str) -> Device:
    """For each connection, since a device that was unplugged may return as another."""
    try:
        return find_device(kind, wanted)
    except StreamfiltError as error:
        raise FeedError(str(error), FileNotFoundError) from None


def _warn_if_other_mode(source: ReconnectingSource, settings: SourceSettings, warn: Warn) -> None:
    format, rate = source.info.format, float(source.info.rate)
    if settings.size and parse_size(settings.size) != (format.width, format.height):
        warn(f"the camera gives {format.width}x{format.height}, not {settings.size}")
    if settings.fps and abs(rate / settings.fps - 1) > 0.05:
        warn(f"the camera gives {rate:.4g} fps, not {settings.fps:g}")


def explain(kind: Kind, failure: FeedError) -> str:
    privacy = _PRIVACY.get(listing.DRIVER)
    if issubclass(failure.kind, ImportError):
        return str(failure)
    said = f"{failure} {failure.log}"  # ALSA's reader gives the cause only in its log
    if issubclass(failure.kind, FileNotFoundError) or "(No such file" in said:
        return f"no such {kind}; {LIST_THEM}"
    # These two systems answer every refusal alike, and a Mac may just send nothing.
    if privacy and not _WRONG_MODE.search(failure.log):
        return f"it is in use, or not allowed: close other programs, and allow it in {privacy}"
    if issubclass(failure.kind, PermissionError) or "(Permission denied" in said:
        return f"no permission: join the group '{'video' if kind == 'camera' else 'audio'}'"
    if "busy" in said:
        return "it is in use: close the other program"
    modes = "try another --size, --fps or --input-format, or " * (kind == "camera")
    return f"{failure}: {modes}{LIST_THEM}"
