"""Small frames with known content."""

from fractions import Fraction

import av
import numpy as np

from streamfilt.frame import Frame, FrameFormat
from streamfilt.interface import VideoInfo
from streamfilt.measure.noise import Noise
from streamfilt.media.avframe import from_av, to_av
from streamfilt.media.ports import Source


def rgb(width=96, height=64, **more):
    return FrameFormat(width, height, "rgb", **more)


def grey(width=96, height=64, **more):
    return FrameFormat(width, height, "grey", **more)


def yuv(width=96, height=64, chroma_shift=(1, 1), full_range=False, **more):
    return FrameFormat(
        width, height, "yuv", chroma_shift=chroma_shift, full_range=full_range, **more
    )


def flat(form, *values):
    """One value a plane; the last serves for the planes that remain."""
    values += values[-1:] * 3
    planes = [np.full(shape, v, form.dtype) for shape, v in zip(form.shapes, values, strict=False)]
    return Frame(tuple(planes), form)


def waves(form, index=0):
    """Smooth, moving, and clear of both ends of the range."""
    planes = []
    for plane, shape in enumerate(form.shapes):
        y, x = np.indices(shape)
        wave = np.sin((x + index) / (7 + plane)) * np.cos(y / 5 + plane)
        swing = 0.08 if plane and form.colour == "yuv" else 0.25
        planes.append(np.rint(form.peak * (0.5 + swing * wave)).astype(form.dtype))
    return Frame(tuple(planes), form, index=index, pts=index)


def stacked(frame):
    return np.dstack(frame.planes)


def write_clip(path, frames):
    """Losslessly, at 25 frames a second. Returns the name, for a command line."""
    with av.open(str(path), "w") as file:
        stream = None
        for frame in frames:
            picture = to_av(frame)
            if stream is None:
                codec = "png" if path.suffix == ".png" else "ffv1"
                packed = {"png": "rgb24", "ffv1": "bgr0"}[codec]
                layout = packed if picture.format.name == "gbrp" else picture.format.name
                stream = file.add_stream(codec, 25, pix_fmt=layout)
                stream.codec_context.width, stream.codec_context.height = (
                    picture.width,
                    picture.height,
                )
                stream.codec_context.color_range = picture.color_range
            file.mux(stream.encode(picture))
        file.mux(stream.encode())
    return str(path)


def wavy_clip(path, count=6, form=None, noise=None):
    frames = (waves(form or yuv(), index) for index in range(count))
    return write_clip(path, map(Noise(noise).process, frames) if noise else frames)


def read_clip(path):
    with av.open(str(path)) as file:
        return [from_av(picture) for picture in file.decode(video=0)]


class Frames(Source):
    def __init__(self, frames):
        self.frames = frames
        self.info = VideoInfo(frames[0].format, Fraction(25), Fraction(1, 25), len(frames))

    def __iter__(self):
        return iter(self.frames)

    def close(self):
        pass
