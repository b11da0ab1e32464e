"""Making frames into what an encoder takes. The usual frame needs none of it, and is not copied."""

from dataclasses import replace
from fractions import Fraction

import av
from av.video.reformatter import Interpolation, VideoReformatter

from streamfilt.frame import Frame
from streamfilt.media.avframe import (
    BT601,
    BT709,
    CAREFUL,
    FULL,
    LIMITED,
    MATRIX_TAGS,
    RGB,
    SD_ROWS,
    UNSPECIFIED,
    ColourTags,
    scaler_colorspace,
    scaler_matrix,
    to_av,
)
from streamfilt.media.encode import changes
from streamfilt.media.encode.codecs import Encoding
from streamfilt.media.encode.params import StreamParams
from streamfilt.media.graph import Graph, Node, PaletteGraph
from streamfilt.media.pixels import layout_of
from streamfilt.media.ports import Warn

_INTERPOLATION = CAREFUL | Interpolation.FULL_CHR_H_INP
_LIMITED_RANGE_ONLY = ("mpeg", "wmv", "prores", "h263", "flv", "dnxhd", "dvvideo")
_RARE_MATRIX = (
    "FFmpeg cannot convert this video's colour matrix, so the colours will be off: .mkv keeps it"
)


class Fitter:
    """`width`, `height`, `tags` and `pixel_aspect` describe the pictures that come out."""

    def __init__(
        self, params: StreamParams, encoding: Encoding, warn: Warn, *, upright: bool
    ) -> None:
        """`upright` turns the picture itself, for an output that cannot say how to turn it."""
        self._params, self._encoding, self._warn = params, encoding, warn
        self._upright = upright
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
        self._current, self._prepare = params, Graph(self._nodes(params))
        restore: list[Node] = (
            [("setfield", self.field_order)] if uneven and self.field_order else []
        )
        self._finish = PaletteGraph() if encoding.encoder == "gif" else Graph(restore)
        self._letterbox = Graph([("pad", f"{width}:{height}:-1:-1")])
        self._reformatter = VideoReformatter()
        self._warned: set[str] = set()

    def __call__(self, frame: Frame) -> av.VideoFrame:
        first, current = self._params, self._params.following(frame)
        if current != self._current:
            self._current, self._prepare = current, Graph(self._nodes(current))
            for what, remedy in changes.changes(first, current):
                if remedy not in self._warned:
                    self._warned.add(remedy)
                    self._warn(f"{what} at {frame.seconds:.1f} s: {remedy}")
        size = frame.format.width, frame.format.height
        is_reshaped = changes.widening(first, current) != 1 or current.turn[0] != first.turn[0]
        if is_reshaped or size != (first.format.width, first.format.height):
            return self._finish(self._reshape(self._prepare(to_av(frame))))
        if size != self._padded:
            frame = _extend(frame, *self._padded)
        return self._finish(self._convert(self._prepare(to_av(frame)), self.width, self.height))

    def _nodes(self, current: StreamParams) -> list[Node]:
        first, nodes = self._params, list[Node]()
        if current.field_order and self.field_order and current.field_order != self.field_order:
            nodes += [("setfield", current.field_order), ("fieldorder", self.field_order)]
        if current.format.interlaced or first.field_order:
            nodes.append(("setfield", self._order_in_scaler))
        if self._upright or current.turn != first.turn:
            nodes += current.upright_nodes + ([] if self._upright else first.upright_nodes[::-1])
        if changes.has_other_gamut(first, current):
            tags = first.tags
            wanted = {"out_transfer": tags.transfer, "out_primaries": tags.primaries}
            known = (f"{key}={value}" for key, value in wanted.items() if value != UNSPECIFIED)
            nodes.append(("scale", ":".join([*known, "intent=perceptual"])))
        # These encoders read the aspect from each frame.
        if self._encoding.encoder in ("ffv1", "png", "mjpeg") and self.pixel_aspect:
            nodes.append(("setsar", f"sar={self.pixel_aspect}:max=65535"))
        return nodes

    def _reshape(self, picture: av.VideoFrame) -> av.VideoFrame:
        """Scale a frame of another size or aspect to the first frame's, adding bars as needed."""
        first, current = self._params, self._current

        def shape(params: StreamParams, pixels: Fraction) -> Fraction:
            stored = Fraction(params.format.width, params.format.height) * pixels
            return 1 / stored if params.turn[0] else stored

        aspect = first.pixel_aspect or Fraction(1)
        widening = shape(current, aspect * changes.widening(first, current)) / shape(first, aspect)
        if abs(widening - 1) < 0.03:
            return self._convert(picture, self.width, self.height)
        if first.turn[0] and not self._upright:
            widening = 1 / widening
        width = max(2, int(self.width * min(1.0, float(widening))) & ~1)
        height = max(4, int(self.height / max(1.0, float(widening))) & ~3)
        boxed = self._letterbox(self._convert(picture, width, min(height, self.height)))
        return self._convert(boxed, self.width, self.height, is_matched=True)

    def _convert(
        self, picture: av.VideoFrame, width: int, height: int, is_matched: bool = False
    ) -> av.VideoFrame:
        target, tags = self._encoding.pixel_format, self.tags
        same_shape = (picture.format.name, picture.width, picture.height) == (target, width, height)
        yuv = layout_of(target).colour == "yuv"
        same_range = not yuv or (picture.color_range == FULL) == (tags.range == FULL)
        recolour = yuv and (
            layout_of(picture.format.name).colour != "yuv"
            or (self._encoding.encoder == "mjpeg" and picture.colorspace not in (5, UNSPECIFIED))
        )
        matrix = tags.matrix
        if yuv and not is_matched and changes.has_other_matrix(self._params, self._current):
            recolour, picture.colorspace = True, MATRIX_TAGS[self._current.format.matrix]
            matrix = MATRIX_TAGS[self._params.format.matrix] if matrix == UNSPECIFIED else matrix
        if not (same_shape and same_range) or recolour:
            if (nearest := scaler_matrix(picture.colorspace)) != picture.colorspace:
                picture.colorspace = nearest
                if (recolour or not yuv) and _RARE_MATRIX not in self._warned:
                    self._warned.add(_RARE_MATRIX)
                    self._warn(_RARE_MATRIX)
            picture = self._reformatter.reformat(
                picture,
                width,
                height,
                target,
                dst_colorspace=scaler_colorspace(matrix) if recolour else None,
                dst_color_range=tags.range or (LIMITED if yuv else FULL),
                interpolation=_INTERPOLATION,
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
        high_definition = params.format.height > SD_ROWS and encoding.encoder != "y4m"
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
