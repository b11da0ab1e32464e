"""A camera that other programs can choose, through pyvirtualcam."""

import math
import sys

import numpy as np

from streamfilt.errors import StreamfiltError
from streamfilt.frame import Frame, FrameFormat, Plane
from streamfilt.media.encode.params import StreamParams
from streamfilt.media.live.devices import linux
from streamfilt.media.live.sinks.display import Display
from streamfilt.media.ports import Sink, Warn
from streamfilt.simd.lang.lanes import source
from streamfilt.simd.lang.maths import mul_q15
from streamfilt.simd.lang.memo import once
from streamfilt.simd.runtime.job import Port, connect
from streamfilt.simd.runtime.kernel import Kernel
from streamfilt.simd.runtime.pool import Schedule

SYSTEM = sys.platform
# pyvirtualcam takes the rows of a Mac's buffers to be unpadded, which only some sizes are.
_SAFE_ON_MACOS = ((640, 480), (1280, 720), (1920, 1080))
HOW_TO_GET_ONE = {
    "linux": "install v4l2loopback (Debian, Ubuntu: v4l2loopback-dkms), then run: "
    "sudo modprobe v4l2loopback exclusive_caps=1 card_label=streamfilt",
    "darwin": "install OBS Studio 30 or later, click Start Virtual Camera once, allow its "
    "extension in System Settings, then quit OBS",
    "win32": "install OBS Studio, which brings the OBS Virtual Camera, and keep OBS from using it",
}


def _differs_only_in_range(params: StreamParams, display: Display) -> bool:
    """Whether frames need only go from full to limited range, as a webcam's MJPEG does."""
    wanted = FrameFormat(display.width, display.height, "yuv", 8, (1, 1), matrix="bt601")
    return params.format == wanted and not params.upright_nodes


class VirtualCamera(Sink):
    live = True

    def __init__(self, device: str | None, params: StreamParams, warn: Warn) -> None:
        how = HOW_TO_GET_ONE.get(SYSTEM, HOW_TO_GET_ONE["linux"])
        try:
            import pyvirtualcam
        except ImportError:
            raise StreamfiltError(
                f"virtualcam needs a package: pip install pyvirtualcam. For the device, {how}"
            ) from None
        display = Display(params, "yuv420p")
        size = display.width, display.height
        if SYSTEM == "darwin" and size not in _SAFE_ON_MACOS:
            fitting = (box for box in _SAFE_ON_MACOS[1:] if size[0] <= box[0] and size[1] <= box[1])
            box = next(fitting, _SAFE_ON_MACOS[-1])
            display = Display(params, "yuv420p", box=box)
            warn("the picture is fitted into {}x{}: at other sizes a Mac shows green".format(*box))
        self._display = display
        self._converter = (
            _RangeConverter(params.format) if _differs_only_in_range(params, display) else None
        )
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
        entry = linux.camera_at(self._camera.device)
        name = entry.name if entry else self._camera.device
        self.description = f"Choose the camera '{name}' in your other program."

    def write(self, frame: Frame, original: Frame) -> None:
        if self._converter and frame.format == self._converter.format:
            self._camera.send(self._converter(frame))
        else:
            self._camera.send(self._display(frame).to_ndarray())

    def close(self) -> None:
        self._camera.close()


@once
def _range_kernel(old_zero: int, new_zero: int, span: int) -> Kernel:
    scaled = mul_q15(source("full", 0, 255) - old_zero, round(span / 255 * (1 << 15)))
    return Kernel((scaled + new_zero).within(0, 255))


class _RangeConverter:
    """Full-range 4:2:0 as limited-range I420. FFmpeg's scaler takes several times as long."""

    def __init__(self, format: FrameFormat) -> None:
        self.format, sizes = format, list(map(math.prod, format.shapes))
        self._whole = np.empty(sum(sizes), np.uint8)
        self._ports = [Port(shape, np.uint8) for shape in format.shapes]
        kernels = [_range_kernel(0, 16, 219), *[_range_kernel(128, 128, 224)] * 2]
        planes = np.split(self._whole, np.cumsum(sizes[:2]))
        jobs = [
            kernel.bind([plane.reshape(port.shape)], {"full": port})
            for kernel, plane, port in zip(kernels, planes, self._ports, strict=True)
        ]
        self._converting = Schedule(jobs)

    def __call__(self, frame: Frame) -> Plane:
        """Returns the planes end to end, in a buffer that the next call overwrites."""
        connect(self._ports, frame.planes)
        self._converting.run()
        return self._whole
