"""A camera that other programs can choose, through pyvirtualcam."""

import sys

from streamfilt.errors import StreamfiltError
from streamfilt.frame import Frame
from streamfilt.media.encode.params import StreamParams
from streamfilt.media.live.display import Display
from streamfilt.media.ports import Sink

SYSTEM = sys.platform
HOW_TO_GET_ONE = {
    "linux": "install v4l2loopback (Debian, Ubuntu: v4l2loopback-dkms), then run: "
    "sudo modprobe v4l2loopback exclusive_caps=1 card_label=streamfilt",
    "darwin": "install OBS Studio 30 or later, click Start Virtual Camera once, allow its "
    "extension in System Settings, then quit OBS",
    "win32": "install OBS Studio, which brings the OBS Virtual Camera, and keep OBS from using it",
}


class VirtualCamera(Sink):
    live = True

    def __init__(self, device: str | None, params: StreamParams) -> None:
        how = HOW_TO_GET_ONE.get(SYSTEM, HOW_TO_GET_ONE["linux"])
        try:
            import pyvirtualcam
        except ImportError:
            raise StreamfiltError(
                f"virtualcam needs a package: pip install pyvirtualcam. For the device, {how}"
            ) from None
        self._display = display = Display(params, "yuv420p")
        try:
            self._camera = pyvirtualcam.Camera(
                display.width,
                display.height,
                float(params.rate),
                fmt=pyvirtualcam.PixelFormat.I420,
                device=device,
            )
        except RuntimeError as error:
            cause = str(error).partition("\n")[0].partition("backend: ")[2].partition(". ")[0]
            raise StreamfiltError(f"no virtual camera ({cause}): {how}") from None
        self.description = f"Choose the camera '{self._camera.device}' in your other program."

    def write(self, frame: Frame, original: Frame) -> None:
        self._camera.send(self._display(frame).to_ndarray())

    def close(self) -> None:
        self._camera.close()
