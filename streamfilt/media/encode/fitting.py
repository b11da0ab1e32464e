"""Making frames into what an encoder takes. The usual frame needs none of it, and is not copied."""

from dataclasses import replace
from fractions import Fraction

import av
import numpy as np
from av.video.reformatter import Colorspace, Interpolation, VideoReformatter

from streamfilt.frame import Frame, FrameFormat
from streamfilt.media.avframe import (
    BT601,
    BT709,
    FULL,
    LIMITED,
    RGB,
    UNSPECIFIED,
    AvFrame,
    ColourTags,
    to_av,
)
from streamfilt.media.encode.codecs import Encoding
from streamfilt.media.encode.params import StreamParams
from streamfilt.media.graph import Graph, PaletteGraph, Step
from streamfilt.media.pixels import layout_of
from streamfilt.media.ports import Warn

_CAREFUL = (
    Interpolation.BICUBIC
    | Interpolation.ACCURATE_RND
    | Interpolation.FULL_CHR_H_INT
    | Interpolation.FULL_CHR_H_INP
)
_LIMITED_RANGE_ONLY = ("mpeg", "wmv", "prores", "h263", "flv", "dnxhd", "dvvideo")
_SWS_MATRICES = {BT709: Colorspace.ITU709, 5: Colorspace.ITU601, BT601: Colorspace.ITU601}


class Fitter:
    """`width`, `height`, `tags` and `pixel_aspect` describe the pictures that come out."""

    def __init__(
        self, params: StreamParams, encoding: Encoding, warn: Warn, *, upright: bool
    ) -> None:
        """`upright` turns the picture itself, for an output that cannot say how to turn it."""
        self._params, self._encoding, self._warn = params, encoding, warn
        self._turn = params.turn if upright else (False, False, False)
        self.pixel_format = encoding.pixel_format
        self.tags = _tags_for(params, encoding)
        self.field_order = None if self._turn[0] else params.field_order
        width, height, aspect = params.format.width, params.format.height, params.pixel_aspect
        across, down = encoding.size_step[::-1] if self._turn[0] else encoding.size_step
        width, height = width + -width % across, height + -height % down
        self._padded = width, height
        if self._padded != (params.format.width, params.format.height):
            warn(
                f"{encoding.encoder} needs an even size, so an edge is repeated to make it "
                f"{width}x{height}: .webm, or --lossless to .mkv, keeps the size"
            )
        if encoding.encoder == "gif" and aspect and abs(aspect - 1) > 0.01:
            width, aspect = 2 * round(width * aspect / 2), Fraction(1)
            warn(f"GIF has only square pixels, so the video is scaled to {width}x{height}")
        if self._turn[0]:
            width, height, aspect = height, width, aspect and 1 / aspect
        self.width, self.height, self.pixel_aspect = width, height, aspect
        # The scaler converts field by field, but refuses fields with unequal chroma rows.
        uneven = params.format.shapes[1 % params.format.channels][0] % 2
        self._order_in_scaler = "prog" if uneven or not self.field_order else self.field_order
        self._prepare = Graph(self._steps())
        restore: list[Step] = (
            [("setfield", self.field_order)] if uneven and self.field_order else []
        )
        self._finish = PaletteGraph() if encoding.encoder == "gif" else Graph(restore)
        self._letterbox = Graph([("pad", f"{width}:{height}:-1:-1")])
        self._reformatter = VideoReformatter()
        self._resized = False

    def __call__(self, frame: Frame) -> av.VideoFrame:
        size = frame.format.width, frame.format.height
        if size != (self._params.format.width, self._params.format.height):
            return self._finish(self._resize(frame))
        if size != self._padded:
            frame = _extend(frame, *self._padded)
        return self._finish(self._convert(self._prepare(to_av(frame)), self.width, self.height))

    def _steps(self) -> list[Step]:
        transpose, across, down = self._turn
        aspect = self.pixel_aspect
        # These encoders read the aspect from each frame.
        stamps_aspect = self._encoding.encoder in ("ffv1", "png", "mjpeg") and aspect
        steps: list[tuple[object, Step]] = [
            (self._params.format.interlaced, ("setfield", self._order_in_scaler)),
            (transpose, ("transpose", "cclock_flip")),
            (across, ("hflip", None)),
            (down, ("vflip", None)),
            (stamps_aspect, ("setsar", f"sar={aspect}:max=65535")),
        ]
        return [step for needed, step in steps if needed]

    def _resize(self, frame: Frame) -> av.VideoFrame:
        """Bring a frame of another size to that of the first, keeping its shape."""
        first, format = self._params.format, frame.format
        if not self._resized:
            self._resized = True
            self._warn(
                f"the size changes to {format.width}x{format.height} at {frame.seconds:.1f} s: "
                f"such frames are scaled to the first size, {first.width}x{first.height}"
            )
        aspect = frame.pixel_aspect if isinstance(frame, AvFrame) else None
        widening = Fraction(format.width * first.height, format.height * first.width)
        if aspect and self._params.pixel_aspect:
            widening *= aspect / self._params.pixel_aspect
        picture = self._prepare(to_av(frame))
        if abs(widening - 1) < 0.03:
            return self._convert(picture, self.width, self.height)
        if self._turn[0]:
            widening = 1 / widening
        width = max(2, int(self.width * min(1.0, float(widening))) & ~1)
        height = max(2, int(self.height / max(1.0, float(widening))) & ~1)
        boxed = self._letterbox(self._convert(picture, width, height))
        return self._convert(boxed, self.width, self.height)

    def _convert(self, picture: av.VideoFrame, width: int, height: int) -> av.VideoFrame:
        target, tags = self._encoding.pixel_format, self.tags
        same_shape = (picture.format.name, picture.width, picture.height) == (target, width, height)
        yuv = layout_of(target).colour == "yuv"
        same_range = not yuv or (picture.color_range == FULL) == (tags.range == FULL)
        recolour = yuv and (
            layout_of(picture.format.name).colour != "yuv"
            or (self._encoding.encoder == "mjpeg" and picture.colorspace not in (5, UNSPECIFIED))
        )
        if not (same_shape and same_range) or recolour:
            if picture.colorspace not in (RGB, BT709, UNSPECIFIED, 4, 5, BT601, 7, 9):
                picture.colorspace = UNSPECIFIED  # a matrix that the scaler would refuse
            picture = self._reformatter.reformat(
                picture,
                width,
                height,
                target,
                dst_colorspace=_SWS_MATRICES.get(tags.matrix, Colorspace.ITU601)
                if recolour
                else None,
                dst_color_range=tags.range or (LIMITED if yuv else FULL),
                interpolation=_CAREFUL,
                threads=1,
            )
        tags.apply(picture)
        return picture


def _tags_for(params: StreamParams, encoding: Encoding) -> ColourTags:
    tags, colour = params.tags, encoding.layout.colour
    if encoding.encoder == "mjpeg":
        return replace(tags, range=FULL, matrix=5)
    if colour == "rgb":
        return replace(tags, range=FULL, matrix=RGB)
    if colour == "grey":
        full = params.format.full_range or params.format.colour != "grey"
        return replace(tags, range=FULL if full else LIMITED, matrix=UNSPECIFIED)
    if params.format.colour != "yuv":
        # y4m cannot name its matrix, and FFmpeg reads it as BT.601.
        high_definition = params.format.height > 576 and encoding.encoder != "y4m"
        return replace(tags, range=LIMITED, matrix=BT709 if high_definition else BT601)
    if tags.range == FULL and encoding.encoder.startswith(_LIMITED_RANGE_ONLY):
        return replace(tags, range=LIMITED)
    return tags


def _extend(frame: Frame, width: int, height: int) -> Frame:
    format = replace(frame.format, width=width, height=height)
    larger = replace(frame, format=format).blank()
    for target, plane in zip(larger.planes, frame.planes, strict=True):
        rows, columns = plane.shape
        target[:rows, :columns] = plane
        target[:rows, columns:] = plane[:, -1:]
        target[rows:] = target[rows - 1]
    return larger


class SideBySide:
    """Puts the original on the viewer's left and the result on the right, however it is turned."""

    def __init__(self, params: StreamParams) -> None:
        transposed, mirrored, _ = params.turn
        self._axis, self._order = 0 if transposed else 1, -1 if mirrored else 1
        self.params = replace(params, format=self._doubled(params.format))

    def __call__(self, frame: Frame, original: Frame) -> Frame:
        pair = replace(frame, format=self._doubled(frame.format)).blank()
        for target, *halves in zip(pair.planes, original.planes, frame.planes, strict=True):
            first, second = np.split(target, 2, self._axis)[:: self._order]
            for part, half in zip((first, second), halves, strict=True):
                part[...] = half[: part.shape[0], : part.shape[1]]
        return pair

    def _doubled(self, format: FrameFormat) -> FrameFormat:
        """Each half ends on a whole chroma sample."""
        across, down = format.chroma_shift
        if self._axis == 0:
            return replace(format, height=2 * (format.height >> down << down))
        return replace(format, width=2 * (format.width >> across << across))
