"""`streamfilt devices`: list the cameras."""

from streamfilt.cli.console import printable, say


def command() -> None:
    """List the cameras, with the name to give to `run`."""
    from streamfilt.media.live.cameras import list_cameras

    cameras = list_cameras()
    for camera in cameras:
        path = f"  ({camera.device})" if camera.device.startswith("/") else ""
        print(printable(f"camera:{camera.number}  {camera.name}{path}"))
    if not cameras:
        say("No camera found. Is one plugged in, and may this program use it?")
        say("To try live mode without one: streamfilt run FILE --realtime --show")
