"""Small frames with known content."""

import numpy as np

from streamfilt.frame import Frame, FrameFormat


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
