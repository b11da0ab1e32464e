"""Another bit depth, for `--depth`. FFmpeg's scaler dithers when it takes bits away."""

from dataclasses import replace

from av.video.format import names
from av.video.reformatter import VideoReformatter

from streamfilt.frame import Frame, FrameFormat, Plane
from streamfilt.interface import Filter, VideoInfo
from streamfilt.media.avframe import FULL, LIMITED, AvFrame, planes_of, repacked, untimed
from streamfilt.media.pixels import Layout, layout_of, planar_name


class Depth(Filter):
    def __init__(self, bits: int, only_deepens: bool = False) -> None:
        self._bits, self._only_deepens = bits, only_deepens
        self._reformatter = VideoReformatter()

    def output_for(self, given: VideoInfo) -> VideoInfo:
        return replace(given, format=self._converted(given.format))

    def push(self, frame: Frame) -> list[Frame]:
        if (format := self._converted(frame.format)) == frame.format:
            return [frame]
        if format.colour == "yuv" or (format.colour == "grey" and not format.alpha):
            return [self._with_format(frame, format)]
        # The scaler would take RGB through YUV, and leave white and opaque short of full.
        planes = (self._as_grey(plane, frame.format, format.bits) for plane in frame.planes)
        return [replace(frame, format=format, planes=tuple(planes))]

    def _as_grey(self, plane: Plane, format: FrameFormat, bits: int) -> Plane:
        grey = FrameFormat(format.width, format.height, "grey", format.bits)
        return self._with_format(Frame((plane,), grey), replace(grey, bits=bits)).planes[0]

    def _with_format(self, frame: Frame, format: FrameFormat) -> Frame:
        colour_range = FULL if format.full_range else LIMITED
        picture = repacked(
            untimed(frame),
            planar_name(Layout.of(format)),
            self._reformatter,
            src_color_range=colour_range,
            dst_color_range=colour_range,
        )
        result = replace(frame, format=format, planes=planes_of(picture))
        if isinstance(result, AvFrame):
            result.picture, result.views = picture, result.planes
        return result

    def _converted(self, format: FrameFormat) -> FrameFormat:
        """FFmpeg has rare samplings, such as DV's 4:1:1, only at 8 bits. They get finer chroma."""
        if format.bits == self._bits or (format.bits > self._bits and self._only_deepens):
            return format
        across, down = format.chroma_shift
        shifts = (across, down), (min(across, 1), min(down, 1)), (0, 0)
        layouts = (Layout(format.colour, self._bits, shift, format.alpha) for shift in shifts)
        layout = layout_of(next(name for name in map(planar_name, layouts) if name in names))
        return replace(format, bits=layout.bits, chroma_shift=layout.chroma_shift)
