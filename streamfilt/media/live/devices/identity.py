"""Finding the same device again. Numbers and paths pass to others as devices come and go."""

from dataclasses import replace

from streamfilt.errors import StreamfiltError
from streamfilt.media.live.devices import linux, listing
from streamfilt.media.live.devices.listing import Device, DeviceKind, find_device, list_devices
from streamfilt.media.live.sources.feed import FeedError


def _identity(device: Device) -> tuple[str, str | None, str]:
    return device.name, device.uid, device.serial


class SameDevice:
    """The first call finds what the user named. Later ones find that device, or none."""

    def __init__(self, kind: DeviceKind, wanted: str) -> None:
        self._kind, self._wanted = kind, wanted
        self._first: Device | None = None

    def __call__(self) -> Device:
        if self._first is None:
            return self._remember()
        first, devices = self._first, self._present()
        alike = [device for device in devices if _identity(device) == _identity(first)]
        # Devices that nothing tells apart keep their order, as long as all of them are there.
        if alike and len(alike) == len(self._alike):
            return alike[self._rank]
        moved = [
            device
            for device in devices
            if (device.name, device.serial) == (first.name, first.serial)
        ]
        if first.serial and not self._shares_serial and len(moved) == 1:
            return moved[0]
        raise FeedError("it is not there", FileNotFoundError)

    def _remember(self) -> Device:
        try:
            found = find_device(self._kind, self._wanted)
        except StreamfiltError as error:
            raise FeedError(str(error), FileNotFoundError) from None
        if self._is_v4l2:
            entry = linux.camera_at(found.address)
            found = Device(None, *entry) if entry else replace(found, name="")
        if not found.name:  # a file, or a name that only ALSA knows
            return found
        namesakes = [device for device in self._present(found) if device.name == found.name]
        self._alike = [device for device in namesakes if _identity(device) == _identity(found)]
        self._rank = self._alike.index(found) if found in self._alike else 0
        # Cheap cameras of one make all have one serial number.
        self._shares_serial = sum(device.serial == found.serial for device in namesakes) > 1
        self._first = found
        return found

    @property
    def _is_v4l2(self) -> bool:
        return listing.driver_for(self._kind) == "v4l2"

    def _present(self, first: Device | None = None) -> list[Device]:
        if not self._is_v4l2:
            return list_devices(self._kind)
        first = first or self._first
        assert first
        entries = filter(None, [*linux.cameras(), linux.camera_at(first.address)])
        return list({device.uid: Device(None, *device) for device in entries}.values())
