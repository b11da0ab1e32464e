"""Frames as JPEG and PNG files, upright and at their own size."""

from dataclasses import replace
from fractions import Fraction
from itertools import count

import av
import numpy as np

from streamfilt.frame import Frame, FrameFormat
from streamfilt.media.avframe import FULL, untimed
from streamfilt.media.encode.params import StreamParams
from streamfilt.media.graph import Graph

REMOVED_GAIN = 8
# This is the finest quantiser that MJPEG usually takes: a coarser step would hide noise.
_JPEG = {"qmin": "2", "qmax": "2", "huffman": "default"}
_PNG = {"compression_level": "1", "pred": "sub"}


def shown_size(params: StreamParams, format: FrameFormat) -> tuple[int, int]:
    """The width and height when upright, and with square pixels."""
    size = max(round(format.width * (params.pixel_aspect or 1)), 1), format.height
    return (size[1], size[0]) if params.turn[0] else size


class StillEncoder:
    """Not thread-safe. A lossless picture is 8-bit RGB, and is not scaled to square its pixels."""

    def __init__(self, params: StreamParams, lossless: bool) -> None:
        self._params, self._lossless = params, lossless
        self._format: FrameFormat | None = None
        self._count = count()

    def __call__(self, frame: Frame) -> bytes:
        if frame.format != self._format:
            self._set_up(frame.format)
        picture = self._graph(untimed(frame))
        picture.pts, picture.time_base = next(self._count), self._encoder.time_base
        return b"".join(map(bytes, self._encoder.encode(picture)))

    def _set_up(self, format: FrameFormat) -> None:
        params = replace(self._params, pixel_aspect=None) if self._lossless else self._params
        width, height = shown_size(params, format)
        if self._lossless:
            codec, pixels, options = "png", "rgb24", _PNG
            how = "flags=bilinear+accurate_rnd+full_chroma_int:sws_dither=none"
        else:
            codec, pixels, options = "mjpeg", "yuv420p", _JPEG
            how = "flags=bilinear:out_color_matrix=bt601:out_range=pc"
        scale = ("scale", f"{width}:{height}:{how}")
        self._graph = Graph([*params.upright_nodes, scale, ("format", pixels)])
        encoder = av.CodecContext.create(codec, "w")
        assert isinstance(encoder, av.VideoCodecContext)
        encoder.width, encoder.height, encoder.pix_fmt = width, height, pixels
        encoder.color_range, encoder.time_base = FULL, Fraction(1, 25)
        encoder.options, encoder.thread_count = dict(options), 1
        self._encoder, self._format = encoder, format


def removed(filtered: Frame, original: Frame) -> Frame:
    """What the filters took away, amplified, round middle grey."""
    result, format = original.blank(), original.format
    for new, before, after in zip(result.planes, original.planes, filtered.planes, strict=True):
        change = np.subtract(before, after, dtype=np.int16 if format.bits <= 10 else np.int32)
        new[:] = (change * REMOVED_GAIN + (format.peak + 1) // 2).clip(0, format.peak)
    return result
