"""Converting a frame's size or pixel format, for measurements that compare two frames."""

from dataclasses import replace

from av.video.reformatter import VideoReformatter

from streamfilt.frame import Frame, FrameFormat
from streamfilt.media.avframe import (
    CAREFUL,
    FULL,
    LIMITED,
    MATRIX_TAGS,
    from_av,
    scaler_colorspace,
    to_av,
)
from streamfilt.media.pixels import Layout, planar_name


def convert(frame: Frame, target: FrameFormat) -> Frame:
    """Returns the frame itself if it is in that format already. YUV keeps its matrix."""
    given = frame.format
    if given == target:
        return frame
    matrix = scaler_colorspace(MATRIX_TAGS[(given if given.colour == "yuv" else target).matrix])
    picture = VideoReformatter().reformat(
        to_av(frame),
        target.width,
        target.height,
        planar_name(Layout.of(target)),
        src_colorspace=matrix,
        dst_colorspace=matrix,
        interpolation=CAREFUL,
        src_color_range=FULL if given.full_range else LIMITED,
        dst_color_range=FULL if target.full_range else LIMITED,
        threads=1,
    )
    converted = from_av(picture, index=frame.index, pts=frame.pts, time_base=frame.time_base)
    return replace(converted, format=target, discontinuous=frame.discontinuous)


def pixel_format_name(form: FrameFormat) -> str:
    """FFmpeg's name for the format, with the range where it is not the usual one."""
    usual = form.full_range == (form.colour != "yuv")
    remark = "" if usual else f" ({'full' if form.full_range else 'limited'} range)"
    return planar_name(Layout.of(form)) + remark
