"""Short chains of FFmpeg's filters, for what PyAV has no attribute for."""

from collections.abc import Sequence
from fractions import Fraction

import av
import av.filter

from streamfilt.media.avframe import scaler_matrix

Node = tuple[str, str | None]


def hiding_matrix(nodes: Sequence[Node], matrix: int) -> list[Node]:
    """If the scaler would refuse `matrix`, relabel the picture while it passes `nodes`."""
    if (nearest := scaler_matrix(matrix)) == matrix:
        return list(nodes)
    return [("setparams", f"colorspace={nearest}"), *nodes, ("setparams", f"colorspace={matrix}")]


class Graph:
    """Takes one picture at a time, and sets itself up anew whenever their format changes."""

    def __init__(self, nodes: Sequence[Node]) -> None:
        self._nodes = nodes
        self._input: str | None = None

    def __call__(self, picture: av.VideoFrame) -> av.VideoFrame:
        result = self.pass_through(picture)
        assert result is not None
        return result

    def pass_through(self, picture: av.VideoFrame) -> av.VideoFrame | None:
        """Returns None if the filters dropped the picture or held it back."""
        if not self._nodes:
            return picture
        tick = picture.time_base or Fraction(1)
        description = (
            f"video_size={picture.width}x{picture.height}:pix_fmt={picture.format.name}"
            f":time_base={tick.numerator}/{tick.denominator}"
            f":colorspace={picture.colorspace}:range={picture.color_range}"
        )
        if description != self._input:
            self._input = description
            self._graph = av.filter.Graph()
            self._graph.threads = 1
            self._link(self._graph.add("buffer", description), picture.colorspace)
            self._graph.configure()
        self._graph.vpush(picture)
        try:
            return self._graph.vpull()
        except BlockingIOError:
            return None

    def _link(self, entry: av.filter.context.FilterContext, matrix: int) -> None:
        added = [self._graph.add(*node) for node in hiding_matrix(self._nodes, matrix)]
        self._graph.link_nodes(entry, *added, self._graph.add("buffersink"))


class PaletteGraph(Graph):
    """Reduces each picture to its own best 256 colours."""

    def __init__(self) -> None:
        super().__init__([("split", None), ("palettegen", "stats_mode=single")])

    def _link(self, entry: av.filter.context.FilterContext, matrix: int) -> None:
        split, choose = (self._graph.add(name, arguments) for name, arguments in self._nodes)
        # Dithering would put noise back.
        use = self._graph.add("paletteuse", "new=1:dither=none")
        self._graph.link_nodes(entry, split, use, self._graph.add("buffersink"))
        split.link_to(choose, 1, 0)
        choose.link_to(use, 0, 1)
