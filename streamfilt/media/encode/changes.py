"""How a frame differs from what its stream began as, and what the user is told of it."""

from collections.abc import Iterator
from fractions import Fraction

from streamfilt.media.avframe import UNSPECIFIED
from streamfilt.media.convert import pixel_format_name
from streamfilt.media.encode.params import StreamParams
from streamfilt.media.pixels import Layout

# By their numbers in ITU-T H.273. Players treat the members of each group alike.
VIDEO_TRANSFERS, VIDEO_PRIMARIES = {1, 4, 5, 6, 7, 13, 14, 15}, {1, 4, 5, 6, 7}
_ORDERS = {"tff": "top field first", "bff": "bottom field first"}


def widening(stream: StreamParams, current: StreamParams) -> Fraction:
    """How much wider the frame's pixels are than the stream's."""
    if stream.pixel_aspect and current.pixel_aspect:
        ratio = current.pixel_aspect / stream.pixel_aspect
        return ratio if abs(ratio - 1) > 0.01 else Fraction(1)
    return Fraction(1)


def has_other_gamut(stream: StreamParams, current: StreamParams) -> bool:
    """Whether the primaries differ, or the transfer does, as between SDR and HDR."""
    pairs = (
        ({stream.tags.transfer, current.tags.transfer}, VIDEO_TRANSFERS),
        ({stream.tags.primaries, current.tags.primaries}, VIDEO_PRIMARIES),
    )
    return any(len(pair - {UNSPECIFIED}) > 1 and not pair <= alike for pair, alike in pairs)


def has_other_matrix(stream: StreamParams, current: StreamParams) -> bool:
    first, form = stream.format, current.format
    return first.colour == form.colour == "yuv" and first.matrix != form.matrix


def changes(stream: StreamParams, current: StreamParams) -> Iterator[tuple[str, str]]:
    """For each change: what happens, and what an output does that cannot change with it."""
    first, form = stream.format, current.format
    if (form.width, form.height) != (first.width, first.height):
        remedy = f"such frames are scaled to the first size, {first.width}x{first.height}"
        yield f"the size changes to {form.width}x{form.height}", remedy
    elif widening(stream, current) != 1:
        yield "the aspect changes", "such frames get black bars to keep their shape; .ts needs none"
    if current.turn != stream.turn:
        yield "the rotation changes", "such frames are turned to match the first"
    if current.field_order and not stream.field_order:
        yield "the video turns interlaced", "its fields are intact, but only .ts can tell players"
    elif stream.field_order and not current.field_order:
        yield "the video is progressive", "it is marked interlaced like the rest, and is intact"
    elif current.field_order and current.field_order != stream.field_order:
        remedy = "such frames are moved by a line to match the first"
        yield f"the field order changes to {_ORDERS[current.field_order]}", remedy
    if Layout.of(form) != Layout.of(first) or form.full_range != first.full_range:
        remedy = f"such frames are converted to {pixel_format_name(first)}"
        yield f"the pixel format changes to {pixel_format_name(form)}", remedy
    if has_other_matrix(stream, current) or has_other_gamut(stream, current):
        yield "the colour space changes", "such frames are converted to the first one"
