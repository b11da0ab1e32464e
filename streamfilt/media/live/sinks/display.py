"""Frames as a screen needs them: upright, with square pixels, and of one size."""

import av

from streamfilt.frame import Frame
from streamfilt.media.avframe import untimed
from streamfilt.media.encode.params import StreamParams
from streamfilt.media.graph import Graph


class Display:
    def __init__(
        self,
        params: StreamParams,
        pixels: str,
        longest_side: int | None = None,
        box: tuple[int, int] | None = None,
    ):
        """Pictures come out as `pixels`, such as bgr24, with an even width and height.

        With a `box` they have that size, and black bars where their shape differs.
        """
        width = float(params.format.width * (params.pixel_aspect or 1))
        height = float(params.format.height)
        if params.turn[0]:
            width, height = height, width
        shrink = min(1, (longest_side or max(width, height)) / max(width, height))
        shrink = min(box[0] / width, box[1] / height) if box else shrink
        self.width, self.height = (max(2, round(side * shrink) & ~1) for side in (width, height))
        # Programs that read a camera's YUV take it for limited-range BT.601.
        colours = ":out_color_matrix=bt601:out_range=tv" if pixels.startswith("yuv") else ""
        scale = ("scale", f"{self.width}:{self.height}:flags=bilinear{colours}")
        bars = [("pad", "{}:{}:-1:-1".format(*box))] if box else []
        self.width, self.height = box or (self.width, self.height)
        self._graph = Graph([*params.upright_nodes, scale, ("format", pixels), *bars])

    def __call__(self, frame: Frame) -> av.VideoFrame:
        return self._graph(untimed(frame))
