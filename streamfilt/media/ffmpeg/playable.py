"""FFmpeg's filters that turn any progressive video into what every player takes."""

from fractions import Fraction

from streamfilt.media.avframe import BT601, BT709, PQ, SD_ROWS, UNSPECIFIED
from streamfilt.media.encode.changes import VIDEO_PRIMARIES, VIDEO_TRANSFERS
from streamfilt.media.encode.params import StreamParams

_PAL = 5
"""H.273's number for PAL's primaries. NTSC's have the same number as the matrix BT601."""
_TAPE_ASPECTS = {480: Fraction(10, 11), 486: Fraction(10, 11), 576: Fraction(12, 11)}
"""Pixel aspects by the number of lines. BT.601 puts a 4:3 picture in 704 of its 720 columns."""
_KNEE, _ROOM = 0.45, 0.13
_CURVE = f"min(val,maxval*({_KNEE}+{_ROOM}*(1-exp(-max(val/maxval-{_KNEE},0)/{_ROOM}))))"
_ROLL_OFF = ["format=gbrp12", f"lutrgb=r={_CURVE}:g={_CURVE}:b={_CURVE}"]
"""These bend PQ from 55 nits up towards SDR's white of 203 nits, which is at 0.58. The scaler's own
curve makes room for 10,000 nits, and leaves the picture dull."""


def assumed_aspect(video: StreamParams) -> Fraction | None:
    """The pixel aspect of a tape capture that states none, as is common in AVI."""
    is_capture = not video.pixel_aspect and video.format.width in (704, 720)
    return _TAPE_ASPECTS.get(video.format.height) if is_capture else None


def playable(video: StreamParams) -> tuple[str, list[str]]:
    """The filters, and what they do in words. They give square pixels and tagged 8-bit 4:2:0."""
    form, tags, aspect, done = video.format, video.tags, video.pixel_aspect or 1, []
    is_small = form.height <= SD_ROWS
    # A stream may change its aspect as it goes, so its own counts wherever it states one.
    stretch = f"if(eq(sar,1),{aspect},sar)" if aspect != 1 else "sar"
    scale = [
        f"w=max(round(iw*{stretch}/2)*2,2)",
        "h=max(trunc(ih/2)*2,2)",
        "flags=lanczos+accurate_rnd",
    ]
    if aspect != 1:
        done.append("makes the pixels square")
    matrix = BT601 if form.matrix == "bt601" and (form.colour == "yuv" or is_small) else BT709
    usual = BT709
    if matrix == BT601:
        usual = {480: BT601, 486: BT601, 576: _PAL}.get(form.height, BT709)
    primaries = usual if tags.primaries == UNSPECIFIED else tags.primaries
    transfer = BT709 if tags.transfer == UNSPECIFIED else tags.transfer
    stated = [f"setparams=color_primaries={primaries}:color_trc={transfer}"]
    if form.colour == "yuv" and tags.matrix == UNSPECIFIED:
        stated[0] += f":colorspace={matrix}"
    if primaries not in VIDEO_PRIMARIES or transfer not in VIDEO_TRANSFERS:
        scale += [f"out_primaries={BT709}", f"out_transfer={BT709}"]
        scale.append("intent=relative_colorimetric" if transfer == PQ else "intent=perceptual")
        stated += _ROLL_OFF * (transfer == PQ)
        matrix = BT709
        done.append("maps HDR to SDR" if tags.is_hdr else "converts the colours to BT.709")
    scale += [f"out_color_matrix={'smpte170m' if matrix == BT601 else 'bt709'}", "out_range=tv"]
    ending = ["setsar=1", "format=yuv420p", "setfield=prog"]
    return ",".join([*stated, f"scale={':'.join(scale)}", *ending]), done
