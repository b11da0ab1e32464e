"""How each decoded picture is to be shown. Any of it may change in the middle of a stream."""

import struct
from dataclasses import replace
from fractions import Fraction

import av
from av.video.reformatter import VideoReformatter

from streamfilt.frame import FieldOrder
from streamfilt.media.avframe import UNSPECIFIED, AvFrame, fraction, from_av, side_data
from streamfilt.media.graph import Graph

# FFmpeg's TT and TB both have the top field first in practice, as its own muxers write them.
FIELD_ORDERS: dict[int, FieldOrder] = {2: "tff", 3: "bff", 4: "tff", 5: "bff"}
_GIVEN_ORDERS: dict[str | None, FieldOrder | None] = {
    "tff": "tff",
    "bff": "bff",
    "progressive": None,
}
_STAYS_INTERLACED = 12
"""A stream counts as interlaced until so many frames in a row are progressive. Some encoders flag
each frame by its content, and the filters must not keep switching."""
_SAME_ASPECT = 0.002
_COLOUR_TAGS = ("colorspace", "color_trc", "color_primaries")


def pixel_aspect_of(picture: av.VideoFrame) -> Fraction | None:
    """PyAV hides the aspect, so a filter encodes it in a picture's width, ten bits at a time."""
    corner, aspect = Graph([("crop", "min(iw,4):min(ih,4):exact=1")])(picture), Fraction(0)
    for unit in (1 << bits for bits in (0, 10, 20, 30)):
        width = f"1+mod(floor(sar*{unit}),1024)"
        encoder = Graph([("scale", f"w='{width}':h=2:flags=neighbor:eval=frame")])
        aspect += Fraction(encoder(corner).width - 1, unit)
    return aspect.limit_denominator(10_000) or None


class FieldOrders:
    """Tells the field order of each picture of a stream."""

    def __init__(self) -> None:
        self._order: FieldOrder | None = None
        self._progressive_for = 0
        self._top_first = Graph([("select", "eq(interlace_type,TOPFIRST)")])

    def of(self, picture: av.VideoFrame) -> FieldOrder | None:
        if picture.interlaced_frame:
            is_top_first = self._top_first.pass_through(picture) is not None
            self._order, self._progressive_for = "tff" if is_top_first else "bff", 0
        else:
            self._progressive_for += 1
            if self._progressive_for == _STAYS_INTERLACED:
                self._order = None
        return self._order


class PictureReader:
    """Makes frames of a stream's pictures. PyAV hides some of their flags, but filters see them."""

    def __init__(
        self,
        stream: av.VideoStream | None = None,
        are_images: bool = False,
        stated_order: FieldOrder | None = None,
        fields: str | None = None,
    ) -> None:
        """`are_images` says that each picture has its own rotation. In a video, a rotation lasts
        until the next one.

        `fields` is the user's setting, which overrides what the stream states.
        """
        self._fields = fields
        self._reformatter, self._are_images = VideoReformatter(), are_images
        self._stated_order = stated_order
        self._orders = FieldOrders()
        self._stated_colours: dict[str, int] = {}
        self._stated_aspect: Fraction | None = None
        self._coded: Fraction | None = None
        if stream is not None:
            context = stream.codec_context
            self._stated_aspect = fraction(stream.sample_aspect_ratio) or None
            self._coded = fraction(context.sample_aspect_ratio) or None
            if context.codec.intra_only:  # as with v210 and ProRes, only the container may know
                self._stated_order = FIELD_ORDERS.get(context.field_order)
                self._stated_colours = {tag: getattr(context, tag) for tag in _COLOUR_TAGS}
        self._first_coded = self._coded
        self._count = 0
        self._matrix: tuple[int, ...] | None = None
        self._rotation = 0

    def read(
        self, picture: av.VideoFrame, pts: int, time_base: Fraction, coded_aspect: Fraction | None
    ) -> AvFrame:
        """`coded_aspect` is the decoder's current aspect, which may be that of a later picture."""
        order = _GIVEN_ORDERS.get(self._fields, self._orders.of(picture) or self._stated_order)
        aspect = self._pixel_aspect(picture, coded_aspect)
        for tag, stated in self._stated_colours.items():
            if getattr(picture, tag) == UNSPECIFIED and not self._are_images:
                setattr(picture, tag, stated)
        frame = from_av(
            picture,
            pts=pts,
            time_base=time_base,
            interlaced=order is not None,
            reformatter=self._reformatter,
        )
        if self._fields == "progressive":
            frame.format = replace(frame.format, may_be_combed=False)
        has_turned = picture.rotation not in (0, self._rotation)
        if self._are_images or has_turned or not self._count:
            data, self._rotation = side_data(frame).get("DISPLAYMATRIX"), picture.rotation
            self._matrix = struct.unpack_from("9i", data) if data else None
        frame.field_order, frame.pixel_aspect, frame.display_matrix = order, aspect, self._matrix
        self._count += 1
        return frame

    def _pixel_aspect(self, picture: av.VideoFrame, coded: Fraction | None) -> Fraction | None:
        """The container's aspect overrides the codec's, until the codec's changes."""
        if not self._count and not self._coded:
            self._first_coded = self._coded = coded
        elif coded and coded != self._coded and 1 / 8 < coded < 8:
            has_arrived = abs((pixel_aspect_of(picture) or 1) - coded) <= _SAME_ASPECT
            self._coded = coded if has_arrived else self._coded
        has_changed = self._coded != self._first_coded
        return self._coded if has_changed else self._stated_aspect or self._coded
