"""Writing YUV4MPEG2. FFmpeg's muxer would copy every row, and lose the pixel aspect."""

import os
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

import numpy as np

from streamfilt.errors import UsageError
from streamfilt.frame import Frame
from streamfilt.media import stdout
from streamfilt.media.avframe import FULL, LIMITED, planes_of
from streamfilt.media.encode.codecs import choose_encoding
from streamfilt.media.encode.containers import Y4M
from streamfilt.media.encode.fitting import Fitter
from streamfilt.media.encode.params import StreamParams
from streamfilt.media.encode.quality import encoder_options
from streamfilt.media.encode.video import SteadyRate
from streamfilt.media.ports import Warn
from streamfilt.media.settings import OutputSettings

_SITINGS = {1: "mpeg2", 3: "paldv"}
_RANGES = {LIMITED: " XCOLORRANGE=LIMITED", FULL: " XCOLORRANGE=FULL"}
_FIELDS = {None: "p", "tff": "t", "bff": "b"}


class Y4mWriter:
    def __init__(
        self, path: Path | None, params: StreamParams, settings: OutputSettings, warn: Warn
    ) -> None:
        """A path of None stands for standard output."""
        if settings.codec:
            raise UsageError("y4m is raw video: leave out --codec, or write .mkv")
        encoding = choose_encoding(Y4M, params, settings, warn)
        encoder_options(
            encoding, params, settings, warn
        )  # y4m has no options, but this checks them
        self.fit = Fitter(params, encoding, warn, upright=True)
        self._steady = SteadyRate(Y4M, params.rate, warn)
        self._pending = _header(self.fit, params).encode()
        if path is None:
            self._file = os.fdopen(os.dup(stdout.descriptor()), "wb")
        else:
            self._file = path.open("wb")

    def write(self, frame: Frame) -> None:
        self.write_samples(frame.seconds, self.samples(frame))

    def samples(self, frame: Frame) -> list[memoryview]:
        return [np.ascontiguousarray(plane).data for plane in planes_of(self.fit(frame))]

    def write_samples(self, seconds: float, samples: Iterable[memoryview]) -> None:
        self._steady.count(seconds)
        self._file.write(self._pending + b"FRAME\n")
        self._pending = b""
        self._file.writelines(samples)
        self._file.flush()  # whoever reads a pipe should not wait for the next frame

    def close(self) -> None:
        self._file.close()

    def abandon(self) -> None:
        with suppress(OSError):
            self._file.close()


def _header(fit: Fitter, params: StreamParams) -> str:
    name = fit.pixel_format.removesuffix("le")
    if name == "yuv420p":
        colour = f"420{_SITINGS.get(params.chroma_location, 'jpeg')}"
    elif name == "yuva444p":
        colour = "444alpha"
    else:
        colour = name.replace("gray", "mono").removeprefix("yuv").removesuffix("p")
    aspect = fit.pixel_aspect.as_integer_ratio() if fit.pixel_aspect else (0, 0)
    return (
        f"YUV4MPEG2 W{fit.width} H{fit.height} F{params.rate.numerator}:{params.rate.denominator} "
        f"I{_FIELDS[fit.field_order]} A{aspect[0]}:{aspect[1]} C{colour}"
        f"{_RANGES.get(fit.tags.range, '')}\n"
    )
