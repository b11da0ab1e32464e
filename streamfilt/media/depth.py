"""Another bit depth, for `--depth`. FFmpeg's scaler dithers when it takes bits away."""

from dataclasses import replace

from av.video.format import names
from av.video.reformatter import VideoReformatter

from streamfilt.frame import Frame, FrameFormat
from streamfilt.interface import Filter, VideoInfo
from streamfilt.media.avframe import EXACT, FULL, LIMITED, AvFrame, planes_of, untimed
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
        levels = FULL if format.full_range else LIMITED
        picture = self._reformatter.reformat(
            untimed(frame),
            format=planar_name(Layout.of(format)),
            src_color_range=levels,
            dst_color_range=levels,
            interpolation=EXACT,
            threads=1,
        )
        result = replace(frame, format=format, planes=planes_of(picture))
        if isinstance(result, AvFrame):
            result.picture, result.views = picture, result.planes
        return [result]

    def _converted(self, format: FrameFormat) -> FrameFormat:
        """FFmpeg has rare samplings, such as DV's 4:1:1, only at 8 bits. Those get more colour."""
        if format.bits == self._bits or (format.bits > self._bits and self._only_deepens):
            return format
        across, down = format.chroma_shift
        shifts = (across, down), (min(across, 1), min(down, 1)), (0, 0)
        layouts = (Layout(format.colour, self._bits, own, format.alpha) for own in shifts)
        layout = layout_of(next(name for name in map(planar_name, layouts) if name in names))
        return replace(format, bits=layout.bits, chroma_shift=layout.chroma_shift)
