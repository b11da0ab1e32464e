"""The process that holds a camera or a microphone.

No driver heeds a time-out, so only killing its process frees a device that has gone silent. On
macOS, OpenCV also needs a main thread to ask for permission, and no av beside it.

Its stdin carries a request as a line of JSON. Its stdout carries records: a line of JSON, then
as many bytes as its `size` says. The first describes the stream, and an `error` is the last.
"""

import json
import os
import struct
import sys
import time
from contextlib import suppress
from io import FileIO
from itertools import count
from threading import Thread
from typing import Any, BinaryIO

_POLL_SECONDS, _LOG_LINES = 0.002, 5000
_FOURCC = {"mjpeg": "MJPG", "yuyv422": "YUYV", "uyvy422": "UYVY", "yuv420p": "YU12", "gray": "GREY"}
# From Linux's videodev2.h, for 64 bits.
_GET_FORMAT, _GET_STANDARD, _NTSC = 0xC0D05604, 0x80085617, 0xF900
_ORDER_BY_STANDARD, _FIELD_ORDERS = 4, {8: "tff", 9: "bff"}


def main() -> None:
    # Drivers print to stdout, so the records get a copy of it and the rest goes to stderr.
    output, stdin = os.fdopen(os.dup(1), "wb"), FileIO(0)
    os.dup2(2, 1)
    request = json.loads(stdin.readline())
    reader = _read_opencv if request["driver"] == "opencv" else _read_ffmpeg
    with suppress(BrokenPipeError):
        reader(request, output, Thread(target=_exit_when_closed, args=(stdin,), daemon=True))
    os._exit(0)


def _exit_when_closed(stdin: FileIO) -> None:
    stdin.read()
    os._exit(0)


def _send(output: BinaryIO, data: Any = b"", **record: Any) -> None:
    view = memoryview(data).cast("B")
    output.write(json.dumps(record | {"size": len(view)}).encode() + b"\n")
    output.write(view)
    output.flush()


def _read_ffmpeg(request: dict[str, Any], output: BinaryIO, exit_watcher: Thread) -> None:
    import av

    exit_watcher.start()  # not before the import: on Windows, reading stdin blocks loading a DLL
    av.logging.set_level(av.logging.INFO)
    av.logging.set_skip_repeated(False)
    with av.logging.Capture(local=False) as log:
        try:
            container = av.open(request["target"], "r", request["driver"], request["options"])
            _describe(output, container.streams[0], _field_order(request["target"]))
            av.logging.set_level(None)
            while _send_packets(output, container):
                time.sleep(_POLL_SECONDS)
        except (av.FFmpegError, ValueError) as error:
            cause = getattr(error, "strerror", str(error))
            text = "".join(message for _, _, message in log[:_LOG_LINES])
            _send(output, error=type(error).__name__, cause=cause, log=text)


def _describe(output: BinaryIO, stream: Any, field_order: str | None) -> None:
    context = stream.codec_context
    if stream.type == "audio":
        settings = {"sample_rate": context.sample_rate, "layout": f"{context.channels}c"}
        return _send(output, codec=context.name, settings=settings)
    names = ("width", "height", "pix_fmt", "bits_per_coded_sample", "color_range", "colorspace")
    settings = {name: value for name in names if (value := getattr(context, name))}
    rate = stream.average_rate or context.framerate or stream.base_rate
    rate = rate.numerator / rate.denominator if rate and rate.denominator else 0
    about = {"codec": context.name, "settings": settings, "rate": rate, "field_order": field_order}
    _send(output, context.extradata or b"", **about)


def _field_order(target: str | int) -> str | None:
    """Ask a capture card's V4L2 driver, since neither FFmpeg nor OpenCV does."""
    if sys.platform != "linux" or not str(target).startswith(("/", ".")):
        return None
    from fcntl import ioctl

    with suppress(OSError), FileIO(target) as device:
        format = ioctl(device, _GET_FORMAT, struct.pack("I204x", 1))
        if (field := struct.unpack_from("I", format, 20)[0]) != _ORDER_BY_STANDARD:
            return _FIELD_ORDERS.get(field)
        with suppress(OSError):  # HDMI has no standard
            if struct.unpack("Q", ioctl(device, _GET_STANDARD, bytes(8)))[0] & _NTSC:
                return "bff"
        return "tff"
    return None


def _send_packets(output: BinaryIO, container: Any) -> bool:
    """Returns True if the driver has no packet yet (EAGAIN), as a Mac's between frames."""
    try:
        for packet in container.demux(container.streams[0]):
            if packet.size:
                stamp = None if packet.pts is None else packet.pts * float(packet.time_base)
                _send(output, packet, stamp=stamp, age=_age(stamp), is_key=packet.is_keyframe)
    except BlockingIOError:
        return True
    return False


def _age(stamp: float | None) -> float | None:
    """Seconds since the capture, if the driver's clock is one of the system's."""
    ages = [] if stamp is None else [now - stamp for now in (time.time(), time.monotonic())]
    return next((age for age in ages if 0 <= age < 2), None)


def _read_opencv(request: dict[str, Any], output: BinaryIO, exit_watcher: Thread) -> None:
    os.environ.setdefault("OPENCV_LOG_LEVEL", "SILENT")
    try:
        import cv2
    except ImportError as error:
        cause = f"OpenCV does not load ({error}): install libGL"
        return _send(output, error="ImportError", cause=cause)
    exit_watcher.start()
    options = request["options"]
    capture = cv2.VideoCapture(request["target"], getattr(cv2, options["api"]))
    if not capture.isOpened():
        return _send(output, error="FileNotFoundError", cause="OpenCV cannot open it")
    code = _FOURCC.get(options["coding"], (options["coding"] or "").upper())
    fourcc = int.from_bytes(code.encode("ascii", "replace")[:4].ljust(4), "little") if code else 0
    width, height = options["size"] or (0, 0)
    # V4L2 wants the codec before the size, and DirectShow forgets it at each change.
    for name, value in (
        ("FOURCC", fourcc),
        ("FRAME_WIDTH", width),
        ("FRAME_HEIGHT", height),
        ("FPS", options["fps"]),
        ("FOURCC", fourcc * (options["api"] == "CAP_DSHOW")),
    ):
        if value:
            capture.set(getattr(cv2, f"CAP_PROP_{name}"), value)
    given = (int(capture.get(cv2.CAP_PROP_FOURCC)) & 0xFFFFFFFF).to_bytes(4, "little")
    coding = f"{given.decode() if given.isalnum() else 'video'} through OpenCV"
    rate = capture.get(cv2.CAP_PROP_FPS)
    _send(output, coding=coding, rate=rate, field_order=_field_order(request["target"]))
    for number in count():
        is_read, pixels = capture.read()
        if not is_read:
            return
        # A camera's stamps mean something else in each of OpenCV's back ends.
        stamp = number / (rate or 25) if options["is_file"] else None
        _send(output, pixels.ravel(), shape=pixels.shape, stamp=stamp)
