"""The cameras and microphones that the system has, and finding one by what the user typed."""

import os
import re
import sys
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

import av
import av.device

from streamfilt.errors import StreamfiltError, suggestion
from streamfilt.media.live.devices import linux
from streamfilt.media.live.devices.feed import driver_log
from streamfilt.media.live.sources.feed import Absent

DeviceKind = Literal["camera", "microphone"]

DRIVER = {"darwin": "avfoundation", "win32": "dshow"}.get(sys.platform, "v4l2")
LIST_THEM = "see: streamfilt devices"
PI_ADVICE = (
    "a Raspberry Pi camera module needs libcamera: run "
    "rpicam-vid -t 0 -n --codec mjpeg -o - | streamfilt run - OUTPUT --live"
)
_PI_SENSORS = re.compile(r"unicam|rp1-cfe")
# A Mac lists its screens as cameras, and a Pi its codecs and image processors.
_NO_CAMERAS = re.compile(r"Capture screen \d+$|bcm2835-(codec|isp)|pispbe|rpivid|rpi-hevc")
_ALSA_SETTINGS = Path("/usr/share/alsa/alsa.conf")
_IDENTITY = re.compile(r"\s*\[(uid|serial):([^\]]*)\]")
_DSHOW_ENTRY = re.compile(r'"(.*)" \((.*)\)\s+Alternative name "(.*)"')


@dataclass(frozen=True)
class Device:
    number: int | None
    """The N of camera:N."""
    address: str
    """What FFmpeg calls it."""
    name: str = ""
    uid: str | None = None
    """It stays the same while the device stays plugged in at one place."""
    serial: str = ""

    @property
    def needs_libcamera(self) -> bool:
        return bool(_PI_SENSORS.match(self.name))


def driver_for(kind: DeviceKind) -> str:
    return "alsa" if (kind, DRIVER) == ("microphone", "v4l2") else DRIVER


def list_devices(kind: DeviceKind) -> list[Device]:
    if driver_for(kind) == "alsa":
        return [Device(number, *entry) for number, entry in enumerate(linux.microphones())]
    return _listed_by_ffmpeg(kind)


def _listed_by_ffmpeg(kind: DeviceKind) -> list[Device]:
    wanted, devices = "video" if kind == "camera" else "audio", list[Device]()
    entries = (entry for entry in _entries(driver_for(kind)) if wanted in (entry[2] or wanted))
    for position, (address, description, _) in enumerate(entries):
        numbered = re.fullmatch(r"(?:/dev/video)?(\d+)", address)
        name, uid = _IDENTITY.sub("", description), dict(_IDENTITY.findall(description)).get("uid")
        uid = address if DRIVER == "dshow" else uid
        if not _NO_CAMERAS.match(name):
            number = int(numbered[1]) if numbered else position
            devices.append(Device(number, address, " ".join(name.split()), uid))
    return sorted(devices, key=lambda device: device.number or 0)


def _entries(driver: str) -> list[tuple[str, str, str]]:
    """Each device's address, its description, and the media that it gives."""
    if driver == "alsa" and not _set_up_alsa():
        return []
    try:
        found = av.device.enumerate_input_devices(driver)
        return [(info.name, info.description, " ".join(info.media_types or [])) for info in found]
    except (av.FFmpegError, ValueError):
        # DirectShow's list fails as a whole if either kind has no device. Its log does not.
        log = driver_log(driver, "dummy", {"list_devices": "true"}) if driver == "dshow" else ""
        return [(address, name, media) for name, media, address in _DSHOW_ENTRY.findall(log)]


def _set_up_alsa() -> bool:
    """Point PyAV's ALSA, which looks elsewhere, at the system's settings. False without any."""
    if has_settings := _ALSA_SETTINGS.exists():
        os.environ.setdefault("ALSA_CONFIG_DIR", str(_ALSA_SETTINGS.parent))
    return has_settings


def _named(devices: list[Device], wanted: str) -> list[Device]:
    text = wanted.lower()
    exact = [device for device in devices if text in (device.name.lower(), device.address.lower())]
    return exact or [device for device in devices if text in device.name.lower()]


def find_device(kind: DeviceKind, wanted: str) -> Device:
    """`wanted` is a number, a path, or a name or a part of one."""
    if kind == "camera" and wanted.isdecimal() and DRIVER == "v4l2":
        return Device(int(wanted), f"/dev/video{int(wanted)}")
    if wanted.startswith(("/", ".")) and DRIVER == "v4l2":
        return Device(None, wanted)
    devices = list_devices(kind)
    if wanted.isdecimal():
        matches = [device for device in devices if device.number == int(wanted)]
    else:
        matches = _named(devices, wanted)
    if not matches and driver_for(kind) == "alsa" and not wanted.isdecimal():
        plugins = _named(_listed_by_ffmpeg(kind), wanted)  # a name like hw:1,0 is never listed
        return Device(None, plugins[0].address if plugins else wanted)
    if not matches:
        remedy = suggestion(wanted, [device.name.lower() for device in devices], LIST_THEM)
        raise Absent(f"no {kind} '{wanted}': {remedy}")
    if len({device.name.partition(" (input ")[0] for device in matches}) > 1:
        names = " and ".join(f"{kind}:{device.number} ({device.name})" for device in matches)
        raise StreamfiltError(f"'{wanted}' fits {names}: give the number")
    return matches[0]


def target_of(kind: DeviceKind, device: Device) -> str:
    """What FFmpeg's driver is asked to open."""
    address, is_camera = device.address, kind == "camera"
    if DRIVER == "dshow":
        return f"{'video' if is_camera else 'audio'}={address}"
    if DRIVER == "avfoundation":
        return f"{address}:none" if is_camera else f"none:{address}"
    if not is_camera:
        _set_up_alsa()
    return address
