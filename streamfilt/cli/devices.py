"""`streamfilt devices`: list the cameras and the microphones."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

from streamfilt.cli.console import printable, say

if TYPE_CHECKING:
    from streamfilt.media.live.devices.modes import Mode


def command() -> None:
    """List the cameras with their modes, and the microphones, by the names that `run` takes."""
    from streamfilt.media.live.devices.listing import PI_ADVICE, list_devices
    from streamfilt.media.live.devices.modes import list_modes

    cameras = list_devices("camera")
    for camera in cameras:
        path = f"  ({camera.address})" if camera.address.startswith("/") else ""
        print(printable(f"camera:{camera.number}  {camera.name}{path}"))
        for line in () if camera.needs_libcamera else _by_coding(list_modes(camera)):
            print(printable(f"    {line}"))
    for microphone in list_devices("microphone"):
        print(printable(f"--microphone {microphone.number}  {microphone.name}"))
    if any(camera.needs_libcamera for camera in cameras):
        say(f"Note: {PI_ADVICE}")
    if not cameras:
        say("No camera found. Is one plugged in, and may this program use it?")
        say("To try live mode without one: streamfilt run FILE --realtime --show")


def _by_coding(modes: list["Mode"]) -> Iterator[str]:
    for coding in dict.fromkeys(mode.coding for mode in modes):
        coded = (mode for mode in modes if mode.coding == coding)
        sizes = ("{}x{}".format(*m.size) + (f"@{m.rate:.4g}" if m.rate else "") for m in coded)
        yield " ".join([f"{coding}:"] * bool(coding) + list(sizes))
